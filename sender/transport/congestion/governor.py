"""Runs a congestion controller for `Sender`, within bounds that hold whatever it answers."""

import math

from ....common.wire import rtcp, rtp
from .base import LEAST_RATE, Allowance, Controller, Terms
from .history import History

_MAX_SKIPPED_S, _USUAL_S = 1.0, 2.0
_FIRST_NUDGE_S, _MAX_NUDGE_S = 0.05, 0.4


class Governor:
    def __init__(self, controller: Controller, terms: Terms) -> None:
        self.history, self.allowance = History(), Allowance(terms.ceiling)
        self.ceiling = self.usual_rate = (
            terms.ceiling
        )  # the second is the last few seconds' highest
        self._controller, self._keep = controller, math.exp(-terms.interval_s / _USUAL_S)
        self._allowed_at = 0.0  # a frame last was
        self._sent_at, self._nudge_s = 0.0, _FIRST_NUDGE_S

    def on_sent(self, now: float, packet: rtp.Packet, size: int, *, first: bool) -> None:
        tracked = self.history.add(now, packet, size, self._controller.probe, first=first)
        self._controller.on_sent(tracked)
        self._sent_at, self._nudge_s = now, min(2 * self._nudge_s, _MAX_NUDGE_S)

    def hear(self, now: float, report: rtcp.Arrivals, round_trip_s: float) -> None:
        if feedback := self.history.hear(now, report, round_trip_s):
            self._controller.on_feedback(feedback)

    def allow(self, now: float, waiting: int) -> Allowance:
        """For the frame that is captured now."""
        answer = self._controller.allow(now, self.history.in_flight(), waiting)
        if answer.rate > 0 or now - self._allowed_at >= _MAX_SKIPPED_S:
            rate = min(max(answer.rate, LEAST_RATE), self.ceiling)
            answer, self._allowed_at = answer._replace(rate=rate), now
        if answer.rate or self.allowance.rate:
            self._nudge_s = _FIRST_NUDGE_S
        self.usual_rate = max(self._keep * self.usual_rate, answer.rate)
        self.allowance = answer._replace(pace=max(answer.pace, LEAST_RATE))
        return self.allowance

    def delivered_until(self, now: float) -> float | None:
        """None unless the link queues, or has stopped."""
        waiting = self._controller.queues(now) or not self.allowance.rate
        return self.history.delivered_until if waiting else None

    @property
    def pace(self) -> float:
        return probe.rate if (probe := self._controller.probe) else self.allowance.pace

    def pads_at(self, *, ended: bool) -> float:
        """When to send the last packet again, if nothing else waits: to fill a probe, or, while
        no frame follows those in flight, to learn whether they were lost."""
        if ended:
            waiting = self.delivered_until(self._sent_at) is not None and self.history.in_flight()
            return self._sent_at + self._nudge_s if waiting else math.inf
        if self._controller.probe:
            return self._sent_at
        return math.inf if self.allowance.rate else self._sent_at + self._nudge_s
