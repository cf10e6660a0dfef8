"""Whose is a standing delay? Yielding tells.

Our own queue, or one that we share with constant traffic or with flows like ours, drains when we
slow down. A delay that holds still is the path's. One that grows all the same belongs to a flow
that fills whatever queue it finds, as TCP does, and yielding to that would only starve us.
"""

import math
from collections import deque

from .base import Feedback
from .bottleneck import Bottleneck

_TRIAL_S, _FALL_S, _FLAT_S, _FEWEST = 0.4, 0.008, 0.008, 6
_DEEP_S, _ROOMY = 0.05, 1.4
_OVERLOAD, _RETRY_S, _COMPETES_S = 0.08, 2.0, 5.0


class Standing:
    def __init__(self, link: Bottleneck) -> None:
        self.competing = False
        self._link = link
        self._levels: deque[tuple[float, float]] = deque()  # of the delay, while we yield
        self._until = self._lost_at = -math.inf  # when this way of acting may end

    def update(self, feedback: Feedback) -> None:
        link, levels, now = self._link, self._levels, feedback.now
        self._lost_at = now if feedback.lost else self._lost_at
        if link.stands and link.losses.excess > _OVERLOAD:
            self.competing, self._until = False, now + _RETRY_S
        if self.competing and (now > self._until or not link.stands):
            self.competing, self._until = False, now
        if self.competing or not link.stands:
            levels.clear()
            return
        levels.append((now, link.standing_s))
        span_s = _TRIAL_S + min(feedback.round_trip_s, 1.0) / 2
        while len(levels) > _FEWEST and now - levels[1][0] >= span_s:
            levels.popleft()
        if now - levels[0][0] < span_s or len(levels) < _FEWEST or now < self._until:
            return
        if link.burst_rate < _ROOMY * link.rate():  # we still fill the link
            return
        values = [level_s for _, level_s in levels]
        # A queue that is full holds still too, but it loses packets.
        if max(values) - min(values) < _FLAT_S and self._lost_at < levels[0][0]:
            link.rebase()
        elif min(values) > _DEEP_S and values[-1] > max(values) - _FALL_S:
            self.competing, self._until = True, now + _COMPETES_S
