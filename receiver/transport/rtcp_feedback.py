"""The receiver's RTCP: it passes news to three parts, and makes one datagram of what they say.

| Part | In | Says |
|---|---|---|
| `ReceiverReports` | reports.py | How each SSRC is coming through |
| `NackGenerator` | nack.py | Which packets to send again |
| `KeyFrameRequests` | key_frames.py | That only a key frame will do |

One timer serves the last two. News of a loss sets it off, and it ticks on, as often as the
`Eagerness` says, for as long as anything is wanted. For a sender under congestion control or with
several links, each datagram also has the arrival times from arrivals.py, which may leave on their
own too.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from ...common.settings.scenario import ReceiverSettings
from ...common.wire import messages, rtcp, rtp
from ..interface import Progress
from .arrivals import ArrivalLog
from .clock import PlayoutClock
from .counts import PacketForm
from .eagerness import Eager, Eagerness, LikeWebrtc
from .feedback import FeedbackSender
from .key_frames import Concealing, DamageRule, Freezing, KeyFrameRequests
from .nack import NackGenerator, Usefulness
from .peer import Peer
from .reports import ReceiverReports
from .sequences import Sequences, Sources

_SSRC = int.from_bytes(b"fmrx")  # the receiver's own
# Beyond two frames' time, after which it sends nothing until it hears more. Shorter leaves the
# sender without reports in a long outage; longer sends more to one that has gone.
_SILENCE_S = 5.0
_MAX_JOIN_S = 0.7  # a receiver that joins later does not ask for the packets that it missed


@dataclass(frozen=True)
class Terms:
    """What the sender does with RTCP, and what the receiver can do with the answers."""

    retransmits: bool
    usefulness: Usefulness
    paced: bool = False  # it is under congestion control, and wants arrival times
    first_sequences: dict[int, int] = field(default_factory=dict)  # by SSRC, where they are known

    @classmethod
    def of_session(
        cls, session: messages.Session, settings: ReceiverSettings, *, retransmits: bool
    ) -> Self:
        firsts = dict(zip(session.ssrcs, session.first_sequences, strict=False))
        for kind in (rtp.WATERMARK, rtp.SIDE_STREAM):  # numbered as the first description is
            firsts[rtp.companion_ssrc(session.ssrcs[0], kind)] = session.first_sequences[0]
        uses_late_packets = settings.late_repair or settings.freeze
        usefulness = Usefulness.UNTIL_INTACT if uses_late_packets else Usefulness.UNTIL_SHOWN
        return cls(retransmits, usefulness, session.paced, firsts)


class RtcpFeedback(FeedbackSender):
    """The feedback to a sender that speaks RTCP. It falls silent once it has said BYE."""

    def __init__(
        self,
        peer: Peer,
        clock: PlayoutClock,
        sources: Sources,
        settings: ReceiverSettings,
        terms: Terms,
    ) -> None:
        eager = terms.retransmits and settings.nack == "eager"
        eagerness: Eagerness = Eager() if eager else LikeWebrtc()
        rule = _damage_rule(clock, settings, terms)
        self.is_prompt = True
        self._reports = ReceiverReports(sources, clock, eagerness)
        self._nacks = NackGenerator(sources, clock, eagerness, terms.usefulness)
        self._keys = KeyFrameRequests(sources, clock, eagerness, rule)
        self._arrivals = ArrivalLog() if terms.paced or peer.links else None
        self._newest_report: dict[int, int] = {}  # the sender's, as its time by SSRC
        self._watermark_reports: list[rtcp.WatermarkReport] = []  # for the next datagram
        self._peer = peer
        self._clock = clock
        self._sources = sources
        self._terms = terms
        self._eagerness = eagerness
        self._tick_at = math.inf
        self._said_bye = False

    def on_start(self, now: float, frame: int) -> None:
        if frame * self._clock.interval_s < _MAX_JOIN_S:
            self._sources.expect(now, self._terms.first_sequences)

    def on_arrival(self, now: float, packet: rtp.Packet) -> None:
        if not self._arrivals or self._said_bye:
            return
        if not self._peer.links:
            self._arrivals.add(now, packet.ssrc, packet.sequence)
        if packet.last_of_frame:
            self._arrivals.report_soon(now)

    def on_link_arrival(self, now: float, link: int, number: int) -> None:
        if self._arrivals and not self._said_bye:
            self._sources.heard_at = now
            self._arrivals.add(now, link, number % rtp.SEQUENCE_SPAN, on_link=True)

    def on_first_original(self, now: float, frame: float) -> None:
        if self._terms.paced and not self._said_bye and self._keys.shows_stall(frame):
            self._keys.on_stall()
            self._tick_at = now

    def on_media(self, now: float, packet: rtp.Packet, frame: float, form: PacketForm) -> None:
        if self._said_bye:
            return
        source = self._sources.source_of(packet)
        number = source.unwrap(packet.sequence)
        if number - 1 > source.highest_sent:
            self._on_gap(now, source, number - 1, frame)
        missing = source.fill(number)
        self._sources.heard_at = now
        self._reports.on_packet(now)
        if form is PacketForm.ORIGINAL:
            source.count(now, packet)
            self._nacks.on_original(now, missing)
            self._on_original(now, frame)
        elif form is PacketForm.RETRANSMISSION:
            self._nacks.on_retransmission(now, missing)
        if (extension := packet.extension) and extension.kind == rtp.MEDIA:
            if extension.key:
                self._keys.on_key_frame(frame)
            if packet.last_of_frame:
                self._reports.on_last_of_frame(now, frame, form)

    def on_rtcp(self, now: float, parts: Iterable[rtcp.Part]) -> None:
        for part in parts:
            if (source := self._sources.by_ssrc.get(part.ssrc)) is None:
                continue
            self._sources.heard_at = now
            if isinstance(part, rtcp.SenderReport):
                if self._peer.links and part.ntp <= self._newest_report.get(part.ssrc, 0):
                    continue  # a slower link's copy, which would lengthen the round trip
                self._newest_report[part.ssrc] = part.ntp
                source.on_sender_report(now, part)
                self._reports.on_sender_report(now)
            elif isinstance(part, rtcp.Probe):
                if (last := source.unwrap(part.sequence)) > source.highest_sent:
                    self._on_gap(now, source, last, math.inf)
                self._tick_at = now

    def on_shown(self, now: float, shown: Progress) -> None:
        if not self._terms.retransmits:  # nothing is asked of such a sender for damage
            self._keys.on_intact(shown.frame)
            self._report_watermark(now, shown)
            return
        self._nacks.on_shown(shown)
        if shown.intact:
            self._keys.on_intact(shown.frame)
        elif self._keys.is_needed_for_damage(now, shown):
            self._want_key_frame(now)

    def on_end(self, frames: int) -> None:
        self._reports.on_end(frames)

    @property
    def deadline(self) -> float:
        if self._said_bye:
            return math.inf
        at = self._report_at()
        return min(at, self._arrivals.deadline) if self._arrivals else at

    def poll(self, now: float, *, stream_done: bool) -> None:
        if self._said_bye:
            return
        parts: list[rtcp.Part] = []
        if stream_done or now >= self._report_at():
            parts = self._tick(now, last=stream_done)
        if self._arrivals and (parts or now >= self._arrivals.deadline):
            parts.append(self._arrivals.report(now, _SSRC))
        if stream_done:
            parts.append(rtcp.Bye(_SSRC))
            self._said_bye = True
            self.is_prompt = False
            self._sources.keep_only(())
        if parts:
            self._peer.send_rtcp(rtcp.pack(*parts))

    def _report_at(self) -> float:
        at = min(self._tick_at, self._reports.due_at(self._nacks.round_trip_s))
        silent_at = self._sources.heard_at + _SILENCE_S + 2 * self._clock.interval_s
        return at if at < silent_at else math.inf

    def _tick(self, now: float, *, last: bool) -> list[rtcp.Part]:
        """Return a report with any requests behind it, or nothing."""
        requests = [*self._requests(now), *self._watermark_reports]
        self._watermark_reports.clear()
        if self._keys.wanted or self._nacks.any_missing:
            self._tick_at = now + self._eagerness.timer_s(self._nacks.round_trip_s)
        else:
            self._tick_at = math.inf
        return self._reports.report(now, _SSRC, asking=bool(requests), last=last) + requests

    def _requests(self, now: float) -> list[rtcp.Part]:
        requests: list[rtcp.Part] = []
        if self._nacks.any_missing:
            self._keys.rule.on_repairing(now)
            asked = self._nacks.ask(now, _SSRC)
            requests += asked.nacks
            for missing in asked.given_up:
                self._keys.on_given_up(missing)
        if picture_loss := self._keys.ask(now, _SSRC, self._nacks.round_trip_s):
            requests.append(picture_loss)
        return requests

    def _on_gap(self, now: float, source: Sequences, last: int, frame: float) -> None:
        if not self._terms.retransmits:
            return
        source.add_gap(now, last, since=self._sources.original_at, frame=frame)
        self._tick_at = min(self._tick_at, now + self._nacks.reorder_s)
        if source.overflowed or self._keys.is_needed_for_gap(now):
            self._want_key_frame(now)

    def _on_original(self, now: float, frame: float) -> None:
        self._keys.rule.on_original(now, frame, now - self._sources.original_at)
        self._sources.original_at = now

    def _want_key_frame(self, now: float) -> None:
        self._keys.wanted = True
        self._nacks.on_key_frame_wanted()
        self._tick_at = now

    def _report_watermark(self, now: float, shown: Progress) -> None:
        if shown.watermark_errors is not None:
            report = rtcp.WatermarkReport(_SSRC, shown.frame, shown.watermark_errors)
            self._watermark_reports.append(report)
            self._tick_at = now


def _damage_rule(clock: PlayoutClock, settings: ReceiverSettings, terms: Terms) -> DamageRule:
    if settings.freeze:
        return Freezing()
    late_repair = terms.usefulness is Usefulness.UNTIL_INTACT
    return Concealing(clock, late_repair=late_repair, paced=terms.paced)
