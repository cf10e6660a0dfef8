"""The sender's RTCP reports, and the round trip that the answers to them measure."""

import math
from collections import Counter
from collections.abc import Sequence

from ...common.wire import rtcp, rtp

_EVERY_S = 1.0  # as WebRTC does for video
# At the start they go more often until one is answered, since repairs need the round trip.
_UNANSWERED_EVERY_S = 0.1
_UNANSWERED_FOR_S = 0.5  # after that the receiver may be one that never answers
_FIRST_ROUND_TRIP_S = 0.1  # until it is measured; libwebrtc assumes the same
_MAX_ROUND_TRIP_S = 120.0  # a longer sample comes from a damaged report
_TIMER_MARGIN_S = 0.003  # by which a host's timers are commonly late
_SHORT_TICKS_PER_S = 65536  # RFC 3550's 32-bit times


class RoundTrip:
    """The round trip that `SenderReports` measures, smoothed as in RFC 6298, section 2, with its
    gains of 1/8 and 1/4 and its four deviations."""

    def __init__(self) -> None:
        self.seconds = _FIRST_ROUND_TRIP_S
        self.measured = False
        self._deviation_s = 0.0

    def add(self, sample_s: float) -> None:
        if not self.measured:
            self.seconds = sample_s
            self.measured = True
        self._deviation_s += (abs(sample_s - self.seconds) - self._deviation_s) / 4
        self.seconds += (sample_s - self.seconds) / 8

    @property
    def timeout_s(self) -> float:
        """The round trip with a margin. A report covers whatever left this long before it came."""
        return self.seconds + 4 * self._deviation_s + _TIMER_MARGIN_S


class SenderReports:
    """Makes the sender reports, and measures the round trip. `RtcpBackChannel` tells it of each
    packet and report block. Times are from the start."""

    def __init__(self, ssrcs: Sequence[int], first_timestamps: Sequence[int]) -> None:
        self.round_trip = RoundTrip()
        self.due_at = 0.0
        self._first_timestamps = dict(zip(ssrcs, first_timestamps, strict=True))
        self._packets = Counter[int]()  # by SSRC
        self._octets = Counter[int]()

    def count(self, packet: rtp.Packet) -> None:
        self._packets[packet.ssrc] += 1
        self._octets[packet.ssrc] += len(packet.payload)

    def report(self, now: float) -> bytes:
        unanswered = now < _UNANSWERED_FOR_S and not self.round_trip.measured
        self.due_at = now + (_UNANSWERED_EVERY_S if unanswered else _EVERY_S)
        return rtcp.pack(*self._parts(now))

    def goodbye(self, now: float) -> bytes:
        """Return the last report, with a BYE."""
        self.due_at = math.inf
        return rtcp.pack(*self._parts(now), *map(rtcp.Bye, self._first_timestamps))

    def _parts(self, now: float) -> list[rtcp.Part]:
        ntp, ticks = rtcp.ntp_time(now), round(now * rtp.CLOCK_HZ)
        reports = [
            rtcp.SenderReport(ssrc, ntp, first + ticks, self._packets[ssrc], self._octets[ssrc])
            for ssrc, first in self._first_timestamps.items()
        ]
        return [*reports, *map(rtcp.Name, self._first_timestamps)]

    def hear(self, now: float, block: rtcp.Reception) -> None:
        """Take a sample of the round trip from a report block (RFC 3550, section 6.4.1)."""
        if not block.last_report:
            return
        ticks = rtcp.short_time(rtcp.ntp_time(now)) - block.last_report - block.held
        sample_s = rtp.unwrap(ticks, 0, rtcp.SHORT_SPAN) / _SHORT_TICKS_PER_S
        if -_TIMER_MARGIN_S < sample_s <= min(now + _TIMER_MARGIN_S, _MAX_ROUND_TRIP_S):
            self.round_trip.add(max(sample_s, 0))
