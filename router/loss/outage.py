"""Outages that last a time: whatever is sent during one is lost, however much that is."""

import math
from collections.abc import Iterator
from itertools import repeat
from random import Random
from typing import NamedTuple

from ...common.patterns import Outage
from ...common.settings.channel import DEFAULT_BURST_MS, ChannelSettings
from .independent import mean_loss

_NEVER: Outage = math.inf, math.inf
_ALWAYS: Outage = 0.0, math.inf


class Timed(NamedTuple):
    """A loss model that goes by the clock, as well as packet by packet."""

    decisions: Iterator[bool]
    outages: Iterator[Outage]  # in order, in seconds from the stream's start


def outages(channel: ChannelSettings, random: Random, path: int) -> Timed:
    """Draw outages from a two-state chain in continuous time, so that they and the gaps between
    them are exponential."""
    loss = mean_loss(channel)
    if loss == 0:
        return Timed(repeat(False), iter([]))
    if loss == 1:
        return Timed(repeat(False), iter([_ALWAYS]))
    down_s = (channel.burst_ms or DEFAULT_BURST_MS) / 1000
    up_s = down_s * (1 - loss) / loss

    def schedule() -> Iterator[Outage]:
        # Starting from the stationary law gives a short run the right mean too.
        start = 0.0 if random.random() < loss else random.expovariate(1 / up_s)
        while True:
            end = start + random.expovariate(1 / down_s)
            yield round(start, 6), round(end, 6)  # as they are recorded
            start = end + random.expovariate(1 / up_s)

    return Timed(repeat(False), schedule())


class Schedule:
    """Holds the place in a series of outages. `Path` moves it on with the clock."""

    def __init__(self, outages: Iterator[Outage]) -> None:
        self.begun: list[Outage] = []  # for `Path` to take
        self._outages = outages
        self._next_start, self._next_end = next(outages, _NEVER)
        self._down_until = -math.inf

    def covers(self, time_s: float) -> bool:
        while self._next_start <= time_s:
            self.begun.append((self._next_start, self._next_end))
            self._down_until = max(self._down_until, self._next_end)
            self._next_start, self._next_end = next(self._outages, _NEVER)
        return time_s < self._down_until
