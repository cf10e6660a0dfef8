"""The sender's RTCP reports, and the round trip that the answers to them measure."""

import math
from collections import Counter
from collections.abc import Sequence

from ...common.wire import rtcp, rtp

_EVERY_S, _UNANSWERED_EVERY_S, _EAGER_S = 1.0, 0.1, 0.5
_FIRST_ROUND_TRIP_S, _MAX_ROUND_TRIP_S = 0.1, 120.0
_MARGIN_S = 0.003  # for timers


class RoundTrip:
    """Smoothed as in RFC 6298."""

    def __init__(self) -> None:
        self.seconds, self.measured = _FIRST_ROUND_TRIP_S, False
        self._deviation_s = 0.0

    def add(self, sample_s: float) -> None:
        if not self.measured:
            self.seconds, self.measured = sample_s, True
        self._deviation_s += (abs(sample_s - self.seconds) - self._deviation_s) / 4
        self.seconds += (sample_s - self.seconds) / 8

    @property
    def timeout_s(self) -> float:
        """Feedback tells the fate of whatever left this long before it came."""
        return self.seconds + 4 * self._deviation_s + _MARGIN_S


class SenderReports:
    def __init__(self, ssrcs: Sequence[int], first_timestamps: Sequence[int]) -> None:
        self.round_trip, self.due_s = RoundTrip(), 0.0  # from the stream's start
        self._first_timestamps = dict(zip(ssrcs, first_timestamps, strict=True))
        self._packets, self._octets = Counter[int](), Counter[int]()

    def count(self, packet: rtp.Packet) -> None:
        self._packets[packet.ssrc] += 1
        self._octets[packet.ssrc] += len(packet.payload)

    def report(self, time_s: float, *, goodbye: bool = False) -> bytes:
        hurry = time_s < _EAGER_S and not self.round_trip.measured
        self.due_s = math.inf if goodbye else time_s + (_UNANSWERED_EVERY_S if hurry else _EVERY_S)
        ntp, ticks = rtcp.ntp_time(time_s), round(time_s * rtp.CLOCK_HZ)
        parts: list[rtcp.Part] = [
            rtcp.SenderReport(ssrc, ntp, first + ticks, self._packets[ssrc], self._octets[ssrc])
            for ssrc, first in self._first_timestamps.items()
        ]
        kinds = (rtcp.Name, rtcp.Bye) if goodbye else (rtcp.Name,)
        return rtcp.pack(*parts, *(kind(s) for kind in kinds for s in self._first_timestamps))

    def hear(self, time_s: float, block: rtcp.Reception) -> None:
        """RFC 3550, section 6.4.1."""
        if block.last_report:
            ticks = rtcp.short_time(rtcp.ntp_time(time_s)) - block.last_report - block.held
            sample_s = rtp.unwrap(ticks, 0, rtcp.SHORT_SPAN) / 65536
            if -_MARGIN_S < sample_s <= min(time_s + _MARGIN_S, _MAX_ROUND_TRIP_S):
                self.round_trip.add(max(sample_s, 0))
