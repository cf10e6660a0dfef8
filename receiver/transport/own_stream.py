"""A stream from framemend's own sender.

Its session message describes it, and is repeated as a heartbeat that sets the play-out clock. Each
packet's header extension names its frame. Frames fall due by the clock, whatever has come of them.
"""

import math
from collections.abc import Iterable

from ...common.errors import Malformed
from ...common.udp import Address
from ...common.video_codecs import SENT_CODECS
from ...common.wire import messages, rtcp, rtp, rtx
from ..interface import Due, Ended, Opened, Progress, Skip
from .clock import PlayoutClock
from .counts import PacketForm
from .feedback import FeedbackSender, NoFeedback
from .handshake import Handshake
from .incoming import IncomingStream, Shared, buffer_ms, frame_interval_s
from .intake import Intake
from .peer import Peer
from .rtcp_feedback import RtcpFeedback, Terms
from .sequences import Sources

# A receiver that joins sooner than this shows grey for what it missed, which keeps its recording
# in step with the source. Longer makes a late one work through more grey frames.
_MAX_FILLED_S = 10
# A frame this far ahead of the sender's clock cannot be the sender's. Shorter refuses good packets
# if the clock was set through a long queue; longer believes more damaged frame numbers.
_EARLY_S = 10.0


class OwnStream(IncomingStream):
    """Our own sender's stream, which keeps the clock and knows which frames were sent. Packets go
    on to its `Intake`. `Transport` makes one from the first session message that it can use."""

    def __init__(self, opened: Opened, shared: Shared) -> None:
        """Open the stream, or raise Malformed for a session that cannot be received."""
        if opened.session.codec not in (None, *SENT_CODECS):
            raise Malformed("a codec that this receiver does not know")
        self.clock = _clock_for(opened)
        self.feedback = _feedback_for(opened, self.clock, shared.peer)
        self.joined_at = math.inf
        self._opened = opened
        self._counts = shared.counts
        self._events = shared.events
        self._ending = shared.ending
        self._intake = Intake(opened, self.clock, self.feedback, shared)
        self._handshake = Handshake(shared.peer)
        self._accepted = False  # by the picture half
        self._had_heartbeat = False
        self._told_of_end = False  # the picture half

    @property
    def opened(self) -> Opened:
        return self._opened

    @property
    def due_at(self) -> float:
        frame = self._intake.next_frame
        if self.done or (self._opened.video.still and frame > 0):
            return math.inf
        return self.clock.due(frame)

    @property
    def deadline(self) -> float:
        return min(self.due_at, self._handshake.deadline, self.feedback.deadline)

    @property
    def needs_polling(self) -> bool:
        return False

    @property
    def done(self) -> bool:
        return self._ending.reached and self._intake.next_frame >= self._counts.frames_sent

    def on_packet(self, now: float, datagram: bytes) -> None:
        packet = as_it_came = rtp.Packet.parse(datagram)
        form = PacketForm.ORIGINAL
        if rtx.is_ours(packet):
            form = PacketForm.RETRANSMISSION
            packet = rtx.unwrap(packet)
            datagram = packet.pack()
        frame = self._intake.frame_of(packet)
        self._note_time(now, frame)
        self._note_sent(frame)
        self.feedback.on_arrival(now, as_it_came)
        self._intake.add(now, packet, form, frame, datagram)
        self._use_fec(now)

    def on_rtcp(self, now: float, parts: Iterable[rtcp.Part]) -> None:
        self.feedback.on_rtcp(now, parts)

    def on_message(self, now: float, message: messages.Message, source: Address | None) -> None:
        if isinstance(message, messages.End):
            self._on_end(now, message)
        elif not isinstance(message, messages.Session):
            raise Malformed("a message that no receiver expects")
        elif without_frame(message) != self._opened.session:
            raise Malformed("another session")
        elif message.frame is not None:
            self._on_heartbeat(now, message.frame)
        elif self.clock.start < math.inf:
            raise Malformed("a handshake in mid-stream")
        else:
            self._handshake.answer(source, ready=self._accepted)

    def on_accepted(self, now: float) -> None:
        self._accepted = True
        if self.clock.start == math.inf:
            self._handshake.start_repeating(now)

    def on_shown(self, now: float, shown: Progress) -> None:
        self._intake.on_shown(shown)
        self._use_fec(now)
        self.feedback.on_shown(now, shown)

    def poll(self, now: float) -> None:
        if now == math.inf:
            self._ending.reached = True
        if self._ending.reached and self._opened.session.codec and not self._told_of_end:
            self._told_of_end = True
            self._events.append(Ended(self._counts.frames_sent))
        while now >= self.due_at < math.inf:
            self._events.append(Due(self._intake.next_frame))
            self._intake.next_frame += 1
            self._use_fec(now)

    def send_due(self, now: float) -> None:
        self._handshake.poll(now)
        self.feedback.poll(now, stream_done=self.done)

    def take_completions(self) -> list[tuple[int, float]]:
        return self._intake.completions.take()

    def _use_fec(self, now: float) -> None:
        if self._accepted:  # until then the FEC decoder may not be loaded
            self._intake.recover(now)

    def _on_heartbeat(self, now: float, frame: int) -> None:
        self._note_time(now, frame)
        # A sender that codes at capture sends it before it knows that there is such a frame.
        session = self._opened.session
        if not (session.first_sequences or session.live):
            self._note_sent(frame)
        self.clock.witness(now, frame)
        self._had_heartbeat = True

    def _on_end(self, now: float, end: messages.End) -> None:
        if end.ssrc != self._opened.session.ssrcs[0]:
            raise Malformed("another session")
        self._note_time(now, end.frames - 1)
        self._note_sent(end.frames - 1)
        self.feedback.on_end(end.frames)
        self._ending.on_message(end)

    def _note_time(self, now: float, frame: int) -> None:
        """Note that the sender has reached this frame's time. Raises Malformed if it cannot
        have."""
        clock = self.clock
        if clock.start == math.inf:
            self._join(now, frame)
        if clock.start + frame * clock.interval_s > now + _EARLY_S:
            raise Malformed("a frame from the future")
        if not self._had_heartbeat:  # the first was lost
            clock.witness(now, frame)

    def _note_sent(self, frame: int) -> None:
        if frame >= self._counts.frames_sent:
            if self._ending.reached:
                raise Malformed("a frame after the end")
            self._counts.frames_sent = frame + 1

    def _join(self, now: float, frame: int) -> None:
        """Join the stream at this frame, the first to be heard of."""
        self.clock.witness(now, frame)
        self.joined_at = now
        self._handshake.stop_repeating()
        self.feedback.on_start(now, frame)
        if frame * self.clock.interval_s > _MAX_FILLED_S:
            self._counts.frames_skipped = frame
            self._intake.next_frame = frame
            self._events.append(Skip(frame))


def without_frame(message: messages.Session) -> messages.Session:
    """Return what a session's handshakes and heartbeats have in common."""
    return message.model_copy(update={"frame": None})


def _clock_for(opened: Opened) -> PlayoutClock:
    scenario = opened.scenario
    interval_s = frame_interval_s(opened.session)
    extra_frames = opened.session.reorder  # a picture is due when the last frame that it needs is
    if opened.session.still:  # its delay starts when it has been sent whole
        extra_frames += 1
    if scenario.mark.carries == "next":  # the sender used up this much in waiting for that frame
        extra_frames -= 1
    delay_s = buffer_ms(scenario, opened.session) / 1000 + extra_frames * interval_s
    return PlayoutClock(max(delay_s, 0), interval_s)


def _feedback_for(opened: Opened, clock: PlayoutClock, peer: Peer) -> FeedbackSender:
    scenario, session = opened.scenario, opened.session
    if session.first_sequences:
        terms = Terms.of_session(session, scenario.receiver, retransmits=scenario.sender.retransmit)
        return RtcpFeedback(peer, clock, Sources(may_restart=False), scenario.receiver, terms)
    return NoFeedback()
