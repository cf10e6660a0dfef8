"""`drain`, the controller of `auto`: each frame gets the bytes that the link will drain in time.

It keeps to the budget until frames are seen to wait, so loss alone never slows it. From then on it
predicts the wait of each frame from the packets in flight and the link's rate. The frame gets
nearly all of that rate, less what it takes to drain the wait; one that could not be in time is
skipped. So a link that stops is noticed within a round trip, and has little queued when it returns.
"""

import math
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from .base import Allowance, Controller, Feedback, Terms, Tracked
from .bottleneck import Bottleneck
from .standing import Standing

# Shares of the link's rate.
_USE, _LEAST_USE, _TIGHT_USE = 0.96, 0.25, 0.05
_COMPETING_USE = 0.65  # of the burst rate; beside a TCP flow that comes to about 40 % of the link
_MAX_BONUS, _BONUS_UP, _BONUS_DOWN = 0.6, 0.1, 2.0  # the last two a second
_SLOW = 1.5  # times the ceiling: a key frame queues on such a link
_PACE, _SHARED, _STEADY = 2.0, 0.8, 0.6
_USUAL = 0.25  # the weight of the last seconds' rate, against the last moment's
_DRAIN_S, _HEAVY_JITTER_S = 0.17, 0.01
# Shares of the play-out delay that a frame waits, and multiples of the jitter beyond them.
_LIMITING, _BUSY, _ROOM, _SKIP = 0.4, 0.5, 0.75, 0.75
_LIMITING_JITTER, _BUSY_JITTER = 6, 3
_CALM_S = 3.0  # at the budget, after which the link counts as no limit again
_OUTAGE_S = 0.4  # a longer silence stops the frames, whatever its cause
_GRACE_S, _DEAF_S = 0.15, 1.5  # without any report


class _Outlook(NamedTuple):
    rate: float
    wait_s: float
    stalled: bool


class Drain(Controller):
    def __init__(self, terms: Terms) -> None:
        self._terms, self._link = terms, Bottleneck(terms.paths)
        self._standing, self._random = Standing(self._link), Random(terms.seed)
        self._limited_until, self._bonus, self._sending = -math.inf, 0.0, terms.ceiling

    def on_feedback(self, feedback: Feedback) -> None:
        self._link.hear(feedback)
        if feedback.arrived and self._link.known:
            self._standing.update(feedback)

    def queues(self, now: float) -> bool:
        link, losses = self._link, self._link.losses
        slow = now < self._limited_until or link.rate() < _SLOW * self._terms.ceiling
        return 2 * losses.stalls > losses.outages + 0.1 or (slow and losses.outages < 1)

    def allow(self, now: float, in_flight: Sequence[Tracked], waiting: int) -> Allowance:
        link, ceiling, delay_s = self._link, self._terms.ceiling, self._terms.delay_s
        limited, losses = now < self._limited_until, link.losses
        if not link.known:
            return Allowance(ceiling, room=math.inf)
        if now - link.heard_at > _DEAF_S:  # the way back has failed, and the link may be well
            self._limited_until = now + _CALM_S if limited else self._limited_until
            return Allowance(link.usual_rate / 2 if limited else ceiling, room=math.inf)
        roomy = not limited and _COMPETING_USE * link.burst_rate > ceiling
        ignoring = roomy or self._standing.competing  # the standing delay
        queues = self.queues(now)
        rate, wait_s, stalled = self._look_ahead(now, in_flight, waiting, queues, ignoring)

        use = _COMPETING_USE if ignoring else self._use(wait_s)
        allowed = rate * max(use - wait_s / _DRAIN_S, _LEAST_USE)
        pace = (_PACE - (_PACE - 1) * losses.overflow) * max(rate, link.rate(), link.burst_rate)
        waits = wait_s > _LIMITING * delay_s + _LIMITING_JITTER * link.jitter_s
        skips = wait_s > _SKIP * delay_s
        if (allowed < ceiling or skips) and (
            limited or losses.overflow > 0.5 or (waits and (stalled or not roomy))
        ):
            self._limited_until, limited = now + _CALM_S, True
        if not limited:
            return Allowance(ceiling, pace if losses.overflow else math.inf, math.inf)
        room = rate * (_ROOM * delay_s - wait_s)
        hold_s = self._hold_s(allowed) if allowed < ceiling else 0
        return Allowance(0 if skips else allowed, pace, room, hold_s)

    def _look_ahead(
        self, now: float, in_flight: Sequence[Tracked], waiting: int, queues: bool, ignoring: bool
    ) -> _Outlook:
        """Overdue packets count as waiting only on a link that `queues`; else they are lost."""
        link = self._link
        others_s, stalled_s = link.standing_s * ignoring, 0.0
        if in_flight:
            unheard_s = max(now - link.heard_at - _GRACE_S, 0) * queues
            overdue_s = link.overdue_s(in_flight[0], others_s) + unheard_s
            stalled_s = max(overdue_s, 0) if queues or overdue_s > _OUTAGE_S else 0
        rate = link.rate(stalled_s) ** (1 - _USUAL) * link.usual_rate**_USUAL
        rate = max(rate, link.burst_rate * ignoring)
        wait_s = link.wait_s(now, in_flight, rate, stalled_s, others_s) + waiting / rate
        return _Outlook(rate, wait_s, stalled_s > 0)

    def _use(self, wait_s: float) -> float:
        """Jitter makes a link seem slower than it is. So the share grows while nothing waits."""
        link, terms = self._link, self._terms
        busy = link.stands or wait_s > _BUSY * terms.delay_s + _BUSY_JITTER * link.jitter_s
        self._bonus += terms.interval_s * (-_BONUS_DOWN if busy else _BONUS_UP)
        self._bonus = min(
            max(self._bonus, -2 * _BONUS_UP),
            _MAX_BONUS * min(link.jitter_s / _HEAVY_JITTER_S, 1) ** 2,
        )
        return _USE - _TIGHT_USE * link.losses.overflow + max(self._bonus, 0)

    def _hold_s(self, allowed: float) -> float:
        """Of two streams on one link, the one whose frames come just after the other's would do
        all the waiting, and so all the yielding. Frames that leave at random times take turns."""
        link = self._link
        self._sending += 0.05 * (allowed - self._sending)
        shared = self._sending < _SHARED * link.raw_rate < _SHARED * link.burst_rate / _STEADY
        return shared * self._random.random() * self._terms.interval_s / 2
