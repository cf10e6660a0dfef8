"""`drain`."""

import math
from collections.abc import Sequence

from .base import Allowance, Controller, Feedback, Terms, Tracked
from .bottleneck import Bottleneck

_USE, _DRAIN_S = 0.97, 0.15
_ENTER, _SKIP, _ROOM = 0.4, 0.8, 0.7
_CALM_S = 3.0
_PACE = 2.0
_OUTAGE_S, _GRACE_S, _DEAF_S = 0.4, 0.15, 1.5


class Drain(Controller):
    def __init__(self, terms: Terms) -> None:
        self._terms, self._link = terms, Bottleneck(terms.paths)
        self._limited_until = -math.inf

    def on_feedback(self, feedback: Feedback) -> None:
        self._link.hear(feedback)

    def allow(self, now: float, in_flight: Sequence[Tracked], waiting: int) -> Allowance:
        link, ceiling, delay_s = self._link, self._terms.ceiling, self._terms.delay_s
        limited, base_s = now < self._limited_until, link.base_s
        if link.rate() == math.inf:
            return Allowance(ceiling, room=math.inf)
        queues = link.stalls * 2 > link.outages + 0.1 or (limited and link.outages < 1)
        overdue_s = link.overdue_s(in_flight[0], base_s) if in_flight else 0
        stalled_s = max(overdue_s, 0) if queues or overdue_s > _OUTAGE_S else 0
        rate = link.rate(min(stalled_s, 0.1))
        wait_s = (
            max(link.free_at(in_flight, base_s, rate, stalled_s) - now - base_s, 0) + waiting / rate
        )
        allowed = rate * (_USE - wait_s / _DRAIN_S)
        if allowed < ceiling and (limited or wait_s > _ENTER * delay_s):
            self._limited_until, limited = now + _CALM_S, True
        self.debug = (
            round(rate / 125),
            round(link.burst_rate / 125),
            round(wait_s * 1000),
            round(stalled_s * 1000),
            round(link.standing_s * 1000),
            limited,
            queues,
        )
        if not limited:
            return Allowance(ceiling, room=math.inf, queues=queues)
        if wait_s > _SKIP * delay_s:
            return Allowance(0, _PACE * rate, 0, True)
        return Allowance(
            max(allowed, 0.15 * rate), _PACE * link.rate(), rate * (_ROOM * delay_s - wait_s), True
        )
