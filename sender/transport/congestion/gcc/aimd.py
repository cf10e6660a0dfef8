"""The delay-based rate, by additive increase and multiplicative decrease (AIMD), and the
acknowledged rate that it falls back on. Both are in kbit/s."""

import math

from .....common.units import BYTES_PER_KBIT
from ..base import LEAST_RATE, Tracked
from .trend import Usage

LEAST_KBPS = LEAST_RATE / BYTES_PER_KBIT

# As in libwebrtc's estimator of the acknowledged rate.
_FIRST_WINDOW_S = 0.5
_WINDOW_S = 0.15
_FIRST_VARIANCE = 50.0
_DRIFT = 5  # added to the variance at each sample
_UNCERTAINTY = 10  # a sample's deviation, over the share by which it misses the estimate

# As in libwebrtc's AIMD rate control.
_BACK_OFF = 0.85  # of the acknowledged rate
_BACK_OFF_KBPS = 5  # less this
_LEAST_DECREASE_GAP_S = 0.01  # decreases are a round trip apart, but between these two
_MAX_DECREASE_GAP_S = 0.2
_GROWTH = 1.08  # in a second, far from any known capacity
_LEAST_GROWTH_KBPS = 1  # at each report
_LEAST_GROWTH_KBPS_PER_S = 4  # near a known capacity
_REACTION_S = 0.1  # of the overuse detector; with a round trip, that is the response time
_PACKET_KBIT = 9.6  # 1200 bytes
_FRAME_S = 1 / 30
_HEADROOM = 1.5  # times the acknowledged rate, which the rate may grow to
_HEADROOM_KBPS = 10  # plus this

# As in libwebrtc's estimator of the link's capacity.
_CAPACITY_GAIN = 0.05  # of each overuse
_LEAST_DEVIATION = 0.4  # the variance over the mean
_MAX_DEVIATION = 2.5
_MARGIN_DEVIATIONS = 3


class Acknowledged:
    """The rate at which packets arrive; `Gcc` adds each. It takes a sample for each window, which
    counts the less the more it surprises."""

    def __init__(self) -> None:
        self.kbps: float | None = None
        self._variance = _FIRST_VARIANCE
        self._size = 0  # bytes in this window
        self._filled_s = 0.0  # of this window
        self._last_arrival_s: float | None = None

    def add(self, packet: Tracked) -> None:
        window_s = _FIRST_WINDOW_S if self.kbps is None else _WINDOW_S
        gap_s = 0.0
        if self._last_arrival_s is not None:
            gap_s = max(packet.arrived_s - self._last_arrival_s, 0)
        self._last_arrival_s = packet.arrived_s
        self._filled_s += gap_s
        if gap_s > window_s:
            self._size = 0
            self._filled_s %= window_s
        if self._filled_s >= window_s:
            self._sample(self._size / BYTES_PER_KBIT / window_s)
            self._size = 0
            self._filled_s -= window_s
        self._size += packet.size

    def _sample(self, kbps: float) -> None:
        if not self.kbps:
            self.kbps = kbps
            return
        noise = (_UNCERTAINTY * (self.kbps - kbps) / self.kbps) ** 2
        prior = self._variance + _DRIFT
        self.kbps = (noise * self.kbps + prior * kbps) / (noise + prior)
        self._variance = noise * prior / (noise + prior)


class _Capacity:
    """The mean of the acknowledged rates at which the link was overused."""

    def __init__(self) -> None:
        self.kbps: float | None = None
        self._deviation = _LEAST_DEVIATION

    def add(self, acked: float) -> None:
        if not self.kbps or acked < self.kbps - self._margin(self.kbps):
            self.kbps = acked
        self.kbps += _CAPACITY_GAIN * (acked - self.kbps)
        error = (self.kbps - acked) ** 2 / max(self.kbps, 1)
        deviation = self._deviation + _CAPACITY_GAIN * (error - self._deviation)
        self._deviation = min(max(deviation, _LEAST_DEVIATION), _MAX_DEVIATION)

    def forget_if_passed(self, acked: float) -> None:
        if self.kbps and acked > self.kbps + self._margin(self.kbps):
            self.kbps = None

    def _margin(self, kbps: float) -> float:
        return _MARGIN_DEVIATIONS * math.sqrt(self._deviation * kbps)


class Aimd:
    """The delay-based rate, which `Gcc` updates at each report. It grows by 8 % a second, or by a
    packet in two response times near a known capacity."""

    def __init__(self, kbps: float, ceiling_kbps: float) -> None:
        self.kbps = kbps
        self._ceiling_kbps = ceiling_kbps
        self._capacity = _Capacity()
        self._changed_at = 0.0
        self._last_usage: Usage | None = None

    def set(self, now: float, kbps: float) -> None:
        self.kbps = min(max(kbps, LEAST_KBPS), self._ceiling_kbps)
        self._changed_at = now

    def update(self, now: float, usage: Usage, acked: float | None, round_trip_s: float) -> None:
        """Lower the rate on overuse, hold it while the queue drains, and else raise it."""
        if usage is Usage.OVER:
            self._on_overuse(now, acked, round_trip_s)
        elif usage is Usage.NORMAL and acked is not None:
            growing_s = now - self._changed_at if self._last_usage is Usage.NORMAL else 0.0
            self._increase(now, acked, growing_s, round_trip_s)
        self._last_usage = usage

    def _on_overuse(self, now: float, acked: float | None, round_trip_s: float) -> None:
        unchanged_s = now - self._changed_at
        if acked is None:
            if unchanged_s >= _MAX_DECREASE_GAP_S:
                self.set(now, self.kbps / 2)
            return
        gap_s = min(max(round_trip_s, _LEAST_DECREASE_GAP_S), _MAX_DECREASE_GAP_S)
        if unchanged_s >= gap_s or acked < self.kbps / 2:
            self._decrease(now, acked)

    def _increase(self, now: float, acked: float, growing_s: float, round_trip_s: float) -> None:
        self._capacity.forget_if_passed(acked)
        if self._capacity.kbps:
            frame_kbit = self.kbps * _FRAME_S
            packet_kbit = frame_kbit / math.ceil(frame_kbit / _PACKET_KBIT)
            response_s = round_trip_s + _REACTION_S
            more = max(packet_kbit / (2 * response_s), _LEAST_GROWTH_KBPS_PER_S) * growing_s
        else:
            more = max(self.kbps * (_GROWTH ** min(growing_s, 1) - 1), _LEAST_GROWTH_KBPS)
        most = _HEADROOM * acked + _HEADROOM_KBPS
        self.set(now, max(min(self.kbps + more, most), self.kbps))

    def _decrease(self, now: float, acked: float) -> None:
        lower = _BACK_OFF * acked - _BACK_OFF_KBPS
        if lower > self.kbps and self._capacity.kbps:
            lower = _BACK_OFF * self._capacity.kbps
        self.set(now, min(lower, self.kbps))
        self._capacity.add(acked)
