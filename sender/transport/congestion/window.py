"""libwebrtc's congestion window: the rate is pushed back while too much is in flight."""

import math
from collections import deque
from collections.abc import Sequence

from .base import LEAST_RATE, Feedback, Tracked

# These are libwebrtc's.
_QUEUE_S = 0.35  # the window holds a round trip and this
_LEAST_BYTES = 3000  # two packets
_ROUND_TRIPS = 32  # the least of so many counts
_STEP_S = 0.025  # in which the share changes by one of the next three factors
_OVERFULL_FACTOR = 0.9
_FULL_FACTOR = 0.95
_RECOVERY_FACTOR = 1.05
_OVERFULL = 1.5  # windows in flight
_EMPTY = 0.1  # below this, the whole rate returns at once

_MAX_STEPS = 100  # at one frame, so that the power stays finite after a long pause
_DEAF_S = 3.0  # without feedback, until the window says nothing: less sends into long stalls
_DEAF_SHARE = 0.5  # of the rate, from then on: more floods a link that has slowed unseen


class Window:
    """Holds the share of its rate that a controller may use: `Gcc`, or a user's."""

    def __init__(self) -> None:
        self._round_trips_s: deque[float] = deque(maxlen=_ROUND_TRIPS)
        self._share = 1.0
        self._asked_at = 0.0
        self._heard_at = -math.inf

    def on_feedback(self, feedback: Feedback) -> None:
        self._heard_at = feedback.now
        if feedback.arrived:
            self._round_trips_s.append(feedback.now - min(each.sent_s for each in feedback.arrived))

    def limit(self, now: float, rate: float, in_flight: Sequence[Tracked], waiting: float) -> float:
        """Return what the window leaves of `rate` for the next frame."""
        steps = min((now - self._asked_at) / _STEP_S, _MAX_STEPS)
        self._asked_at = now
        if not self._round_trips_s:
            return rate
        if now - self._heard_at > _DEAF_S:
            return rate * _DEAF_SHARE
        size = max(rate * (min(self._round_trips_s) + _QUEUE_S), _LEAST_BYTES)
        fill = (waiting + sum(each.size for each in in_flight)) / size
        if fill < _EMPTY:
            self._share = 1.0
        else:
            self._share = min(max(self._share * _factor(fill) ** steps, LEAST_RATE / rate), 1)
        return rate * self._share


def _factor(fill: float) -> float:
    if fill > _OVERFULL:
        return _OVERFULL_FACTOR
    if fill > 1:
        return _FULL_FACTOR
    return _RECOVERY_FACTOR
