"""One of the router's paths: its link, what befalls packets on it, and a record of its losses."""

import math
from random import Random

from ..common.patterns import Outage, Pattern
from .impairment import Impairment
from .link import Link


class Path:
    def __init__(self, impairment: Impairment, link: Link, record: bool, seed: str) -> None:
        self.link = link
        self.impairment = impairment
        self.in_burst = False
        self.dark_until = -math.inf
        self.drops = bytearray()
        self._record, self._outages, self._since_s = record, list[Outage](), 0.0
        self._trace_losses, self._last_arrival = Random(f"{seed} trace"), -math.inf

    def trace_loses(self, now: float) -> bool:
        trace = self.link.trace
        if not (trace and trace.has_loss):
            return False
        return self._trace_losses.random() < trace.loss(self.link.trace_time(now))

    def trace_delay_s(self, now: float) -> float:
        trace = self.link.trace
        return trace.delay_s(self.link.trace_time(now)) if trace and trace.has_delay else 0.0

    def in_order(self, arrival: float) -> float:
        """No sooner than the packet before."""
        self._last_arrival = max(self._last_arrival, arrival)
        return self._last_arrival

    def is_down(self, time_s: float) -> bool:
        if (schedule := self.impairment.outages) is None:
            return False
        down = schedule.covers(time_s)
        while schedule.begun:
            start, end = schedule.begun.pop(0)
            if self._record and end > self._since_s:
                self._outages.append((max(start, self._since_s), end))
        return down

    def switch(self, impairment: Impairment, time_s: float) -> None:
        """The old model's outage ends now, and the new one's count from now."""
        self.impairment, self._since_s = impairment, math.floor(time_s * 1e6) / 1e6
        for start, end in self._outages[-1:]:
            self._outages[-1] = min(start, self._since_s), min(end, self._since_s)

    def rewind_outages(self) -> None:
        self.impairment.rewind_outages()
        self._outages.clear()

    def recording(self) -> Pattern:
        return Pattern(bytes(self.drops), self._outages)
