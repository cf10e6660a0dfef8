"""One SSRC's sequence numbers: which are missing, and the figures of an RTCP report block."""

import math
from dataclasses import dataclass, replace

from ...common.wire import rtcp, rtp

_MAX_MISSING = 1000  # as in libwebrtc; beyond it a key frame is the better cure


@dataclass(slots=True)
class Missing:
    since: float  # it was sent no sooner than something that came then
    noticed_at: float
    frame: float  # it is of this frame or an earlier one
    first_asked_at: float = math.inf
    asked_at: float = -math.inf
    tries: int = 0


class Sequences:
    def __init__(self, ssrc: int, first: int) -> None:
        self.missing: dict[int, Missing] = {}  # oldest first
        self.overflowed = False
        self.received = 0  # originals
        self._ssrc, self._first = ssrc, first
        self._known = self._highest = first - 1  # to have been sent; to be here
        self._reported = 0, 0  # expected and received
        self._transit: float | None = None
        self._jitter = 0.0
        self._sender_report = 0, 0.0  # its time, and when it came

    def is_far_behind(self, sequence: int) -> bool:
        """As only a sender that has restarted is."""
        return self._known - self.unwrap(sequence) > 3 * _MAX_MISSING

    def unwrap(self, sequence: int) -> int:
        return rtp.unwrap(sequence, self._known, rtp.SEQUENCE_SPAN)

    def extend(self, number: int, like: Missing) -> bool:
        """The packets up to this one were sent. Says whether that shows any to be missing."""
        gap, self._known = range(self._known + 1, number + 1), max(self._known, number)
        if len(gap) + len(self.missing) > _MAX_MISSING:
            self.missing, self.overflowed = {}, True
        else:
            self.missing |= {each: replace(like) for each in gap}
        return bool(gap)

    def fill(self, number: int) -> Missing | None:
        """This packet is here, by whatever means."""
        self._known, self._highest = max(self._known, number), max(self._highest, number)
        return self.missing.pop(number, None)

    def count(self, now: float, packet: rtp.Packet) -> None:
        """An original has come (RFC 3550, appendix A.8)."""
        self.received += 1
        transit = now * rtp.CLOCK_HZ - packet.timestamp
        if self._transit is not None and abs(transit - self._transit) < rtp.TIMESTAMP_SPAN / 2:
            self._jitter += (abs(transit - self._transit) - self._jitter) / 16
        self._transit = transit

    def on_sender_report(self, now: float, report: rtcp.SenderReport) -> None:
        self._sender_report = rtcp.short_time(report.ntp), now

    def block(self, now: float) -> rtcp.Reception:
        expected, (time, came_at) = self._highest - self._first + 1, self._sender_report
        more, came = expected - self._reported[0], self.received - self._reported[1]
        self._reported = expected, self.received
        fraction = min(256 * (more - came) // more, 255) if more > max(came, 0) else 0
        lost, held = expected - self.received, round((now - came_at) * 65536) if time else 0
        return rtcp.Reception(
            self._ssrc, fraction, lost, self._highest, int(self._jitter), time, held
        )
