"""The delay-based rate, and the acknowledged rate that it falls back on. Both are in kbit/s."""

import math

from ..base import LEAST_RATE, Tracked
from .trend import Usage

LEAST_KBPS = LEAST_RATE / 125
_FIRST_WINDOW_S, _WINDOW_S, _UNCERTAINTY, _DRIFT = 0.5, 0.15, 10, 5
_BACK_OFF, _GROWTH, _HEADROOM = 0.85, 1.08, 1.5
_PACKET_KBIT, _FRAME_S = 9.6, 1 / 30


class Acknowledged:
    """A sample for each window, which counts the less the more it surprises."""

    def __init__(self) -> None:
        self.kbps: float | None = None
        self._variance, self._size, self._filled_s = 50.0, 0, 0.0
        self._at: float | None = None

    def add(self, packet: Tracked) -> None:
        window_s = _FIRST_WINDOW_S if self.kbps is None else _WINDOW_S
        gap_s = 0 if self._at is None else max(packet.arrived_s - self._at, 0)
        self._at, self._filled_s = packet.arrived_s, self._filled_s + gap_s
        if gap_s > window_s:
            self._size, self._filled_s = 0, self._filled_s % window_s
        if self._filled_s >= window_s:
            self._sample(self._size / 125 / window_s)
            self._size, self._filled_s = 0, self._filled_s - window_s
        self._size += packet.size

    def _sample(self, kbps: float) -> None:
        if not self.kbps:
            self.kbps = kbps
            return
        noise, prior = (_UNCERTAINTY * (self.kbps - kbps) / self.kbps) ** 2, self._variance + _DRIFT
        self.kbps = (noise * self.kbps + prior * kbps) / (noise + prior)
        self._variance = noise * prior / (noise + prior)


class Aimd:
    """It grows by 8 % a second, or by a packet in two response times near a known capacity."""

    def __init__(self, kbps: float, ceiling_kbps: float) -> None:
        self.kbps, self._ceiling = kbps, ceiling_kbps
        self._capacity: float | None = None  # the mean of the rates at which it overused
        self._deviation = 0.4
        self._changed_at, self._growing = 0.0, False

    def set(self, now: float, kbps: float) -> None:
        self.kbps, self._changed_at = min(max(kbps, LEAST_KBPS), self._ceiling), now

    def update(self, now: float, usage: Usage, acked: float | None, round_trip_s: float) -> None:
        was_growing, self._growing = self._growing, usage == "normal"
        if usage == "over":
            waited = now - self._changed_at >= min(max(round_trip_s, 0.01), 0.2)
            if acked is None and now - self._changed_at >= 0.2:
                self.set(now, self.kbps / 2)
            elif acked is not None and (waited or acked < self.kbps / 2):
                self._decrease(now, acked)
        elif self._growing and acked is not None:
            self._increase(now, acked, (now - self._changed_at) * was_growing, round_trip_s)

    def _increase(self, now: float, acked: float, elapsed_s: float, round_trip_s: float) -> None:
        if self._capacity and acked > self._capacity + self._margin():
            self._capacity = None
        if self._capacity:
            frame = self.kbps * _FRAME_S
            packet = frame / math.ceil(frame / _PACKET_KBIT)
            more = max(packet / (2 * (round_trip_s + 0.1)), 4) * elapsed_s
        else:
            more = max(self.kbps * (_GROWTH ** min(elapsed_s, 1) - 1), 1)
        self.set(now, max(min(self.kbps + more, _HEADROOM * acked + 10), self.kbps))

    def _decrease(self, now: float, acked: float) -> None:
        lower = _BACK_OFF * acked - 5
        if lower > self.kbps and self._capacity:
            lower = _BACK_OFF * self._capacity
        self.set(now, min(lower, self.kbps))
        if not self._capacity or acked < self._capacity - self._margin():
            self._capacity = acked
        self._capacity += 0.05 * (acked - self._capacity)
        error = (self._capacity - acked) ** 2 / max(self._capacity, 1)
        self._deviation = min(max(self._deviation + 0.05 * (error - self._deviation), 0.4), 2.5)

    def _margin(self) -> float:
        return 3 * math.sqrt(self._deviation * (self._capacity or 0))
