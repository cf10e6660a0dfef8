"""Each SSRC's sequence numbers: which are missing, and the figures of an RTCP report block."""

import math
from collections.abc import Container
from dataclasses import dataclass

from ...common.wire import rtcp, rtp
from ...common.wire.rtp import MAX_DROPOUT

_MAX_MISSING = 1000  # as in libwebrtc; beyond it a key frame is the better cure
_JITTER_GAIN = 16  # RFC 3550, appendix A.8
_DELAY_HZ = 65536  # a report block's unit of time (RFC 3550, section 6.4.1)


@dataclass(slots=True)
class Missing:
    """A packet that was sent and has not come, and how it has been asked for."""

    since: float  # it was sent no sooner than something that came then
    noticed_at: float
    frame: float  # it is of this frame or an earlier one
    first_asked_at: float = math.inf
    asked_at: float = -math.inf
    tries: int = 0


class Sequences:
    """Holds one SSRC's missing packets and reception figures, for `Sources`. A `number` is a
    sequence number that has been unwrapped."""

    def __init__(self, ssrc: int, first: int) -> None:
        self.missing: dict[int, Missing] = {}  # by number, oldest first
        self.overflowed = False  # too many were missing, and all were forgotten
        self.received = 0  # originals
        self.highest_sent = first - 1  # as far as is known
        self._ssrc = ssrc
        self._first = first
        self._highest_here = first - 1
        self._expected_prior = 0  # these two at the last report (RFC 3550, appendix A.3)
        self._received_prior = 0
        self._transit: float | None = None
        self._jitter = 0.0
        self._sender_report_time = 0  # by the sender's clock; 0 until one has come
        self._sender_report_came_at = 0.0

    def is_far_behind(self, sequence: int) -> bool:
        """Whether a sequence number is so far behind that the sender must have restarted."""
        return self.highest_sent - self.unwrap(sequence) > MAX_DROPOUT

    def unwrap(self, sequence: int) -> int:
        return rtp.unwrap(sequence, self.highest_sent, rtp.SEQUENCE_SPAN)

    def add_gap(self, now: float, last: int, *, since: float, frame: float) -> None:
        """Note that the packets after `highest_sent`, up to number `last`, were sent and are
        missing."""
        gap = range(self.highest_sent + 1, last + 1)
        self.highest_sent = last
        if len(gap) + len(self.missing) > _MAX_MISSING:
            self.missing = {}
            self.overflowed = True
        else:
            self.missing |= {number: Missing(since, now, frame) for number in gap}

    def fill(self, number: int) -> Missing | None:
        """Note that a packet is here, by whatever means. Return its record if it was missing."""
        self.highest_sent = max(self.highest_sent, number)
        self._highest_here = max(self._highest_here, number)
        return self.missing.pop(number, None)

    def count(self, now: float, packet: rtp.Packet) -> None:
        """Count an original, and update the jitter (RFC 3550, appendix A.8)."""
        self.received += 1
        transit = now * rtp.CLOCK_HZ - packet.timestamp
        if self._transit is not None:
            change = abs(transit - self._transit)
            if change < rtp.TIMESTAMP_SPAN / 2:  # or else the timestamp has wrapped
                self._jitter += (change - self._jitter) / _JITTER_GAIN
        self._transit = transit

    def on_sender_report(self, now: float, report: rtcp.SenderReport) -> None:
        self._sender_report_time = rtcp.short_time(report.ntp)
        self._sender_report_came_at = now

    def block(self, now: float) -> rtcp.Reception:
        """Make a report block (RFC 3550, appendix A.3). The fraction lost is of the packets since
        the last call."""
        expected = self._highest_here - self._first + 1
        newly_expected = expected - self._expected_prior
        newly_received = self.received - self._received_prior
        self._expected_prior = expected
        self._received_prior = self.received
        fraction = 0
        if newly_expected > max(newly_received, 0):
            fraction = min(256 * (newly_expected - newly_received) // newly_expected, 255)
        held = 0
        if self._sender_report_time:
            held = round((now - self._sender_report_came_at) * _DELAY_HZ)
        return rtcp.Reception(
            self._ssrc,
            fraction,
            expected - self.received,
            self._highest_here,
            int(self._jitter),
            self._sender_report_time,
            held,
        )


class Sources:
    """A stream's SSRCs, and when any was last heard. `RtcpFeedback` keeps it up to date for its
    three parts. `Candidates` prunes it, and asks it which packets answer a NACK."""

    def __init__(self, *, may_restart: bool) -> None:
        """A third party `may_restart` its numbering."""
        self.by_ssrc: dict[int, Sequences] = {}
        self.heard_at = -math.inf  # any packet or RTCP
        self.original_at = -math.inf
        self._may_restart = may_restart

    def expect(self, now: float, first_sequences: dict[int, int]) -> None:
        """Set each SSRC's first sequence number, so that a loss at the very start is noticed."""
        for ssrc, first in first_sequences.items():
            self.by_ssrc[ssrc] = Sequences(ssrc, first)
        self.heard_at = self.original_at = now

    def source_of(self, packet: rtp.Packet) -> Sequences:
        source = self.by_ssrc.get(packet.ssrc)
        if source is None or (self._may_restart and source.is_far_behind(packet.sequence)):
            source = self.by_ssrc[packet.ssrc] = Sequences(packet.ssrc, packet.sequence)
        return source

    def keep_only(self, ssrcs: Container[int]) -> None:
        self.by_ssrc = {ssrc: each for ssrc, each in self.by_ssrc.items() if ssrc in ssrcs}

    def retransmitted_ssrc(self, packet: rtp.Packet) -> int | None:
        """Return the SSRC that a packet retransmits, if it starts with a number that was asked
        for."""
        sequence = int.from_bytes(packet.payload[: rtp.RTX_BYTES])
        for ssrc, source in self.by_ssrc.items():
            missing = source.missing.get(source.unwrap(sequence))
            if missing and missing.tries and ssrc != packet.ssrc:
                return ssrc
        return None
