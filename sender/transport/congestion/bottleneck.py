"""What arrival times tell of the slowest link on the path.

A packet reaches that link at its send time plus the path's base delay, or when the packet before it
has left if that is later. The time from then to its arrival is what the link took over it. Bytes
over those times give the link's rate even while it is mostly idle, so no probing is needed.

That holds only if the delay is of our making. Behind someone else's queue, or once the path has
grown longer, every packet seems to wait. But a frame's packets leave close together, and they still
arrive close together if the link has room. That gives a second rate, the burst rate, which no
standing delay affects.
"""

import math
from collections.abc import Sequence
from copy import copy

from .base import Feedback, Tracked
from .filters import Least, Ratio
from .losses import Losses

_MEMORY_S, _LEAST_MEMORY_BYTES = 0.25, 9000
_BURST_MEMORY_S, _USUAL_MEMORY_S, _JITTER_FRAMES = 0.5, 3.0, 60
_BASE_S, _RECENT_S, _PAIR_S = 15.0, 0.3, 2.0  # windows
_STALL_S = 0.06  # a wait beyond this says little of the rate after it
_RESOLUTION_S, _STRETCH_S, _TELLING_BYTES = 0.0003, 0.002, 500
_STANDING_S, _MAX_FALL_S = 0.02, 0.033


class Bottleneck:
    def __init__(self, paths: int) -> None:
        self.losses = Losses()
        self.reported_s = self.heard_at = -math.inf  # of the newest report, by each end's clock
        self._paths = paths
        self._base, self._recent = Least(_BASE_S), Least(_RECENT_S)  # one-way delays
        self._per_byte = Least(_PAIR_S)  # seconds, between two packets that left the link in turn
        self._service, self._usual, self._burst, self._falls = (Ratio() for _ in range(4))
        self._last: dict[int, Tracked] = {}  # to arrive, on each path
        self._index = -1
        self._arrived_s = self._burst_at = self._frame_delay_s = -math.inf

    @property
    def known(self) -> bool:
        return self._service.top > 0

    @property
    def standing_s(self) -> float:
        """The wait that every recent packet has had."""
        return self._recent.value - self._base.value

    @property
    def stands(self) -> bool:
        return self.standing_s > _STANDING_S + self.jitter_s

    @property
    def jitter_s(self) -> float:
        """By how much the delay falls from one frame to the next, on average."""
        return self._falls.value(1)

    @property
    def raw_rate(self) -> float:
        """Between the closest two packets lately: on a steady link, its whole rate."""
        return self._paths / self._per_byte.value if self._per_byte.value else math.inf

    @property
    def burst_rate(self) -> float:
        """0 until a frame has had two packets."""
        return self._burst.value(_RESOLUTION_S) * self._paths

    @property
    def usual_rate(self) -> float:
        return self._usual.value(_RESOLUTION_S) * self._paths

    def rate(self, silence_s: float = 0) -> float:
        return self._service.value(_RESOLUTION_S + min(silence_s, _STALL_S)) * self._paths

    def hear(self, feedback: Feedback) -> None:
        if feedback.reported_s > self.reported_s:
            self.reported_s, self.heard_at = feedback.reported_s, feedback.now
        for packet in feedback.arrived:
            self._add(packet)

    def rebase(self) -> None:
        """The standing delay has proved to be the path's own."""
        self._base.raise_to(self._recent.value)
        self._service, self._usual = copy(self._burst), copy(self._burst)

    def overdue_s(self, oldest: Tracked, others_s: float) -> float:
        """By how much the oldest packet in flight was, at the last report. `others_s` is a delay
        that is not of our making."""
        ready = max(self._arrived_s, oldest.sent_s + self._base.value + others_s)
        return self.reported_s - ready - oldest.size / self.rate()

    def wait_s(
        self,
        now: float,
        in_flight: Sequence[Tracked],
        rate: float,
        stalled_s: float,
        others_s: float,
    ) -> float:
        """Of a packet that is sent now, behind these."""
        at, base_s = self._arrived_s, self._base.value + others_s
        for packet in in_flight:
            at = max(at, packet.sent_s + base_s) + packet.size / rate + stalled_s
            stalled_s = 0
        return max(at - now - base_s, 0)

    def _add(self, packet: Tracked) -> None:
        path, size = packet.path % self._paths, packet.size
        last, self._last[path] = self._last.get(path), packet
        missing, self._index = (
            max(packet.index - self._index - 1, 0),
            max(self._index, packet.index),
        )
        gap_s = max(packet.arrived_s - self._arrived_s, 0)
        self._arrived_s = max(packet.arrived_s, self._arrived_s)
        if last:
            self._compare(packet, last, missing)
        own_s = self._per_byte.value * size if self._per_byte.value < math.inf else 0
        delay_s = packet.arrived_s - packet.sent_s - min(own_s, _STALL_S)
        self._base.add(packet.sent_s, delay_s)
        self._recent.add(packet.sent_s, delay_s)
        if last is None:
            return
        ready = max(last.arrived_s, packet.sent_s + self._base.value)
        service_s, usual_s = (
            max(packet.arrived_s - ready, 0),
            size / self.rate() if self.known else math.inf,
        )
        wait_s = delay_s - self._base.value
        self.losses.add(
            missing,
            gap_s,
            wait_s,
            service_s - usual_s,
            standing=self.stands,
            overtaken=packet.index < self._index,
        )
        if not missing:  # what is may have used the link
            gap_s, service_s = (
                min(each, max(_STALL_S, 2 * usual_s)) for each in (gap_s, service_s)
            )
            self._service.add(size, service_s, min(gap_s / _MEMORY_S, size / _LEAST_MEMORY_BYTES))
            self._usual.add(size, service_s, gap_s / _USUAL_MEMORY_S)

    def _compare(self, packet: Tracked, last: Tracked, missing: int) -> None:
        apart_s, size = max(packet.arrived_s - last.arrived_s, 0), packet.size
        in_burst = packet.frame is not None and packet.frame == last.frame
        stretched = apart_s > packet.sent_s - last.sent_s + _STRETCH_S
        closer = apart_s < self._per_byte.value * size < math.inf
        if size >= _TELLING_BYTES and (in_burst or stretched or closer):
            self._per_byte.add(packet.sent_s, apart_s / size)
        if in_burst and not missing:
            since_s = min(max(packet.arrived_s - self._burst_at, 0), _STALL_S)
            self._burst.add(size, min(apart_s, 2 * _STALL_S), since_s / _BURST_MEMORY_S)
            self._burst_at = packet.arrived_s
        elif packet.frame is not None and not in_burst:
            before_s, self._frame_delay_s = self._frame_delay_s, packet.arrived_s - packet.sent_s
            fall_s = min(max(before_s - self._frame_delay_s, 0), _MAX_FALL_S)
            self._falls.add(fall_s, 1, 1 / _JITTER_FRAMES)
