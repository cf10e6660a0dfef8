"""Mahimahi link traces: a millisecond a line, each a chance to send 1500 bytes."""

import math
from bisect import bisect_left
from pathlib import Path

from ..common.errors import BadInput
from ..common.text import read_text

_CHANCE_BYTES = 1500


def read_trace(path: Path) -> list[int]:
    times: list[int] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if not (text := line.partition("#")[0].strip()):
            continue
        if not (text.isascii() and text.isdigit() and len(text) < 13):
            raise BadInput(
                f"{path}: line {number} is {text[:30]!r}; use a whole number of milliseconds"
            )
        if times and int(text) < times[-1]:
            raise BadInput(f"{path}: line {number} goes back in time, from {times[-1]} to {text}")
        times.append(int(text))
    if not times or times[-1] == 0:
        raise BadInput(f"{path}: holds no time after 0, so it is not a link trace")
    return times


class TraceLink:
    """The trace loops, with its last time as the period. It starts with the first packet. A packet
    may span chances or share one, and a chance that finds nothing waiting is wasted."""

    def __init__(self, times_ms: list[int]) -> None:
        self._times_ms = times_ms
        self._origin: float | None = None
        self._used = 0  # bytes of all chances so far, spent or wasted

    def finish(self, start: float, size: int) -> float:
        """When a packet that may leave from `start` on has left."""
        times, period = self._times_ms, self._times_ms[-1]
        self._origin = start if self._origin is None else self._origin
        start_ms = round((start - self._origin) * 1000, 4)
        loops = max(math.ceil(start_ms / period) - 1, 0)
        first = loops * len(times) + bisect_left(times, start_ms - loops * period)
        self._used = max(self._used, first * _CHANCE_BYTES) + size
        loops, last = divmod((self._used - 1) // _CHANCE_BYTES, len(times))
        return self._origin + (loops * period + times[last]) / 1000
