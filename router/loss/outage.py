"""Outages that last a time: whatever is sent during one is lost, however much that is."""

import math
from collections.abc import Iterator
from itertools import repeat
from random import Random
from typing import NamedTuple

from ...common.patterns import Outage
from ...common.settings.scenario import DEFAULT_BURST_MS, ChannelSettings
from .independent import mean_loss

_NEVER = math.inf, math.inf


class Timed(NamedTuple):
    """A loss model that goes by the clock, as well as packet by packet."""

    decisions: Iterator[bool]
    outages: Iterator[Outage]  # in order, in seconds from the stream's start


def outages(channel: ChannelSettings, random: Random, path: int) -> Timed:
    """A two-state chain in continuous time, so outages and the gaps between are exponential."""
    loss, down_s = mean_loss(channel), (channel.burst_ms or DEFAULT_BURST_MS) / 1000
    if loss in (0, 1):
        return Timed(repeat(False), iter([(0.0, math.inf)] * int(loss)))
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
    """Follows a series of outages as the clock goes on."""

    def __init__(self, outages: Iterator[Outage]) -> None:
        self.begun: list[Outage] = []  # for the router to take
        self._outages, self._next, self._until = outages, next(outages, _NEVER), -math.inf

    def covers(self, time_s: float) -> bool:
        while self._next[0] <= time_s:
            self.begun.append(self._next)
            self._until, self._next = max(self._until, self._next[1]), next(self._outages, _NEVER)
        return time_s < self._until
