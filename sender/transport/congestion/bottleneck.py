"""What arrival times tell of the slowest link on the path.

A packet reaches that link at its send time plus the path's base delay, or when the packet before it
has left if that is later. The time from then to its arrival is its service time: what the link took
over it. Bytes over those times give the link's rate even while it is mostly idle, so no probing is
needed.

That holds only if the delay is of our making. Behind someone else's queue, or once the path has
grown longer, every packet seems to wait. But a frame's packets leave close together, and they still
arrive close together if the link has room. That gives a second rate, the burst rate, which no
standing delay affects.
"""

import math
from collections.abc import Sequence
from copy import copy

from .base import Feedback, Tracked
from .carried import Carried
from .filters import FadingRatio, WindowedMin
from .losses import Losses

# How long each figure remembers. Less is noisier, and more follows a change later.
_RATE_MEMORY_S = 0.25
_RATE_MEMORY_BYTES = 9000  # at least, so that a slow link's rate rests on several packets
_BURST_MEMORY_S = 0.5
_USUAL_MEMORY_S = 3.0
_JITTER_MEMORY_FRAMES = 60

# The windows in which the least value counts.
_BASE_WINDOW_S = 15.0  # less takes a lasting queue for the path; more is slow to see a new path
_RECENT_WINDOW_S = 0.3  # less takes one large frame for a standing delay; more sees one late
_PAIR_WINDOW_S = 2.0  # less may hold no two packets in a row; more keeps a rate that has gone

_STALL_S = 0.06  # the most that one wait counts: more starves the restart, less flatters the link
_MAX_SERVICE_FACTOR = 2  # or this times its usual time, so that a very slow link can be measured
_RESOLUTION_S = 0.0003  # added to a sum of times, which reports round to 1 ms and so perhaps to 0
_STRETCH_S = 0.002  # a gap that grew by more was set by the link: less mistakes rounding for that
_LEAST_PAIR_BYTES = 500  # a smaller packet's time is mostly rounding; more leaves few pairs
_STANDING_S = 0.02  # beyond the jitter: less takes noise for a queue, more leaves a queue standing
_MAX_FALL_S = 0.033  # a frame's time at 30 a second: a larger fall is a queue that has drained


class Bottleneck:
    """The link's rates, delays and `losses`. `Drain` feeds it reports, and asks before a frame."""

    def __init__(self) -> None:
        self.losses = Losses()
        self.carried = Carried()
        self.heard_at = -math.inf  # when the newest report came
        self._reported_s = -math.inf  # when it left, by the receiver's clock
        self._pairs = Pairs()
        self._base_delay = WindowedMin(_BASE_WINDOW_S)  # one way, with the clocks' offset
        self._recent_delay = WindowedMin(_RECENT_WINDOW_S)
        self._present_rate = FadingRatio()  # bytes over service times
        self._usual_rate = FadingRatio()
        self._last: Tracked | None = None  # to arrive
        self._highest_index = -1
        self._latest_arrival_s = -math.inf

    @property
    def known(self) -> bool:
        return self._present_rate.numerator > 0

    @property
    def standing_s(self) -> float:
        """The wait that every recent packet has had."""
        return self._recent_delay.value - self._base_delay.value

    @property
    def stands(self) -> bool:
        return self.standing_s > _STANDING_S + self.jitter_s

    @property
    def jitter_s(self) -> float:
        """The mean fall of the delay from one frame to the next, which measures the jitter."""
        return self._pairs.delay_falls.value(prior=1)

    @property
    def whole_rate(self) -> float:
        """The rate between the closest two recent packets: on a steady link, that for all flows."""
        per_byte_s = self._pairs.per_byte_s.value
        return 1 / per_byte_s if per_byte_s else math.inf

    @property
    def burst_rate(self) -> float:
        """The rate at which a frame's packets arrive, or 0 until a frame has had two."""
        return self._pairs.burst_rate.value(prior=_RESOLUTION_S)

    @property
    def usual_rate(self) -> float:
        """The link's rate over the last few seconds, in bytes a second."""
        return self._usual_rate.value(prior=_RESOLUTION_S)

    def rate(self, silence_s: float = 0) -> float:
        """Return the link's latest rate in bytes a second, lowered by any silence since then."""
        idle_s = _RESOLUTION_S + min(silence_s, _STALL_S)
        return self._present_rate.value(prior=idle_s)

    def hear(self, feedback: Feedback) -> None:
        if feedback.reported_s > self._reported_s:
            self._reported_s = feedback.reported_s
            self.heard_at = feedback.now
        for packet in feedback.arrived:
            self._add(packet)

    def rebase(self) -> None:
        """Take the standing delay for the path's own from now on."""
        self._base_delay.raise_to(self._recent_delay.value)
        self._present_rate = copy(self._pairs.burst_rate)
        self._usual_rate = copy(self._pairs.burst_rate)

    def overdue_s(self, oldest: Tracked, others_s: float) -> float:
        """Return how overdue the oldest packet in flight was at the last report. `others_s` is a
        delay that is not of our making."""
        ready_s = max(self._latest_arrival_s, oldest.sent_s + self._base_delay.value + others_s)
        return self._reported_s - ready_s - oldest.size / self.rate()

    def wait_s(
        self,
        now: float,
        in_flight: Sequence[Tracked],
        *,
        rate: float,
        stalled_s: float,
        others_s: float,
    ) -> float:
        """Predict the wait of a packet that is sent now, behind those in flight. The stall holds up
        the first of them."""
        free_at = self._latest_arrival_s
        base_s = self._base_delay.value + others_s
        for packet in in_flight:
            free_at = max(free_at, packet.sent_s + base_s) + packet.size / rate + stalled_s
            stalled_s = 0
        return max(free_at - now - base_s, 0)

    def _add(self, packet: Tracked) -> None:
        last = self._last
        self._last = packet
        missing = max(packet.index - self._highest_index - 1, 0)
        overtaken = packet.index < self._highest_index
        self._highest_index = max(self._highest_index, packet.index)
        gap_s = max(packet.arrived_s - self._latest_arrival_s, 0)
        self._latest_arrival_s = max(packet.arrived_s, self._latest_arrival_s)

        if last:
            self._pairs.add(packet, last, missing)
            if _shows_the_rate(packet, last):
                self._base_delay.add(last.sent_s, self._net_delay_s(last))
        delay_s = self._trusted_delay_s(packet)
        self._base_delay.add(packet.sent_s, delay_s)
        self._recent_delay.add(packet.sent_s, delay_s)
        base_s = self._base_delay.value
        self.carried.add(packet, delay_s - base_s, missing=missing, overtaken=overtaken)
        if last is None:
            return

        ready_s = max(last.arrived_s, packet.sent_s + base_s)
        service_s = max(packet.arrived_s - ready_s, 0)
        expected_s = packet.size / self.rate() if self.known else math.inf
        self.losses.add(
            missing=missing,
            gap_s=gap_s,
            wait_s=delay_s - base_s,
            unexplained_s=service_s - expected_s,
            standing=self.stands,
            overtaken=overtaken,
        )
        if not missing:  # packets that are missing before this one may have used the link
            # A stall says little of the rate after it.
            most_s = max(_STALL_S, _MAX_SERVICE_FACTOR * expected_s)
            self._add_service(packet.size, min(service_s, most_s), min(gap_s, most_s))

    def _add_service(self, size: int, service_s: float, gap_s: float) -> None:
        fading = min(gap_s / _RATE_MEMORY_S, size / _RATE_MEMORY_BYTES)
        self._present_rate.add(size, service_s, fading)
        self._usual_rate.add(size, service_s, gap_s / _USUAL_MEMORY_S)

    def _trusted_delay_s(self, packet: Tracked) -> float:
        """Return a packet's net delay, as far as that does not rest on an old rate.

        On a link that has sped up since the last pair, too much is taken off for serialisation. A
        base delay that fell by that error would make every later packet seem to wait, and the link
        seem as slow as whatever we send. So only a pair, or the gross delay, can lower the base."""
        gross_s = packet.arrived_s - packet.sent_s
        return max(self._net_delay_s(packet), min(gross_s, self._base_delay.value))

    def _net_delay_s(self, packet: Tracked) -> float:
        return packet.arrived_s - packet.sent_s - self._serialisation_s(packet.size)

    def _serialisation_s(self, size: int) -> float:
        """Return the part of a packet's delay that its own bytes take, even on an idle link."""
        per_byte_s = self._pairs.per_byte_s.value
        if per_byte_s == math.inf:
            return 0
        return min(per_byte_s * size, _STALL_S)


