"""The receiver, without I/O: it is handed the time and datagrams, and hands back pictures.

Frame n is due at  start + n / fps + receiver.delay_ms,  where `start` is when frame 0 would have
arrived had nothing held it up. A packet that comes after its frame is due is not used. A frame
is shown before it is due only when nothing can change it any more, so the pictures depend on
which packets came in time, and not on how fast the host is.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from ..common.errors import BadSetting, Malformed
from ..common.layers import adopt
from ..common.marks.base import Mark
from ..common.picture import VideoFormat
from ..common.settings import Scenario
from ..common.udp import Address
from ..common.wire import messages, rtp
from .mender import Shown
from .playout import Playout

_ROUNDING_S = 1e-6  # so that a packet which comes at the very moment is in time
_MOVE_AFTER_S = 0.3
_SEEN_FRAMES = 64  # a duplicate that comes later than this passes for a late packet
_MAX_FILLED_S = 10  # a receiver that joins sooner than this shows grey for what it missed
_EARLY_S = 10.0  # a packet this far ahead of the sender's clock cannot be the sender's


def video_format(session: messages.Session) -> VideoFormat:
    size, fps = (session.width, session.height), Fraction(*session.fps)
    aspect = Fraction(*session.aspect)
    return VideoFormat(*size, fps, session.matrix, session.layout, session.still, aspect)


@dataclass
class ReceiverCounts:
    received: int = 0  # every datagram, of use or not
    duplicates: int = 0
    late: int = 0
    recovered: int = 0  # not received, but brought back by parity
    stray: int = 0  # damaged, or no part of the session
    from_elsewhere: int = 0  # strays that did not even come from the sender's address
    wire_bytes: int = 0
    frames_skipped: int = 0  # by joining late
    frames_sent: int = 0  # as far as is known here
    packets_sent: int | None = None  # these two are told at the end of the stream
    wire_bytes_sent: int | None = None


class Receiver:
    def __init__(self, scenario: Scenario) -> None:
        """A scenario that names no scheme takes the one that the sender announces."""
        self.scenario = scenario
        self.counts = ReceiverCounts()
        self.late_frames: set[int] = set()  # with a packet that came too late, for the driver
        self.reports: list[bytes] = []  # datagrams for the sender, for the driver to take
        self.refusal: str | None = None  # why the last stream on offer was not joined
        self.puzzle: str | None = None  # what came, where it was nearly a stream
        self.sender: Address | None = None
        self.joined_at = math.inf
        self.last_heard: float | None = None
        self._proven: Address | None = None  # whence the last good message came
        self._playout: Playout | None = None
        self._start = math.inf
        self._ended = False
        self._seen: defaultdict[int, set[int]] = defaultdict(set)  # SSRC and sequence, by frame
        self._shown_damaged: deque[int] = deque(maxlen=64)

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

    def receive(self, now: float, datagram: bytes, source: Address | None = None) -> bytes | None:
        """Returns the reply, if one is owed. Poll first, for the same `now`."""
        self.counts.received += 1
        self.counts.wire_bytes += rtp.wire_bytes(datagram)
        # The sender's address changes when a router is restarted, so another is heard once the old
        # one has been silent for a while. A heartbeat, which bears the session's nonce, takes the
        # session back from an address that has sent none.
        elsewhere = self.session is not None and source != self.sender
        closed = elsewhere and now < (self.last_heard or 0) + _MOVE_AFTER_S
        try:
            if not messages.is_message(datagram):
                if closed:
                    raise Malformed("from another address")
                reply = self._on_packet(now, datagram)
            elif self._is_rival(message := messages.parse(datagram)):
                self.counts.stray += 1
                self.counts.from_elsewhere += elsewhere
                return messages.pack(messages.Nobody())
            elif closed and (
                self.sender == self._proven or not isinstance(message, messages.Session)
            ):
                raise Malformed("from another address")
            else:
                reply = self._on_message(now, message)
                self._proven = source
        except Malformed:
            self.counts.stray += 1
            self.counts.from_elsewhere += elsewhere or self.session is None
            return None
        self.last_heard, self.sender = now, source
        return reply

    def _is_rival(self, message: messages.Message) -> bool:
        """Another sender's greeting. Told that nobody is there, that one waits."""
        greets = isinstance(message, messages.Session) and message.frame is None
        return greets and self.session is not None and message != self.session

    def poll(self, now: float) -> Iterator[Shown]:
        """The frames that are due, or that nothing can change any more.

        Until the end is announced, these may run past the sender's last frame; the first
        `counts.frames_sent` are the ones that exist.
        """
        playout = self._playout
        while playout and self.deadline < math.inf:
            playout.recover()
            self.counts.recovered = playout.recovered
            if self.deadline > now and not playout.mender.has_all_for(playout.next_frame):
                return
            shown = playout.show_next()
            self._seen.pop(shown.frame - _SEEN_FRAMES, None)
            if not shown.intact:
                self._shown_damaged.append(shown.frame)
            if report := playout.report_on(shown):
                self.reports.append(messages.pack(report))
            yield shown

    def work_ahead(self) -> bool:
        """For a driver with time to spare: a step towards frames not yet due, if there is one."""
        playout = self._playout
        return bool(playout and playout.mender.work_ahead(playout.next_frame))

    def finish(self) -> Iterator[Shown]:
        """Stop waiting: every frame that is known to have been sent, with what has come of it."""
        if self._playout:
            self._ended = True
            yield from self.poll(math.inf)

    def due(self, frame: int) -> float:
        if self._playout is None:
            return math.inf
        return self._start + frame * self._playout.interval_s + self._playout.delay_s + _ROUNDING_S

    @property
    def deadline(self) -> float:
        playout = self._playout
        if playout is None or self.done or (playout.video.still and playout.next_frame):
            return math.inf
        return self.due(playout.next_frame)

    @property
    def done(self) -> bool:
        playout = self._playout
        return bool(playout and self._ended and playout.next_frame >= self.counts.frames_sent)

    def _on_message(self, now: float, message: messages.Message) -> bytes | None:
        if isinstance(message, messages.Session):
            playout = self._playout = self._playout or self._join(message)
            if message.model_copy(update={"frame": None}) != playout.session:
                raise Malformed("another session")
            if message.frame is None:
                if self._start < math.inf:
                    raise Malformed("a greeting in mid-stream")
                return messages.pack(messages.Ready())
            self._note_frame(playout, now, message.frame)
            # The heartbeat that was held up least is the best witness of the sender's clock.
            self._start = min(self._start, now - message.frame * playout.interval_s)
            return None
        playout = self._playout
        if not (isinstance(message, messages.End) and playout):
            raise Malformed("a message that no receiver expects")
        if message.ssrc != playout.session.ssrcs[0]:
            raise Malformed("another session")
        self._note_frame(playout, now, message.frames - 1)
        self._ended = True
        copies = messages.END_COPIES
        self.counts.packets_sent = message.packets + copies
        own_bytes = copies * rtp.wire_bytes(messages.pack(message))
        self.counts.wire_bytes_sent = message.wire_bytes + own_bytes
        return None

    def _join(self, session: messages.Session) -> Playout:
        video = video_format(session)
        try:
            scenario = adopt(self.scenario, session.keys)
            playout = Playout(scenario, session.model_copy(update={"frame": None}), video)
        except BadSetting as error:
            self.refusal = str(error)
            raise Malformed("a stream that this receiver cannot use") from None
        self.scenario = scenario
        return playout

    def _on_packet(self, now: float, datagram: bytes) -> None:
        playout, packet = self._playout, rtp.Packet.parse(datagram)
        if playout is None:
            raise Malformed("not part of a session")
        frame, label = playout.frame_of(packet)
        self._note_frame(playout, now, frame)
        identity = packet.ssrc << 16 | packet.sequence
        seen = self._seen[frame] if frame >= playout.next_frame - _SEEN_FRAMES else set[int]()
        if identity in seen:
            self.counts.duplicates += 1
            return

        if label.kind == rtp.PARITY:
            # It is late for the earliest frame that counted on it, if that one needed it.
            waiting = frame - playout.frames_ahead
            is_late = now > self.due(waiting) and waiting in self._shown_damaged
        else:
            waiting = frame
            is_late = frame < playout.closed or now > self.due(frame)
        if is_late:
            self.counts.late += 1
            if label.blocks:
                self.late_frames.add(waiting)
        # Too late for its own frame, it may still help later ones, once that one is out.
        if not (now > self.due(frame) and frame >= playout.next_frame):
            playout.add(frame, packet, label, datagram)
        seen.add(identity)

    def _note_frame(self, playout: Playout, now: float, frame: int) -> None:
        """Take note that this frame was sent, if that is believable."""
        sent_at = frame * playout.interval_s
        if self._start == math.inf:
            self._start, self.joined_at = now - sent_at, now
            if sent_at > _MAX_FILLED_S:
                self.counts.frames_skipped = frame
                playout.skip_to(frame)
        if self._start + sent_at > now + _EARLY_S:
            raise Malformed("a frame from the future")
        if frame >= self.counts.frames_sent:
            if self._ended:
                raise Malformed("a frame after the end")
            self.counts.frames_sent = frame + 1
