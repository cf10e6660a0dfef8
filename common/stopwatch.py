"""How long a user's own parts take for a frame.

The parts lie deep inside cores that know no clock. So whoever records a run starts a stopwatch for
its context, which a live receiver's picture thread inherits, and the parts add to that.
"""

from collections import defaultdict
from collections.abc import Generator
from contextlib import contextmanager
from contextvars import ContextVar
from statistics import median

_running: ContextVar["Stopwatch | None"] = ContextVar("stopwatch", default=None)


class Stopwatch:
    """Holds each part's time for each frame since `start`. A `Recorder` has one."""

    def __init__(self) -> None:
        self.laps_ms: defaultdict[str, list[float]] = defaultdict(list)

    def start(self) -> None:
        """Take the laps of this context from now on, in place of any earlier stopwatch."""
        _running.set(self)

    def figures(self) -> dict[str, dict[str, float]]:
        """Return a report's `part_ms`."""
        return {
            part: {"frames": len(ms), "median": round(median(ms), 3), "worst": round(max(ms), 3)}
            for part, ms in self.laps_ms.items()
        }


def add_lap(part: str, seconds: float) -> None:
    if stopwatch := _running.get():
        stopwatch.laps_ms[part].append(1000 * seconds)


@contextmanager
def paused() -> Generator[None]:
    """Leave out calls that belong to no frame, such as those of a warm-up."""
    token = _running.set(None)
    try:
        yield
    finally:
        _running.reset(token)
