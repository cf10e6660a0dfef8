"""Is the queue growing? The trend of the delay between groups of packets, against a threshold.

All times here are in ms.
"""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from statistics import StatisticsError, linear_regression

from ..base import Tracked

# As in libwebrtc's grouping of packets.
_GROUP_MS = 5  # of send time
_BURST_GAP_MS = 5  # between arrivals that were bunched on the way
_MAX_BURST_MS = 100
_TIMEOUT_MS = 2000  # without an arrival, after which all starts anew

# As in libwebrtc's trendline estimator.
_SMOOTHING = 0.9  # of the accumulated delay
_POINTS = 20  # that the line is fitted to
_MAX_DELTAS = 60  # the slope is multiplied by the number of groups so far, up to this
_GAIN = 4  # and by this
_OVERUSE_MS = 10  # above the threshold, until that counts
_FIRST_THRESHOLD = 12.5
_LEAST_THRESHOLD = 6
_MAX_THRESHOLD = 600
_THRESHOLD_RISE = 0.0087  # of its distance from the trend, in each ms
_THRESHOLD_FALL = 0.039
_MAX_ADAPTING_MS = 100  # at one group
_SPIKE = 15  # a trend that is further above the threshold does not move it

_RESTARTED_MS = 1e-9  # on the timer after an overuse: next to none, but it is still running


class Usage(Enum):
    """What the delay's trend says of the link's queue. `Trend` tells it to `Aimd`."""

    NORMAL = auto()
    OVER = auto()  # the queue grows
    UNDER = auto()  # it drains


@dataclass
class _Group:
    first_sent: float
    sent: float
    first_arrived: float
    arrived: float

    def takes(self, sent: float, arrived: float) -> bool:
        """Whether a packet left with this group, or something on the way has bunched it in."""
        gap = arrived - self.arrived
        bunched = gap < sent - self.sent and gap <= _BURST_GAP_MS
        in_burst = bunched and arrived - self.first_arrived < _MAX_BURST_MS
        return in_burst or sent - self.first_sent <= _GROUP_MS


class Trend:
    """Groups the packets that `Gcc` adds as they arrive, and tells the link's `usage`."""

    def __init__(self) -> None:
        self._start()

    @property
    def usage(self) -> Usage:
        return self._detector.usage

    def add(self, packet: Tracked) -> None:
        sent = packet.sent_s * 1000
        arrived = packet.arrived_s * 1000
        if self._group and arrived - self._group.arrived > _TIMEOUT_MS:
            self._start()
        if group := self._group:
            if sent < group.first_sent:  # reordered
                return
            if group.takes(sent, arrived):
                group.sent = max(group.sent, sent)
                group.arrived = arrived
                return
            self._close(group, now=arrived)
        self._group = _Group(first_sent=sent, sent=sent, first_arrived=arrived, arrived=arrived)

    def _start(self) -> None:
        self._group: _Group | None = None
        self._before: _Group | None = None
        self._line = _Trendline()
        self._detector = _OveruseDetector()

    def _close(self, group: _Group, *, now: float) -> None:
        before = self._before
        self._before = group
        if before is None or group.arrived < before.arrived:
            return
        send_gap = group.sent - before.sent
        arrival_gap = group.arrived - before.arrived
        line = self._line
        slope_before = line.slope
        line.add(now, arrival_gap - send_gap)
        if line.deltas > 1:
            self._detector.update(now, line.trend, send_gap, rising=line.slope >= slope_before)


class _Trendline:
    """A straight line through the smoothed delay of the last groups."""

    def __init__(self) -> None:
        self.slope = 0.0
        self.deltas = 0  # so far
        self._accumulated = 0.0
        self._smoothed = 0.0
        self._times: deque[float] = deque(maxlen=_POINTS)
        self._delays: deque[float] = deque(maxlen=_POINTS)

    @property
    def trend(self) -> float:
        return min(self.deltas, _MAX_DELTAS) * self.slope * _GAIN

    def add(self, now: float, delta: float) -> None:
        """Note that a group has taken `delta` longer than the one before it."""
        self.deltas += 1
        self._accumulated += delta
        self._smoothed += (1 - _SMOOTHING) * (self._accumulated - self._smoothed)
        self._times.append(now)
        self._delays.append(self._smoothed)
        if len(self._times) == _POINTS:
            with suppress(StatisticsError):  # all at one time
                self.slope = linear_regression(self._times, self._delays).slope


class _OveruseDetector:
    """Holds the trend against a threshold, which follows it."""

    def __init__(self) -> None:
        self.usage = Usage.NORMAL
        self._threshold = _FIRST_THRESHOLD
        self._adapted_at: float | None = None
        self._over_ms: float | None = None  # the timer; None while the trend is not above
        self._over_count = 0  # groups

    def update(self, now: float, trend: float, send_gap: float, *, rising: bool) -> None:
        if trend > self._threshold:
            self._while_above(send_gap, rising=rising)
        else:
            self.usage = Usage.UNDER if trend < -self._threshold else Usage.NORMAL
            self._over_ms = None
            self._over_count = 0
        self._adapt(now, abs(trend))

    def _while_above(self, send_gap: float, *, rising: bool) -> None:
        if self._over_ms is None:
            self._over_ms = send_gap / 2  # it is taken to have crossed half way
        else:
            self._over_ms += send_gap
        self._over_count += 1
        if self._over_ms > _OVERUSE_MS and self._over_count > 1 and rising:
            self.usage = Usage.OVER
            self._over_ms = _RESTARTED_MS
            self._over_count = 0

    def _adapt(self, now: float, size: float) -> None:
        elapsed = min(now - (self._adapted_at or now), _MAX_ADAPTING_MS)
        self._adapted_at = now
        if size > self._threshold + _SPIKE:
            return
        gain = _THRESHOLD_FALL if size < self._threshold else _THRESHOLD_RISE
        threshold = self._threshold + gain * (size - self._threshold) * elapsed
        self._threshold = min(max(threshold, _LEAST_THRESHOLD), _MAX_THRESHOLD)
