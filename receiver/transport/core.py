"""The receiver's transport half, without I/O: it is handed the time and datagrams.

It keeps the session, the jitter buffer, the play-out clock and the counts. It hands `events` to
the picture half, and leaves datagrams for the sender in `outbox`. A packet that comes after its
frame is due is not used for that frame.
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

from ...common.codecs.base import Slice
from ...common.errors import BadSetting, Malformed
from ...common.settings.layers import adopt
from ...common.settings.scenario import Scenario
from ...common.timing import timing
from ...common.udp import Address
from ...common.wire import h264, messages, rtp
from ...common.wire.sdp import Described
from ..interface import Answer, Delivery, Due, Event, Missed, News, Opened, Skip, video_format
from . import third_party
from .clock import PlayoutClock
from .fec import FecDecoder
from .jitter import JitterBuffer
from .reports import FrameReports

_MOVE_AFTER_S = 0.3
_MAX_FILLED_S = 10  # a receiver that joins sooner than this shows grey for what it missed
_EARLY_S = 10.0  # a packet this far ahead of the sender's clock cannot be the sender's
_SILENCE_S = 3.0  # ends a third-party stream, which does not say when it is over


@dataclass
class ReceiverCounts:
    received: int = 0  # every datagram, of use or not
    duplicates: int = 0
    late: int = 0
    recovered: int = 0  # not received, but brought back by FEC
    stray: int = 0  # damaged, or no part of the session
    from_elsewhere: int = 0  # strays that did not even come from the sender's address
    wire_bytes: int = 0
    frames_skipped: int = 0  # by joining late
    frames_sent: int = 0  # as far as is known here
    packets_sent: int | None = None  # these two are told at the end of the stream
    wire_bytes_sent: int | None = None


class Transport:
    def __init__(self, scenario: Scenario, described: Described | None, from_file: bool) -> None:
        self.counts = ReceiverCounts()
        self.events: list[Event] = []  # these three are for the driver to take
        self.outbox: list[tuple[bytes, Address | None]] = []
        self.late_frames: set[int] = set()  # with a packet that came too late
        self.refusal: str | None = None  # why the last stream on offer was not joined
        self.puzzle: str | None = None  # what came, where it was nearly a stream
        self._own, self._described, self._from_file = scenario, described, from_file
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
        self.counts.frames_sent = self.counts.frames_skipped = self._next_frame = 0
        self._jitter = JitterBuffer(self.clock)
        self._candidates = third_party.Candidates(self._jitter, self._described)
        self._fec = self._reports = None
        self._proven: Address | None = None  # whence the last good message came
        self._ended = False
        self._shown_damaged: deque[int] = deque(maxlen=64)

    def receive(self, now: float, datagram: bytes, source: Address | None = None) -> bool:
        """False for a stray."""
        if now >= self.deadline:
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
            if (
                is_session
                and message.frame is None
                and self.stream
                and message != self.stream.session
            ):
                self._send(messages.Nobody(), source)  # told that, another sender waits
                raise Malformed("another sender's handshake")
            if closed and (self.sender == self._proven or not is_session):
                raise Malformed("from another address")
            if message is None:
                self._on_packet(now, datagram)
            else:
                self._on_message(now, message, source)
                self._proven = source
        except Malformed:
            self.counts.stray += 1
            self.counts.from_elsewhere += elsewhere or self.stream is None
            return False
        self.last_heard, self.sender = now, source
        return True

    def poll(self, now: float) -> None:
        """With `now` infinite, stop waiting: every frame that is known to have been sent is due."""
        if self._candidates.sources and not self._ended:
            self._poll_third_party(now)
        self._ended |= now == math.inf
        while now >= self.deadline < math.inf:
            self.events.append(Due(self._next_frame))
            self._go_to(now, self._next_frame + 1)

    def hear(self, now: float, news: News) -> None:
        if isinstance(news, Answer):
            self.accepted, self.refusal = news
            if not news.accepted:
                self.counts.stray += 1
                self._reset()
            elif self.clock.start == math.inf and not self._candidates.chosen:
                self._send(messages.Ready(), self.sender)
        elif isinstance(news, Missed):
            self.counts.late += 1
            self.late_frames.add(news.frame)
        elif self._candidates.chosen:
            self.counts.frames_sent = news.frame + 1
        else:
            self._go_to(now, max(self._next_frame, news.frame + 1))
            if not news.intact:
                self._shown_damaged.append(news.frame)
            if self._reports:
                self._send(self._reports.report_on(news), self.sender)

    @property
    def deadline(self) -> float:
        if self.stream is None or self.done or (self.stream.video.still and self._next_frame):
            return math.inf
        return self.clock.due(self._next_frame)

    @property
    def done(self) -> bool:
        all_due = self._next_frame >= self.counts.frames_sent or self._candidates.chosen
        return bool(self._ended and self.stream and all_due)

    def _send(self, message: messages.Message, to: Address | None) -> None:
        self.outbox.append((messages.pack(message), to))

    def _on_message(self, now: float, message: messages.Message, source: Address | None) -> None:
        if isinstance(message, messages.Session):
            session = message.model_copy(update={"frame": None})
            if session != (self.stream or self._join(session)).session:
                raise Malformed("another session")
            if message.frame is not None:
                self._note_frame(now, message.frame)
                self.clock.witness(now, message.frame)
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
        self._ended, copies = True, messages.END_COPIES
        self.counts.packets_sent = message.packets + copies
        own_bytes = copies * rtp.wire_bytes(messages.pack(message))
        self.counts.wire_bytes_sent = message.wire_bytes + own_bytes

    def _join(self, session: messages.Session) -> Opened:
        try:
            scenario = adopt(self._own, session.keys)
        except BadSetting as error:
            self.refusal = str(error)
            raise Malformed("a stream that this receiver cannot use") from None
        self._fec = FecDecoder(scenario.parity) if scenario.parity.code != "none" else None
        self._candidates.keep(0)
        stream, clock = self._open(scenario, session), self.clock
        # A still's delay starts when it has been sent whole. A sender that hides the next frame
        # has waited for it, which uses up that much of the delay.
        shift_s = (session.still - (scenario.mark.carries == "next")) * clock.interval_s
        clock.delay_s = max(scenario.receiver.delay_ms / 1000 + shift_s, 0)
        if scenario.sender.feedback:
            self._reports = FrameReports(clock.interval_s, lists_packets=bool(self._fec))
        return stream

    def _open(self, scenario: Scenario, session: messages.Session) -> Opened:
        video, interval_s = video_format(session), session.fps[1] / session.fps[0]
        _, ahead = timing(scenario.receiver.delay_ms, interval_s, burst_pacing=bool(self._fec))
        self.stream = Opened(scenario, session, video, ahead, bool(self._candidates.chosen))
        self.events.append(self.stream)
        self.clock.interval_s = interval_s
        self._blocks = {rtp.MEDIA: math.prod(video.grid(scenario.sender.block_side))}
        self._blocks[rtp.SIDE] = math.prod(video.halved().macroblocks)
        return self.stream

    def _poll_third_party(self, now: float) -> None:
        over = now == math.inf or now > self.clock.after(self.last_heard or now) + _SILENCE_S
        self._candidates.poll(math.inf if over else now, stream_over=over)
        if (chosen := self._candidates.chosen) and chosen.session:
            if self.stream is None:
                self._open(third_party.scenario_for(self._own), chosen.session)
            self.events += chosen.events(stream_over=over)
            counts, self._ended = self.counts, over
            useless = counts.stray + counts.duplicates + counts.late
            counts.packets_sent = counts.received - useless + self._jitter.given_up
        elif over:
            self._reset()
            self.puzzle = "RTP came, but not H.264 with its parameter sets; give the sender's --sdp"

    def _on_packet(self, now: float, datagram: bytes) -> None:
        packet, stream, frame = rtp.Packet.parse(datagram), self.stream, None
        if stream is None or stream.third_party:
            self._candidates.admit(packet)
        else:
            self._note_frame(now, frame := self._frame_of(packet))
        if not self._jitter.is_new(packet):
            self.counts.duplicates += 1
            return
        if not (stream and packet.extension) or frame is None:
            self.counts.late += self._jitter.hold(now, packet) is None
            return

        is_fec = packet.extension.kind == rtp.FEC
        # FEC is late for the earliest frame that counted on it, if that one needed it.
        waiting = frame - stream.frames_ahead * is_fec
        is_late = waiting < self._next_frame
        if is_fec:
            is_late = now > self.clock.due(waiting) and waiting in self._shown_damaged
        if is_late:
            self.counts.late += 1
            self.late_frames.update([waiting] * bool(packet.extension.blocks))
        if self._fec:
            self._fec.hold(frame, packet, datagram)
        if not is_fec:  # too late for its own frame, it may still help later ones
            self._deliver(now, frame, packet, in_time=not is_late)
        if self._reports:
            self._reports.note(frame, packet)
        self._go_to(now, self._next_frame)

    def _go_to(self, now: float, frame: int) -> None:
        """Make this the next frame to fall due, and use the FEC that it may count on."""
        self._next_frame = frame
        if self._fec and self.stream and self.accepted:
            for packet in self._fec.release(frame + self.stream.frames_ahead):
                with suppress(Malformed):  # it was built from a packet with bit errors
                    self._deliver(now, self._frame_of(packet), packet, in_time=False)
                    self.counts.recovered += 1

    def _deliver(self, now: float, frame: int, packet: rtp.Packet, *, in_time: bool) -> None:
        assert packet.extension
        _, _, _, first, blocks, key, marked, kind, _ = packet.extension
        parts = [packet.payload] * (blocks > 0)
        if kind != rtp.WATERMARK and first + blocks > self._blocks.get(kind, -1):
            raise Malformed("the packet lies outside the picture")
        if kind != rtp.WATERMARK and packet.payload_type != rtp.BLOCKS_PAYLOAD_TYPE:
            parts = list(filter(h264.is_slice, self._jitter.complete(now, packet)))
            if any(h264.first_macroblock(nal) != first for nal in parts):
                raise Malformed("a slice does not start where its header extension says")
        if parts:
            slices = [Slice(first, blocks, parts[0])]
            self.events.append(Delivery(frame, slices, key, marked, kind, in_time))

    def _frame_of(self, packet: rtp.Packet) -> int:
        """Raises Malformed for a packet that is not this stream's."""
        if not (self.stream and (extension := packet.extension)):
            raise Malformed("a packet without our header extension")
        frame = rtp.unwrap(extension.frame, self._next_frame, rtp.FRAME_SPAN)
        ssrcs, kind = self.stream.session.ssrcs, extension.kind
        own = ssrcs[frame % len(ssrcs) if kind == rtp.MEDIA else 0]
        if frame < 0 or packet.ssrc != rtp.companion_ssrc(own, kind):
            raise Malformed("another session")
        return frame

    def _note_frame(self, now: float, frame: int) -> None:
        """Take note that this frame was sent, if that is believable."""
        clock, counts = self.clock, self.counts
        if clock.start == math.inf:
            clock.witness(now, frame)
            self.joined_at = now
            if frame * clock.interval_s > _MAX_FILLED_S:
                counts.frames_skipped = self._next_frame = frame
                self.events.append(Skip(frame))
        if clock.start + frame * clock.interval_s > now + _EARLY_S:
            raise Malformed("a frame from the future")
        if frame >= counts.frames_sent:
            if self._ended:
                raise Malformed("a frame after the end")
            counts.frames_sent = frame + 1
