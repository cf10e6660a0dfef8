"""Is the queue growing? The trend of the delay between groups of packets, against a threshold."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from statistics import StatisticsError, linear_regression
from typing import Literal

from ..base import Tracked

Usage = Literal["normal", "over", "under"]

_GROUP_MS, _BURST_GAP_MS, _MAX_BURST_MS = 5, 5, 100
_SMOOTHING, _POINTS, _MAX_DELTAS, _GAIN = 0.9, 20, 60, 4
_FIRST_THRESHOLD, _K_UP, _K_DOWN, _MAX_EXCESS = 12.5, 0.0087, 0.039, 15
_OVERUSE_MS, _TIMEOUT_MS = 10, 2000


@dataclass
class _Group:
    first_sent: float  # all in ms
    sent: float
    first_arrived: float
    arrived: float

    def takes(self, sent: float, arrived: float) -> bool:
        """Packets that left together, or that something on the way has bunched."""
        gap = arrived - self.arrived
        bunched = gap < sent - self.sent and gap <= _BURST_GAP_MS
        in_burst = bunched and arrived - self.first_arrived < _MAX_BURST_MS
        return in_burst or sent - self.first_sent <= _GROUP_MS


class Trend:
    def __init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self.usage: Usage = "normal"
        self.threshold = _FIRST_THRESHOLD
        self._group: _Group | None = None
        self._before: _Group | None = None
        self._points: deque[tuple[float, float]] = deque(maxlen=_POINTS)
        self._deltas, self._accumulated, self._smoothed, self.slope = 0, 0.0, 0.0, 0.0
        self._over_ms, self._over_count = 0.0, 0
        self._adapted_at: float | None = None

    def add(self, packet: Tracked) -> None:
        sent, arrived = packet.sent_s * 1000, packet.arrived_s * 1000
        if self._group and arrived - self._group.arrived > _TIMEOUT_MS:
            self._reset()
        group, before = self._group, self._before
        if group and sent < group.first_sent:  # reordered
            return
        if group and group.takes(sent, arrived):
            group.sent, group.arrived = max(group.sent, sent), arrived
            return
        if group and before and group.arrived >= before.arrived:
            self._update(group.arrived - before.arrived, group.sent - before.sent, arrived)
        self._before, self._group = group, _Group(sent, sent, arrived, arrived)

    def _update(self, arrival_gap: float, send_gap: float, now: float) -> None:
        self._deltas += 1
        self._accumulated += arrival_gap - send_gap
        self._smoothed += (1 - _SMOOTHING) * (self._accumulated - self._smoothed)
        self._points.append((now, self._smoothed))
        before = self.slope
        if len(self._points) == _POINTS:
            with suppress(StatisticsError):
                self.slope = linear_regression(*zip(*self._points, strict=True)).slope
        if self._deltas < 2:
            return
        trend = min(self._deltas, _MAX_DELTAS) * self.slope * _GAIN
        if trend > self.threshold:
            self._over_ms += send_gap if self._over_ms or self._over_count else send_gap / 2
            self._over_count += 1
            if self._over_ms > _OVERUSE_MS and self._over_count > 1 and self.slope >= before:
                self.usage, self._over_ms, self._over_count = "over", 1e-9, 0
        else:
            self.usage = "under" if trend < -self.threshold else "normal"
            self._over_ms, self._over_count = 0.0, 0
        self._adapt(abs(trend), now)

    def _adapt(self, size: float, now: float) -> None:
        elapsed, self._adapted_at = min(now - (self._adapted_at or now), 100), now
        if size <= self.threshold + _MAX_EXCESS:  # a spike does not move it
            k = _K_DOWN if size < self.threshold else _K_UP
            self.threshold = min(
                max(self.threshold + k * (size - self.threshold) * elapsed, 6), 600
            )
