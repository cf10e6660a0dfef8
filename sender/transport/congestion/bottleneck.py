"""What arrival times tell of the slowest link on the path.

A packet reaches that link at its send time plus the path's base delay, or when the packet before it
has left if that is later. The time from then to its arrival is what the link took over it. Bytes
over those times give the link's rate even while it is mostly idle, so there is nothing to probe for.

That holds only if the queue is our own. Behind someone else's, or after the path has grown longer,
every packet seems to wait. But a frame's packets leave close together, and they still arrive close
together if the link has room for us. That gives a second rate, which no standing delay affects.
"""

import math
from collections import deque
from collections.abc import Sequence

from .base import Feedback, Tracked

_MEMORY_S, _LEAST_MEMORY_BYTES = 0.25, 6000
_BURST_MEMORY_S = 0.5
_MAX_SERVICE_S = 0.1  # more is a stall, which says little of the rate after it
_RESOLUTION_S = 0.0002
_BASE_S, _RECENT_S = 20.0, 0.5
_STALL_S = 0.05
_EVENT_MEMORY_S = 30.0


class _Least:
    """The least value of a sliding window of time."""

    def __init__(self, window_s: float) -> None:
        self._window_s, self._rising = window_s, deque[tuple[float, float]]()

    @property
    def value(self) -> float:
        return self._rising[0][1] if self._rising else math.inf

    def add(self, at: float, value: float) -> None:
        rising = self._rising
        while rising and rising[-1][1] >= value:
            rising.pop()
        rising.append((at, value))
        while rising[0][0] < at - self._window_s:
            rising.popleft()


class _Rate:
    """Bytes over time, with older samples fading."""

    def __init__(self) -> None:
        self.size = self.seconds = 0.0

    def add(self, size: float, seconds: float, keep: float) -> None:
        self.size, self.seconds = keep * self.size + size, keep * self.seconds + seconds

    def value(self, idle_s: float = 0) -> float:
        return self.size / (max(self.seconds, _RESOLUTION_S) + idle_s) if self.size else math.inf


class Bottleneck:
    def __init__(self, paths: int) -> None:
        self.stalls = self.outages = 0.0  # silences that ended in late packets, and in lost ones
        self.reported_s = self.heard_at = -math.inf
        self._paths = paths
        self._least, self._recent = _Least(_BASE_S), _Least(_RECENT_S)
        self._service, self._burst = _Rate(), _Rate()
        self._last: dict[int, Tracked] = {}  # to arrive, on each path
        self._index, self._arrived_s, self._burst_at = -1, -math.inf, -math.inf

    @property
    def base_s(self) -> float:
        return self._least.value

    @property
    def standing_s(self) -> float:
        """The delay that every recent packet has had."""
        return self._recent.value - self._least.value if self._last else 0

    @property
    def burst_rate(self) -> float:
        return self._burst.value() * self._paths

    def rate(self, idle_s: float = 0) -> float:
        """With `idle_s` more of silence."""
        return self._service.value(idle_s) * self._paths

    def hear(self, feedback: Feedback) -> None:
        if feedback.reported_s > self.reported_s:
            self.reported_s, self.heard_at = feedback.reported_s, feedback.now
        for packet in feedback.arrived:
            self._add(packet)

    def overdue_s(self, oldest: Tracked, base_s: float) -> float:
        """By how much the oldest packet in flight was, at the last report."""
        due = max(self._arrived_s, oldest.sent_s + base_s) + oldest.size / self.rate()
        return self.reported_s - due

    def free_at(
        self, in_flight: Sequence[Tracked], base_s: float, rate: float, stalled_s: float
    ) -> float:
        """When the last packet in flight should arrive."""
        at = self._arrived_s
        for packet in in_flight:
            at = max(at, packet.sent_s + base_s) + packet.size / rate + stalled_s
            stalled_s = 0
        return at

    def _add(self, packet: Tracked) -> None:
        delay_s, path = packet.arrived_s - packet.sent_s, packet.path % self._paths
        self._least.add(packet.sent_s, delay_s)
        self._recent.add(packet.sent_s, delay_s)
        last, self._last[path] = self._last.get(path), packet
        after_loss, self._index = packet.index > self._index + 1, max(self._index, packet.index)
        gap_s, self._arrived_s = (
            packet.arrived_s - self._arrived_s,
            max(packet.arrived_s, self._arrived_s),
        )
        if last is None:
            return
        service_s = max(packet.arrived_s - max(last.arrived_s, packet.sent_s + self.base_s), 0)
        keep = math.exp(-max(gap_s, 0) / _EVENT_MEMORY_S)
        stalled = service_s - packet.size / self.rate() > _STALL_S
        self.stalls = keep * self.stalls + (stalled and not after_loss)
        self.outages = keep * self.outages + (after_loss and gap_s > _STALL_S and not stalled)
        if after_loss:  # what is missing may have used the link
            return
        fading = min(
            min(max(gap_s, 0), _MAX_SERVICE_S) / _MEMORY_S, packet.size / _LEAST_MEMORY_BYTES
        )
        self._service.add(packet.size, min(service_s, _MAX_SERVICE_S), math.exp(-fading))
        if packet.frame is not None and packet.frame == last.frame:
            fading = min(packet.arrived_s - self._burst_at, _MAX_SERVICE_S) / _BURST_MEMORY_S
            spread_s = min(max(packet.arrived_s - last.arrived_s, 0), _MAX_SERVICE_S)
            self._burst.add(packet.size, spread_s, math.exp(-max(fading, 0)))
            self._burst_at = packet.arrived_s
