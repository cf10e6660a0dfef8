"""Whose is a standing delay? Yielding tells.

Our own queue, or one that we share with constant traffic or with flows like ours, drains when we
slow down. A delay that holds still is the path's. One that grows all the same belongs to a flow
that fills whatever queue it finds, as TCP does, and yielding to that would only starve us.
"""

import math
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from .base import Feedback
from .bottleneck import Bottleneck

_TRIAL_S = 0.4  # of yielding: less judges before a queue could drain, more starves us meanwhile
_TRIAL_ROUND_TRIPS = 0.5  # on top of that, since the effect shows later on a longer path
_MAX_ROUND_TRIP_S = 1.0  # a longer one is mostly queue, and would put off the judgement
_FEWEST_REPORTS = 6  # in a trial: fewer judge by chance, more take long at a low rate
_ROOM_FACTOR = 1.4  # burst rate over our rate: less judges while we still fill the link
_FLAT_S = 0.008  # the delay's range: more takes a slow drain for the path, less fails in jitter
_FALL_S = 0.008  # from its peak, to be draining: more competes with our own queue
_DEEP_S = 0.05  # a competitor's queue: less competes with flows like ours, more yields to TCP
_COMPETES_S = 5.0  # until the next trial: less yields often, more keeps up a mistake
_OVERLOAD = 0.08  # excess loss that ends competing: less gives way to TCP's own losses
_RETRY_S = 2.0  # after an overload: less competes before the queue has drained, more starves us


class Strategy(Enum):
    """How `Drain` treats a standing delay. `Standing` chooses it."""

    YIELDING = auto()  # any delay is taken to be of our making, and drained
    COMPETING = auto()  # the standing delay is another flow's, and ignored


class _Level(NamedTuple):
    at: float
    standing_s: float


class Standing:
    """Holds the `strategy`, and the trial that may change it. `Drain` updates it at each report."""

    def __init__(self, link: Bottleneck) -> None:
        self.strategy = Strategy.YIELDING
        self._link = link
        self._trial: deque[_Level] = deque()  # while a delay stands and we yield
        self._kept_until = -math.inf  # the strategy

    def update(self, feedback: Feedback) -> None:
        now = feedback.now
        stands = self._link.stands
        if stands and self._link.losses.excess > _OVERLOAD:
            self._adopt(Strategy.YIELDING, until=now + _RETRY_S)
        if self.strategy is Strategy.COMPETING and (now > self._kept_until or not stands):
            self._adopt(Strategy.YIELDING, until=now)
        if self.strategy is Strategy.COMPETING or not stands:
            self._trial.clear()
            return

        span_s = _TRIAL_S + _TRIAL_ROUND_TRIPS * min(feedback.round_trip_s, _MAX_ROUND_TRIP_S)
        self._extend_trial(now, span_s)
        has_yielded = self._link.burst_rate >= _ROOM_FACTOR * self._link.rate()
        if self._trial_is_whole(now, span_s) and now >= self._kept_until and has_yielded:
            self._judge(now)

    def _adopt(self, strategy: Strategy, *, until: float) -> None:
        self.strategy = strategy
        self._kept_until = until

    def _extend_trial(self, now: float, span_s: float) -> None:
        trial = self._trial
        trial.append(_Level(now, self._link.standing_s))
        while len(trial) > _FEWEST_REPORTS and now - trial[1].at >= span_s:
            trial.popleft()

    def _trial_is_whole(self, now: float, span_s: float) -> bool:
        return now - self._trial[0].at >= span_s and len(self._trial) >= _FEWEST_REPORTS

    def _judge(self, now: float) -> None:
        delays_s = [level.standing_s for level in self._trial]
        lowest_s, highest_s = min(delays_s), max(delays_s)
        if highest_s - lowest_s < _FLAT_S:
            self._link.rebase()
        elif lowest_s > _DEEP_S and delays_s[-1] > highest_s - _FALL_S:
            self._adopt(Strategy.COMPETING, until=now + _COMPETES_S)
