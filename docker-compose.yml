# make compose, or: SCENARIO=wireless docker compose up      See docs/compose.md for the variables.

x-image: &image
  image: framemend
  pull_policy: never
  depends_on: [image]

# cli/service.py takes the user who owns /out, and turns SET and VARY into options.
x-service: &service
  <<: *image
  user: "${RUN_AS:-0:0}"
  entrypoint: [python, -P, -m, framemend.cli.service]
  environment:
    FRAMEMEND_OVERWRITE: "${OVERWRITE:-0}"
    RUN_AS: "${RUN_AS:-}"
    SET: "${SET:-}"
    VARY: "${VARY:-scheme=plain,nack,auto}"
  volumes:
    - "${DATA:-.}:/data:ro"
    - "${OUT:-./out}:/out"

x-role: &role
  <<: *service
  depends_on:
    prepare: {condition: service_completed_successfully}

x-dask: &dask
  <<: *image
  profiles: [cluster]
  entrypoint: [dask]
  stop_grace_period: 2s

services:
  # It builds the image for all the others, and never runs. Several builds of one tag collide.
  image:
    image: framemend
    pull_policy: never
    build:
      context: .
      args: {BASE: "${BASE:-python:3.12-slim}"}
    deploy: {replicas: 0}

  prepare:
    <<: *service
    command: [prepare, "${SCENARIO:-wireless}"]

  sender:
    <<: *role
    command: [send, "${SCENARIO:-wireless}", --to, "router:5004", --needs-answer, --wait, "120"]

  # --wait allows for slow starts. --by-heartbeat ends it sooner if the sender dies in mid-stream.
  router:
    <<: *role
    command: [route, "${SCENARIO:-wireless}", --listen, "0.0.0.0:5004", --to, "receiver:5006", --once, --by-heartbeat, --counts, /out/router.json, --overwrite, --wait, "120"]

  receiver:
    <<: *role
    command: [receive, "${SCENARIO:-wireless}", --listen, "0.0.0.0:5006", --lossless, --out, /out/received, --wait, "120"]

  score:
    <<: *service
    command: [score, /out/received, --scenario, "${SCENARIO:-wireless}", --out, /out]
    depends_on:
      sender: {condition: service_completed_successfully}
      router: {condition: service_completed_successfully}
      receiver: {condition: service_completed_successfully}

  demo:
    <<: *service
    profiles: [demo]
    command: [demo, "${SCENARIO:-wireless}", --host, 0.0.0.0, --port, "${DEMO_PORT:-8765}", --allow-remote, --no-browser]
    networks: [page]
    ports: ["127.0.0.1:${DEMO_PORT:-8765}:${DEMO_PORT:-8765}"]

  scheduler:
    <<: *dask
    command: [scheduler, --no-dashboard]

  worker:
    <<: *dask
    command: [worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard, --no-nanny]
    depends_on: [scheduler]

  sweep:
    <<: *service
    profiles: [cluster]
    command: [sweep, "${SCENARIO:-wireless}", --seeds, "${SEEDS:-5}", --cluster, "tcp://scheduler:8786", --out, /out/sweep]
    depends_on: [scheduler, worker]

networks:
  default: {internal: true}
  page: {}
