"""The receiver's transport half, without I/O: it is handed the time and datagrams.

It keeps the session, the jitter buffer, the play-out clock and the counts. It hands `events` to
the picture half, and leaves datagrams for the sender in `outbox`. A packet that comes after its
frame is due is not used for that frame.
"""

import math

from ...common.errors import BadSetting, Malformed
from ...common.settings.layers import adopt
from ...common.settings.scenario import Scenario
from ...common.timing import timing
from ...common.udp import Address
from ...common.wire import messages, rtcp, rtp, rtx
from ...common.wire.sdp import Described
from ..interface import (
    Answer,
    Due,
    Event,
    Missed,
    News,
    Opened,
    Progress,
    Skip,
    video_format,
)
from . import third_party
from .clock import PlayoutClock
from .counts import ReceiverCounts
from .intake import Intake, OnMedia
from .nack import Requests
from .reports import FrameReports

_MOVE_AFTER_S = 0.3
_MAX_FILLED_S = 10  # a receiver that joins sooner than this shows grey for what it missed
_EARLY_S = 10.0  # a packet this far ahead of the sender's clock cannot be the sender's
_LOST_END_S = 1.0  # of frames that may have been lost with the stream's end
_MAX_ASKED_S = 0.7  # a receiver that joins later than this asks for a key frame instead
_READY_EVERY_S, _READY_TRIES = 0.25, 40
_SILENCE_S = 3.0  # ends a third-party stream, which does not say when it is over


