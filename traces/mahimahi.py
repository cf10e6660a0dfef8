"""Mahimahi link traces: a millisecond a line, each a chance to send 1500 bytes."""

import math
import re
from bisect import bisect_left

from ..common.errors import BadInput
from .base import Trace

CHANCE_BYTES = 1500


def looks_like(text: str) -> bool:
    """Return whether the first line is one value, and not the name of a column."""
    first = re.search(r"(?m)^[^\S\n]*([^#\s][^#\n]*)", text)
    return not first or bool(re.fullmatch(r"[-+.\d]+", first[1].strip()))


def parse(text: str) -> Trace:
    if re.fullmatch(r"[01\s]+", text) and re.search(r"[01]{13}|(?m:^1\n0$)", text):
        raise BadInput("holds only 0s and 1s, so it is a loss pattern; use channel.pattern")
    times: list[int] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if not (word := line.partition("#")[0].strip()):
            continue
        if not (word.isascii() and word.isdigit() and len(word) < 13):
            raise BadInput(
                f"line {number} is {word[:30]!r}; use a whole number of milliseconds, "
                "or name the column with channel.trace_columns"
            )
        if times and int(word) < times[-1]:
            raise BadInput(f"line {number} goes back in time, from {times[-1]} to {word}")
        times.append(int(word))
    if not times or times[-1] == 0:
        raise BadInput("holds no time after 0, so it is not a link trace")
    return Chances(times)


class Chances(Trace):
    """A Mahimahi trace, whose last time is its period. A packet may span chances, or share one."""

    def __init__(self, times_ms: list[int]) -> None:
        self.has_rate = True
        self.length_s = times_ms[-1] / 1000
        self.times_ms = times_ms

    def bytes_before(self, time_s: float) -> float:
        times = self.times_ms
        period = times[-1]
        time_ms = round(time_s * 1000, 4)
        loops = max(math.ceil(time_ms / period) - 1, 0)
        return (loops * len(times) + bisect_left(times, time_ms - loops * period)) * CHANCE_BYTES

    def time_of(self, carried: float) -> float:
        loops, last = divmod(int(carried - 1) // CHANCE_BYTES, len(self.times_ms))
        return (loops * self.times_ms[-1] + self.times_ms[last]) / 1000

    def usual_rate(self, time_s: float) -> float:
        return len(self.times_ms) * CHANCE_BYTES * 1000 / self.times_ms[-1]
