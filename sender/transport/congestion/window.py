"""libwebrtc's congestion window: the rate is pushed back while too much is in flight."""

import math
from collections import deque
from collections.abc import Sequence

from .base import LEAST_RATE, Feedback, Tracked

_QUEUE_S, _LEAST_BYTES, _STEP_S = 0.35, 3000, 0.025
_DEAF_S = 3.0  # without feedback, after which the window says nothing any more


class Window:
    def __init__(self) -> None:
        self._round_trips: deque[float] = deque(maxlen=32)
        self._share, self._at, self._heard_at = 1.0, 0.0, -math.inf

    def on_feedback(self, feedback: Feedback) -> None:
        self._heard_at = feedback.now
        if feedback.arrived:
            self._round_trips.append(feedback.now - min(each.sent_s for each in feedback.arrived))

    def limit(self, now: float, rate: float, in_flight: Sequence[Tracked], waiting: int) -> float:
        steps, self._at = min((now - self._at) / _STEP_S, 100), now
        if not self._round_trips or now - self._heard_at > _DEAF_S:
            return rate / 2 if self._round_trips else rate
        size = max(rate * (min(self._round_trips) + _QUEUE_S), _LEAST_BYTES)
        fill = (waiting + sum(each.size for each in in_flight)) / size
        factor = 0.9 if fill > 1.5 else 0.95 if fill > 1 else 1.05
        self._share = (
            1.0 if fill < 0.1 else min(max(self._share * factor**steps, LEAST_RATE / rate), 1)
        )
        return rate * self._share
