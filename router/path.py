"""A router's path: its link, what befalls packets on it, and a record of its losses."""

import math
from random import Random

from ..common.patterns import Outage, Pattern
from .impairment import Impairment
from .link import Link
from .netem_queue import NetemQueue


class Path:
    """Holds one path's link, its `Impairment` in force, and its losses so far. `Channel` makes
    it, and the router's parts are handed it with each packet."""

    def __init__(
        self, impairment: Impairment, link: Link, netem: NetemQueue, record: bool, seed: str
    ) -> None:
        self.link = link
        self.netem = netem  # empty, except under `channel.netem_limit`
        self.impairment = impairment
        self.in_burst = False  # the last packet at risk was lost
        self.dark_until = -math.inf  # cut by hand
        self.records = record
        self.drops = bytearray()  # recorded: 1 for each lost packet, 0 for each other at risk
        self._outages: list[Outage] = []  # recorded
        self._switched_at_s = 0.0
        self._trace_losses = Random(f"{seed} trace")
        self._last_arrival = -math.inf

    def transmit_until(self, now: float) -> None:
        if self.netem.deadline <= now:
            self.netem.release(now)
        self.link.transmit_until(now)

    def trace_loses(self, now: float) -> bool:
        trace = self.link.trace
        if not (trace and trace.has_loss):
            return False
        return self._trace_losses.random() < trace.loss(self.link.trace_time(now))

    def passes_nothing(self, now: float) -> bool:
        """Return whether a cut, or a loss of 100 % by the model or the trace, takes every
        packet."""
        trace = self.link.trace
        if trace and trace.has_loss and trace.loss(self.link.trace_time(now)) >= 1:
            return True
        return now < self.dark_until or self.impairment.loses_all

    def trace_delay_s(self, now: float, *, of_reply: bool) -> float:
        trace = self.link.trace
        if not (trace and trace.has_delay):
            return 0.0
        time_s = self.link.trace_time(now)
        return trace.reply_delay_s(time_s) if of_reply else trace.delay_s(time_s)

    def in_order(self, arrival: float) -> float:
        """Return a packet's time of arrival, put back so that it does not overtake the one
        before."""
        self._last_arrival = max(self._last_arrival, arrival)
        return self._last_arrival

    def is_down(self, time_s: float) -> bool:
        """Return whether the path is in an outage, this long after the stream's start."""
        if (schedule := self.impairment.outages) is None:
            return False
        down = schedule.covers(time_s)
        while schedule.begun:
            start, end = schedule.begun.pop(0)
            if self.records and end > self._switched_at_s:
                self._outages.append((max(start, self._switched_at_s), end))
        return down

    def switch(self, impairment: Impairment, time_s: float) -> None:
        """Take another impairment. The old model's outage ends now, and the new one's count from
        now."""
        self.impairment = impairment
        self._switched_at_s = (
            math.floor(time_s * 1e6) / 1e6
        )  # outages are recorded to the microsecond
        if self._outages:
            start, end = self._outages[-1]
            self._outages[-1] = min(start, self._switched_at_s), min(end, self._switched_at_s)

    def rewind_outages(self) -> None:
        self.impairment.rewind_outages()
        self._outages.clear()

    def recording(self) -> Pattern:
        return Pattern(bytes(self.drops), self._outages)
