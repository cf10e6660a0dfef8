"""The receiver, without I/O: it is handed the time and datagrams, and hands back pictures.

Frame n is due at  start + n / fps + receiver.delay_ms,  where `start` is when frame 0 would have
arrived had nothing held it up. A packet that comes after its frame is due is not used. A frame
is mended before it is due only when nothing can change it any more, so the pictures depend on
which packets came in time, and never on how fast the host is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from ..common.errors import BadSetting, Malformed
from ..common.marks.base import Mark
from ..common.picture import VideoFormat
from ..common.settings import Scenario, adopt
from ..common.wire import messages, rtp
from .mender import Mender, Shown
from .reorder import ReorderBuffer

_ROUNDING_S = 1e-6  # so that a packet which comes at the very moment is in time
_EARLY_S = 10.0  # a packet this far ahead of the sender's clock cannot be the sender's


def video_format(session: messages.Session) -> VideoFormat:
    size, fps = (session.width, session.height), Fraction(*session.fps)
    return VideoFormat(*size, fps, session.matrix, session.layout, session.still)


@dataclass
class ReceiverCounts:
    received: int = 0  # every datagram, the next three kinds included
    duplicates: int = 0
    late: int = 0
    stray: int = 0  # damaged, or no part of the session
    wire_bytes: int = 0
    frames_sent: int = 0  # as far as is known here
    packets_sent: int | None = None  # these two are told at the end of the stream
    wire_bytes_sent: int | None = None


@dataclass
class _Playout:
    """The state of the one session that a receiver serves."""

    session: messages.Session
    video: VideoFormat
    buffer: ReorderBuffer
    mender: Mender
    start: float = math.inf
    next_frame: int = 0
    ended: bool = False
    frame_of: dict[tuple[int, int], int] = field(default_factory=dict)  # by SSRC and sequence


class Receiver:
    def __init__(self, scenario: Scenario) -> None:
        """A scenario that names no scheme takes the one that the sender announces."""
        self.scenario = scenario
        self.counts = ReceiverCounts()
        self.late_frames: set[int] = set()  # with a packet that came too late, for the driver
        self.reports: list[bytes] = []  # datagrams for the sender, for the driver to take
        self.refusal: str | None = None  # why the last stream on offer was not joined
        self.last_heard: float | None = None
        self._playout: _Playout | None = None

    @property
    def session(self) -> messages.Session | None:
        return self._playout.session if self._playout else None

    @property
    def video(self) -> VideoFormat:
        assert self._playout
        return self._playout.video

    @property
    def mark(self) -> Mark | None:
        return self._playout.mender.mark if self._playout else None

    def receive(self, now: float, datagram: bytes) -> bytes | None:
        """Returns the reply, if one is owed. Poll first, for the same `now`."""
        self.counts.received += 1
        self.counts.wire_bytes += rtp.wire_bytes(datagram)
        reply = None
        try:
            if messages.is_message(datagram):
                reply = self._on_message(now, messages.parse(datagram))
            else:
                self._on_packet(now, rtp.Packet.parse(datagram))
        except Malformed:
            self.counts.stray += 1
        else:
            self.last_heard = now
        return reply

    def poll(self, now: float) -> Iterator[Shown]:
        """The frames that are due, or that nothing can change any more.

        Until the end is announced, these may run past the sender's last frame; the first
        `counts.frames_sent` are the ones that exist.
        """
        playout = self._playout
        while playout and self.deadline < math.inf:
            if self.deadline > now and not playout.mender.has_all_for(playout.next_frame):
                return
            playout.next_frame += 1
            shown = playout.mender.show(playout.next_frame - 1)
            if self.scenario.sender.feedback and shown.reading:
                report = messages.Feedback(frame=shown.frame, mark_errors=shown.reading.error_rate)
                self.reports.append(messages.pack(report))
            yield shown

    def finish(self) -> Iterator[Shown]:
        """Stop waiting: every frame that is known to have been sent, with what has come of it."""
        if self._playout:
            self._playout.ended = True
            yield from self.poll(math.inf)

    def due(self, frame: int) -> float:
        if self._playout is None:
            return math.inf
        video, scenario = self._playout.video, self.scenario
        # A still's delay starts when it has been sent whole. A sender that hides the next frame
        # has waited for it, which uses up that much of the delay.
        frames = frame + video.still - (scenario.mark.carries == "next")
        seconds = max(
            frames / float(video.fps) + scenario.receiver.delay_ms / 1000, frame / float(video.fps)
        )
        return self._playout.start + seconds + _ROUNDING_S

    @property
    def deadline(self) -> float:
        playout = self._playout
        if playout is None or self.done or (playout.video.still and playout.next_frame):
            return math.inf
        return self.due(playout.next_frame)

    @property
    def done(self) -> bool:
        playout = self._playout
        return bool(playout and playout.ended and playout.next_frame >= self.counts.frames_sent)

    def _on_message(self, now: float, message: messages.Message) -> bytes | None:
        if isinstance(message, messages.Session):
            playout = self._playout = self._playout or self._join(message)
            if message.model_copy(update={"frame": None}) != playout.session:
                raise Malformed("another session")
            if message.frame is None:
                if playout.start < math.inf:
                    raise Malformed("a greeting in mid-stream")
                return messages.pack(messages.Ready())
            self._note_frame(playout, now, message.frame)
            # The heartbeat that was held up least is the best witness of the sender's clock.
            playout.start = min(playout.start, now - float(message.frame / playout.video.fps))
            return None
        playout = self._playout
        if not (isinstance(message, messages.End) and playout):
            raise Malformed("a message that no receiver expects")
        if message.ssrc != playout.session.ssrcs[0]:
            raise Malformed("another session")
        self._note_frame(playout, now, message.frames - 1)
        playout.ended = True
        copies = messages.END_COPIES
        self.counts.packets_sent = message.packets + copies
        own_bytes = copies * rtp.wire_bytes(messages.pack(message))
        self.counts.wire_bytes_sent = message.wire_bytes + own_bytes
        return None

    def _join(self, session: messages.Session) -> _Playout:
        video = video_format(session)
        try:
            scenario = adopt(self.scenario, session.keys)
            buffer = ReorderBuffer(video.grid(scenario.sender.block_side))
            mender = Mender(scenario, session, video, buffer)
        except BadSetting as error:
            self.refusal = str(error)
            raise Malformed("a stream that this receiver cannot use") from None
        self.scenario = scenario
        return _Playout(session.model_copy(update={"frame": None}), video, buffer, mender)

    def _on_packet(self, now: float, packet: rtp.Packet) -> None:
        playout, label = self._playout, packet.label
        if playout is None or label is None:
            raise Malformed("not part of a session")
        frame = rtp.unwrap(label.frame, playout.next_frame, rtp.FRAME_SPAN)
        ssrcs = playout.session.ssrcs
        own = ssrcs[frame % len(ssrcs) if label.kind == rtp.MEDIA else 0]
        if frame < 0 or packet.ssrc != rtp.companion_ssrc(own, label.kind):
            raise Malformed("another session")
        self._note_frame(playout, now, frame)

        identity = packet.ssrc, packet.sequence
        if playout.frame_of.get(identity) == frame:
            self.counts.duplicates += 1
            return
        if frame < playout.buffer.next_frame or now > self.due(frame):
            self.counts.late += 1
            if label.blocks:
                self.late_frames.add(frame)
        else:
            playout.buffer.add(frame, packet, label)
        playout.frame_of[identity] = frame

    def _note_frame(self, playout: _Playout, now: float, frame: int) -> None:
        """Take note that this frame was sent, if that is believable."""
        sent_at = float(frame / playout.video.fps)
        if playout.start == math.inf:
            playout.start = now - sent_at
        if playout.start + sent_at > now + _EARLY_S:
            raise Malformed("a frame from the future")
        if frame >= self.counts.frames_sent:
            if playout.ended:
                raise Malformed("a frame after the end")
            self.counts.frames_sent = frame + 1
