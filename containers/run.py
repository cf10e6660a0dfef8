"""`make compose`: builds the image if need be, runs a scenario or a sweep, and takes all down."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import image

_ROLES = ("receiver", "sender", "router")
_STRAGGLING_S = 30  # for the others, once the receiver has ended


class Compose:
    """Holds the Docker Compose command for a project of our own. Calling it runs a subcommand, and
    returns the exit status."""

    def __init__(self) -> None:
        if image.succeeds("docker", "compose", "version"):
            program = ["docker", "compose"]
        elif shutil.which("docker-compose"):
            program = ["docker-compose"]
        else:
            sys.exit("framemend: Docker Compose is not installed")
        # A project of its own, so that taking it down leaves a running demo alone.
        project = os.environ.get("COMPOSE_PROJECT_NAME") or f"framemend-{os.getpid()}"
        file = str(image.ROOT / "docker-compose.yml")
        self.words = [*program, "--file", file, "--project-name", project, "--profile", "cluster"]

    def __call__(self, *words: str) -> int:
        return subprocess.run([*self.words, *words], stdin=subprocess.DEVNULL).returncode

    def once(self, service: str) -> int:
        return self("run", "--rm", "--no-deps", "-T", service)

    def container(self, service: str) -> str:
        return _printed(*self.words, "ps", "--all", "--quiet", service)


def _printed(*words: str) -> str:
    return subprocess.run(words, capture_output=True, text=True).stdout.strip()


def _status(container: str, give_up_at: float) -> int:
    """Wait for a container to end and return its exit status, or 1 at `give_up_at`."""
    while time.monotonic() < give_up_at:
        state = _printed(
            "docker", "inspect", "--format={{.State.Status}} {{.State.ExitCode}}", container
        )
        if not state.startswith(("running", "restarting", "paused")):
            return int(state.split()[-1]) if state else 1
        time.sleep(0.5)
    print(f"framemend: container {container[:12]} did not end, and is stopped", file=sys.stderr)
    return 1


def stream(compose: Compose, out: Path) -> int:
    """Run the three services and return the first bad exit status, or 0. What was received is
    scored even if one failed."""
    if status := compose.once("prepare") or compose("up", "--detach", "--no-deps", *_ROLES):
        return status
    containers = {role: compose.container(role) for role in _ROLES}
    _printed("docker", "wait", containers["receiver"])
    give_up_at = time.monotonic() + _STRAGGLING_S
    statuses = {role: _status(container, give_up_at) for role, container in containers.items()}
    compose("logs", "--no-color", *_ROLES)
    if (out / "received/report.json").exists():
        statuses["score"] = compose.once("score")
    for role, status in statuses.items():
        if status:
            print(f"framemend: the {role} ended with status {status}", file=sys.stderr)
    if (out / "report.html").exists():
        print(f"on this host: {out / 'report.html'}")
    return next(filter(None, statuses.values()), 0)


def sweep(compose: Compose, out: Path) -> int:
    workers = os.environ.get("WORKERS") or "2"
    status = compose("up", "--detach", "--scale", f"worker={workers}", "scheduler", "worker")
    if not (status := status or compose.once("sweep")):
        print(f"on this host: {out / 'sweep/report.html'}")
    return status


def main() -> int:
    jobs, profile = {"": stream, "cluster": sweep}, os.environ.get("PROFILE", "")
    if profile not in jobs:
        sys.exit(f'framemend: PROFILE = "{profile}" is unknown; use cluster, or leave it out')
    out, data = (
        Path(os.environ.get(name) or usual).expanduser().absolute()
        for name, usual in (("OUT", image.ROOT / "out"), ("DATA", image.ROOT))
    )
    if not data.is_dir():
        sys.exit(f"framemend: DATA = {data} is not a folder")
    out.mkdir(parents=True, exist_ok=True)  # or the engine would make it, as root
    compose = Compose()
    os.environ.update(BASE=image.build(), OUT=str(out), DATA=str(data))
    try:
        return jobs[profile](compose, out)
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        words = [*compose.words, "down", "--volumes", "--remove-orphans", "--timeout", "60"]
        subprocess.run(words, capture_output=True, start_new_session=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("framemend: interrupted; what was received is in the output folder")
    except OSError as error:
        sys.exit(f"framemend: {error}")
