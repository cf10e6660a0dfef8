"""What a whole command costs, in this checkout and in the release that some targets refer to."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from statistics import median
from typing import NamedTuple

Line = tuple[str, str, bool]  # what; the figure; whether it meets the target
Word = str | Path

RELEASE = "033bc84"
_CHECKOUT = Path(__file__).resolve().parent.parent
_MAIN = "from framemend.cli.main import main; main()"
# A process's peak memory starts at its parent's, so a small process starts each command.
_METER = """import os, sys, time
started = time.perf_counter()
to_the_log = [(os.POSIX_SPAWN_DUP2, 2, 1)]
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=to_the_log)
_, status, used = os.wait4(child, 0)
print(used.ru_utime + used.ru_stime, time.perf_counter() - started, used.ru_maxrss / 1024)
sys.exit(status != 0)"""


class Cost(NamedTuple):
    """Of a process and all that it started. `peak_mb` is the memory of the largest of them."""

    cpu_s: float
    wall_s: float
    peak_mb: float


def cost(*command: Word, env: dict[str, str] | None = None) -> Cost:
    """Run a command in a temporary folder, which takes its output. Raises if it fails."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        metered = sys.executable, "-S", "-c", _METER, *command
        ran = subprocess.run(metered, cwd=folder, env=env, stdout=subprocess.PIPE, stderr=log)
        if ran.returncode:
            log.seek(0)
            raise RuntimeError(f"{command} failed: {log.read()}")
    return Cost(*map(float, ran.stdout.split()))


def framemend(*words: Word) -> Cost:
    return cost(sys.executable, "-c", _MAIN, *words)


def released(*words: Word) -> Cost:
    """Run a framemend command as it was at `RELEASE`, with today's libraries."""
    return cost(sys.executable, "-c", _MAIN, *words, env=_release_environment())


def sets(keys: dict[str, object]) -> list[str]:
    return [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]


def in_turns(works: Sequence[Callable[[], Cost]], rounds: int = 3) -> list[Cost]:
    """Return each work's median cost. They take turns, so that the host's changing speed falls on
    all alike."""
    measured = [[work() for work in works] for _ in range(rounds)]
    return [Cost(*map(median, zip(*costs, strict=True))) for costs in zip(*measured, strict=True)]


@cache
def _release_environment() -> dict[str, str]:
    """Take the release from the history into build/, and compile it as its install would."""
    home = _CHECKOUT / "build" / RELEASE
    environment = os.environ | {"PYTHONPATH": str(home)}
    if not (compiled := home / "compiled").exists():
        archive = ["git", "-C", _CHECKOUT, "archive", "--prefix=framemend/", RELEASE]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(archive))) as files:
            files.extractall(home, filter="data")
        cost(sys.executable, "-m", "compileall", "-q", home)
        schemes = "plain", "mdc-amhc", "mdc-ecdh", "nack", "auto"
        cost(sys.executable, "-m", "framemend.scenarios.kernels", *schemes, env=environment)
        compiled.touch()
    return environment