def _is_stretched(packet: Tracked, last: Tracked) -> bool:
    """Whether two packets came further apart than they left."""
    return packet.arrived_s - last.arrived_s > packet.sent_s - last.sent_s + _STRETCH_S


def _shows_the_rate(packet: Tracked, last: Tracked) -> bool:
    """Whether the gap between two packets of a frame was set by the link, and not by our pace."""
    same_frame = packet.frame is not None and packet.frame == last.frame
    return same_frame and packet.size >= _LEAST_PAIR_BYTES and _is_stretched(packet, last)


class Pairs:
    """What each two packets that follow each other tell, whatever the base delay."""

    def __init__(self) -> None:
        self.per_byte_s = WindowedMin(_PAIR_WINDOW_S)  # between two that left the link in turn
        self.burst_rate = FadingRatio()  # bytes over the time between a frame's packets
        self.delay_falls = FadingRatio()  # seconds over frames
        self._burst_at = -math.inf
        self._frame_delay_s = -math.inf  # of the last frame's first packet

    def add(self, packet: Tracked, last: Tracked, missing: int) -> None:
        apart_s = max(packet.arrived_s - last.arrived_s, 0)
        same_frame = packet.frame is not None and packet.frame == last.frame
        if packet.size >= _LEAST_PAIR_BYTES and (
            same_frame or self._link_set_gap(packet, last, apart_s)
        ):
            self.per_byte_s.add(packet.sent_s, apart_s / packet.size)
        if same_frame:
            if not missing:
                self._add_to_burst(packet, apart_s)
        elif packet.frame is not None:
            self._start_frame(packet)

    def _link_set_gap(self, packet: Tracked, last: Tracked, apart_s: float) -> bool:
        """Whether two packets came further apart than they left, or closer than any two lately."""
        is_closest = apart_s < self.per_byte_s.value * packet.size < math.inf
        return is_closest or _is_stretched(packet, last)

    def _add_to_burst(self, packet: Tracked, apart_s: float) -> None:
        since_s = min(max(packet.arrived_s - self._burst_at, 0), _STALL_S)
        self.burst_rate.add(packet.size, apart_s, since_s / _BURST_MEMORY_S)
        self._burst_at = packet.arrived_s

    def _start_frame(self, packet: Tracked) -> None:
        delay_s = packet.arrived_s - packet.sent_s
        fall_s = min(max(self._frame_delay_s - delay_s, 0), _MAX_FALL_S)
        self.delay_falls.add(fall_s, 1, 1 / _JITTER_MEMORY_FRAMES)
        self._frame_delay_s = delay_s