class Transport:
    def __init__(
        self,
        scenario: Scenario,
        described: Described | None,
        from_file: bool,
        on_media: OnMedia | None = None,
    ) -> None:
        self.counts = ReceiverCounts()
        self.events: list[Event] = []  # these three are for the driver to take
        self.outbox: list[tuple[bytes, Address | None]] = []
        self.late_frames: set[int] = set()  # with a packet that came too late
        self.refusal: str | None = None  # why the last stream on offer was not joined
        self.puzzle: str | None = None  # what came, where it was nearly a stream
        self._own, self._described, self._from_file = scenario, described, from_file
        self._on_media = on_media
        self._reset()

    def _reset(self) -> None:
        self.stream: Opened | None = None
        self.accepted = False  # by the picture half
        self.sender: Address | None = None
        self.last_heard: float | None = None
        self.joined_at = math.inf
        self.clock = PlayoutClock(
            math.inf if self._from_file else self._own.receiver.delay_ms / 1000
        )
        self.counts.frames_sent = self.counts.frames_skipped = 0
        self._intake = Intake(
            self.clock, self.counts, self.events, self.late_frames, self._on_media
        )
        self._candidates = third_party.Candidates(
            self._intake.jitter, self.counts, self._described, self._from_file
        )
        own, described = self._own.sender, self._described
        if not self._from_file and (own.retransmit or own.auto or (described and described.nack)):
            requests = Requests(self._own.receiver, self.clock, nacks=True, in_order=True)
            self._intake.requests = requests  # of a third party; our sessions say what they want
        self._reports: FrameReports | None = None
        self._ready_at, self._ready_tries, self._synced = math.inf, 0, False
        self._proven: Address | None = None  # whence the last good message came
        self._ended = False

    def receive(self, now: float, datagram: bytes, source: Address | None = None) -> bool:
        """False for a stray."""
        if now >= self._due_at:
            self.poll(now)
        self.counts.received += 1
        self.counts.wire_bytes += rtp.wire_bytes(datagram)
        # The sender's address changes when a router is restarted, so another is heard once the old
        # one has been silent for a while. A heartbeat, which bears the session's nonce, takes the
        # session back from an address that has sent none.
        elsewhere = self.stream is not None and source != self.sender
        closed = elsewhere and now < (self.last_heard or 0) + _MOVE_AFTER_S
        try:
            message = messages.parse(datagram) if messages.is_message(datagram) else None
            is_session = isinstance(message, messages.Session)
            is_handshake = is_session and message.frame is None
            if is_handshake and self.stream and message != self.stream.session:
                self._send(messages.Nobody(), source)  # told that, another sender waits
                raise Malformed("another sender's handshake")
            if closed and (self.sender == self._proven or not is_session):
                raise Malformed("from another address")
            if rtcp.is_rtcp(datagram):
                self._on_rtcp(now, datagram)
            elif message is None:
                self._on_packet(now, datagram)
            else:
                self._on_message(now, message, source)
                self._proven = source
        except Malformed:
            self.counts.stray += 1
            self.counts.from_elsewhere += elsewhere or self.stream is None
            return False
        self.last_heard, self.sender = now, source
        if self._intake.requests:
            self._speak(now)
        return True

    def poll(self, now: float) -> None:
        """With `now` infinite, stop waiting: every frame that is known to have been sent is due."""
        if self._candidates.sources and not self._ended:
            self._poll_third_party(now)
        self._ended |= now == math.inf
        while now >= self._due_at < math.inf:
            self.events.append(Due(self._intake.next_frame))
            self._go_to(now, self._intake.next_frame + 1)
        if now < math.inf:
            self._speak(now)

    def assume_end(self) -> bool:
        """For a driver that has heard nothing for long: end the stream if all that was lost may
        be the word that it has ended."""
        expected = self.stream.session.expected_frames if self.stream else 0
        if 0 < expected <= self.counts.frames_sent + _LOST_END_S / (self.clock.interval_s or 1):
            self.end_at(expected)
        return self._ended

    def end_at(self, frames: int) -> None:
        self._ended, self.counts.frames_sent = True, max(frames, self.counts.frames_sent)

    def hear(self, now: float, news: News) -> None:
        if isinstance(news, Answer):
            self.accepted, self.refusal = news
            if not news.accepted:
                self.counts.stray += 1
                self._reset()
            elif self.clock.start == math.inf and not self._candidates.chosen:
                self._ready_at = now
        elif isinstance(news, Missed):
            self._intake.note_late(news.frame)
        elif self._candidates.chosen:
            self.counts.frames_sent = news.frame + 1
        else:
            self._go_to(now, max(self._intake.next_frame, news.frame + 1))
            if not news.intact:
                self._intake.shown_damaged.append(news.frame)
            if self._reports:
                self._send(self._reports.report_on(news), self.sender)
        if self._intake.requests and isinstance(news, Progress):
            self._intake.requests.on_shown(now, news)
        if now < math.inf:
            self._speak(now)

    def take_completions(self) -> list[tuple[int, float]]:
        """Frames that have become complete, each with the time."""
        times = self._intake.completions.times
        return [times.popleft() for _ in range(len(times))]

    @property
    def notes(self) -> list[str]:
        """For the report's reader: what was assumed of a third party's stream, or left unused."""
        return [*self._candidates.notes()] if self._candidates.chosen else []

    @property
    def deadline(self) -> float:
        asks_at = self._intake.requests.deadline if self._intake.requests else math.inf
        return min(self._due_at, self._ready_at, asks_at)

    @property
    def needs_polling(self) -> bool:
        """A third party's packets wait by times that `deadline` does not tell."""
        return bool(self._candidates.sources)

    @property
    def _due_at(self) -> float:
        if (
            self.stream is None
            or self.done
            or (self.stream.video.still and self._intake.next_frame)
        ):
            return math.inf
        return self.clock.due(self._intake.next_frame)

    @property
    def done(self) -> bool:
        all_due = self._intake.next_frame >= self.counts.frames_sent or self._candidates.chosen
        return bool(self._ended and self.stream and all_due)

    def _send(self, message: messages.Message, to: Address | None) -> None:
        self.outbox.append((datagram := messages.pack(message), to))
        self.counts.signalling_bytes_back += rtp.wire_bytes(datagram)

    def _speak(self, now: float) -> None:
        """Send what is due."""
        if now >= self._ready_at:  # again until the stream starts, since it may be lost
            self._ready_tries += 1
            self._ready_at = now + _READY_EVERY_S if self._ready_tries < _READY_TRIES else math.inf
            self._send(messages.Ready(), self.sender)
        if (requests := self._intake.requests) and (self.done or now >= requests.deadline):
            if datagram := requests.poll(now, goodbye=self.done):
                self.outbox.append((datagram, self.sender))
                self.counts.rtcp_bytes_back += rtp.wire_bytes(datagram)
            self._intake.requests = None if self.done else requests

    def _on_rtcp(self, now: float, datagram: bytes) -> None:
        parts, requests = rtcp.parse(datagram), self._intake.requests
        if not (self.stream or self._candidates.sources):
            raise Malformed("RTCP of no stream")
        if requests:
            requests.on_rtcp(now, parts)

    def _on_message(self, now: float, message: messages.Message, source: Address | None) -> None:
        if isinstance(message, messages.Session):
            session = message.model_copy(update={"frame": None})
            if session != (self.stream or self._join(session)).session:
                raise Malformed("another session")
            if message.frame is not None:
                # A causal sender's heartbeat leaves before it knows that there is such a frame.
                self._note_frame(
                    now, message.frame, exists=not (session.first_sequences or session.live)
                )
                self.clock.witness(now, message.frame)
                self._synced = True
            elif self.clock.start < math.inf:
                raise Malformed("a handshake in mid-stream")
            else:
                self._send(messages.Ready() if self.accepted else messages.Preparing(), source)
            return
        if not (isinstance(message, messages.End) and self.stream) or self._candidates.chosen:
            raise Malformed("a message that no receiver expects")
        if message.ssrc != self.stream.session.ssrcs[0]:
            raise Malformed("another session")
        self._note_frame(now, message.frames - 1)
        if self._intake.requests:
            self._intake.requests.on_end(message.frames)
        self._ended, copies = True, message.copies
        if message.packets + copies < (self.counts.packets_sent or 0):
            return  # it was overtaken by a later one
        self.counts.packets_sent = message.packets + copies
        own_bytes = copies * rtp.wire_bytes(messages.pack(message))
        self.counts.wire_bytes_sent = message.wire_bytes + own_bytes

    def _join(self, session: messages.Session) -> Opened:
        try:
            scenario = adopt(self._own, session.keys)
        except BadSetting as error:
            self.refusal = str(error)
            raise Malformed("a stream that this receiver cannot use") from None
        self._candidates.keep(0)
        stream, clock = self._open(scenario, session), self.clock
        # A still's delay starts when it has been sent whole. A sender that hides the next frame
        # has waited for it, which uses up that much of the delay.
        shift_s = (session.still - (scenario.mark.carries == "next")) * clock.interval_s
        clock.delay_s = max(scenario.receiver.delay_ms / 1000 + shift_s, 0)
        self._intake.requests = None
        if session.first_sequences:
            self._intake.requests = Requests(
                scenario.receiver, clock, nacks=scenario.sender.retransmit, paced=session.paced
            )
        elif scenario.sender.feedback:
            self._reports = FrameReports(
                clock.interval_s, lists_packets=scenario.parity.code != "none"
            )
        return stream

    def _open(self, scenario: Scenario, session: messages.Session) -> Opened:
        video, interval_s = video_format(session), session.fps[1] / session.fps[0]
        has_fec = scenario.parity.code != "none"
        _, ahead = timing(scenario.receiver.delay_ms, interval_s, burst_pacing=has_fec)
        stream = Opened(scenario, session, video, ahead, False)
        if (chosen := self._candidates.chosen) and chosen.session:
            coded = video_format(chosen.session)
            stream = stream._replace(third_party=True, codec=chosen.codec, coded=coded)
        self._intake.open(stream)
        self.stream = stream
        self.events.append(stream)
        self.clock.interval_s = interval_s
        return self.stream

    def _poll_third_party(self, now: float) -> None:
        over = now == math.inf or now > self.clock.after(self.last_heard or now) + _SILENCE_S
        self._candidates.poll(math.inf if over else now, stream_over=over)
        if (chosen := self._candidates.chosen) and chosen.session:
            if self.stream is None:
                self._open(third_party.scenario_for(self._own), chosen.as_shown())
            self.events += chosen.events(stream_over=over)
            counts, self._ended = self.counts, over
            useless = counts.stray + counts.duplicates + counts.late
            unheard, counts.from_elsewhere = chosen.lost + counts.by_retransmission, counts.stray
            counts.restarts = chosen.restarts
            counts.packets_sent = counts.received - useless + unheard
        elif over:
            self.puzzle = self._candidates.puzzle
            self._reset()

    def _on_packet(self, now: float, datagram: bytes) -> None:
        packet, intake, how, frame = rtp.Packet.parse(datagram), self._intake, "original", None
        source, as_it_came = self._candidates.retransmits(packet, intake.requests), packet
        if source or rtx.is_ours(packet):
            packet, how = rtx.unwrap(packet, source), "retransmission"
            datagram = packet.pack()
        if self.stream is None or self.stream.third_party:
            self._candidates.admit(now, packet, intake.requests)
        else:
            self._note_frame(now, frame := intake.frame_of(packet))
            if intake.requests and intake.requests.arrivals:
                intake.requests.arrivals.add(now, as_it_came)
        intake.add(now, packet, how, frame, datagram)
        if self._reports and frame is not None:
            self._reports.note(frame, packet)
        self._go_to(now, intake.next_frame)

    def _go_to(self, now: float, frame: int) -> None:
        """Make this the next frame to fall due."""
        self._intake.next_frame = frame
        if self.accepted:  # until then the FEC decoder may not be loaded
            self._intake.recover(now)

    def _note_frame(self, now: float, frame: int, *, exists: bool = True) -> None:
        """Take note that this frame was sent, if that is believable."""
        clock, counts = self.clock, self.counts
        if clock.start == math.inf:
            clock.witness(now, frame)
            self.joined_at, self._ready_at = now, math.inf
            if self._intake.requests and self.stream and frame * clock.interval_s < _MAX_ASKED_S:
                self._intake.requests.expect(now, _first_sequences(self.stream.session))
            if frame * clock.interval_s > _MAX_FILLED_S:
                counts.frames_skipped = self._intake.next_frame = frame
                self.events.append(Skip(frame))
        if clock.start + frame * clock.interval_s > now + _EARLY_S:
            raise Malformed("a frame from the future")
        if not self._synced:  # the first heartbeat was lost
            clock.witness(now, frame)
        if exists and frame >= counts.frames_sent:
            if self._ended:
                raise Malformed("a frame after the end")
            counts.frames_sent = frame + 1


def _first_sequences(session: messages.Session) -> list[tuple[int, int]]:
    """The other kinds of packet are numbered as the first description is."""
    firsts = list(zip(session.ssrcs, session.first_sequences, strict=False))
    ssrc, first = firsts[0]
    return firsts + [
        (rtp.companion_ssrc(ssrc, kind), first) for kind in (rtp.WATERMARK, rtp.SIDE_STREAM)
    ]
