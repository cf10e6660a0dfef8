# SCENARIO=wireless docker compose up      See docs/tools.md for the other variables.

x-service: &service
  build: .
  user: "${RUN_AS:-1000:1000}"
  working_dir: /data
  environment:
    FRAMEMEND_OVERWRITE: "${OVERWRITE:-0}"
  volumes:
    - "${DATA:-.}:/data:ro"
    - ./out:/out

services:
  sender:
    <<: *service
    command: [send, "${SCENARIO:-wireless}", --set, "${SET:-}", --to, "router:5004", --needs-answer, --wait, "120"]

  router:
    <<: *service
    command: [route, "${SCENARIO:-wireless}", --set, "${SET:-}", --listen, "0.0.0.0:5004", --to, "receiver:5006", --once, --counts, /out/router.json, --wait, "120"]

  receiver:
    <<: *service
    command: [receive, "${SCENARIO:-wireless}", --set, "${SET:-}", --listen, "0.0.0.0:5006", --lossless, --out, /out/received, --wait, "120"]

  score:
    <<: *service
    command: [score, /out/received, --scenario, "${SCENARIO:-wireless}", --set, "${SET:-}", --out, /out]
    depends_on:
      sender: {condition: service_completed_successfully}
      router: {condition: service_completed_successfully}
      receiver: {condition: service_completed_successfully}

  demo:
    <<: *service
    profiles: [demo]
    command: [demo, "${SCENARIO:-wireless}", --set, "${SET:-}", --host, 0.0.0.0, --allow-remote, --no-browser]
    ports: ["127.0.0.1:8765:8765"]
