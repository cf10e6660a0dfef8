"""What the two kinds of incoming stream have in common: our own, and a third party's."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from ...common.settings.layers import changed, given
from ...common.settings.scenario import Scenario
from ...common.timing import timing
from ...common.udp import Address
from ...common.wire import messages, rtcp, rtp
from ..interface import Event, Opened, Progress, video_format
from .clock import PlayoutClock
from .counts import OnMedia, PacketForm, ReceiverCounts
from .ending import Ending
from .feedback import FeedbackSender
from .jitter import JitterBuffer
from .peer import Peer

_MAX_PLANNED_MS = 10_000  # a longer delay is not taken on a sender's word


@dataclass(frozen=True)
class Shared:
    """What `Transport` lends to its stream. Drivers take `events` and `late_frames`."""

    counts: ReceiverCounts
    events: list[Event]
    late_frames: set[int]
    on_media: OnMedia | None
    peer: Peer
    ending: Ending

    def note_late(self, frame: int) -> None:
        """Note that a packet came too late for this frame."""
        self.counts.late += 1
        self.late_frames.add(frame)


class IncomingStream(Protocol):
    """A stream that is being received. `Transport` has one at a time, and hands it whatever comes
    from the sender's address. A method that takes a datagram's content raises Malformed for a
    stray."""

    clock: PlayoutClock
    feedback: FeedbackSender
    joined_at: float  # when the play-out clock was set; infinite until then

    @property
    def opened(self) -> Opened | None:
        """What the picture half was offered, once it has been."""
        ...

    @property
    def due_at(self) -> float:
        """The time at which the next frame falls due by the clock."""
        ...

    @property
    def deadline(self) -> float:
        """The time at which the next frame or reply is due."""
        ...

    @property
    def needs_polling(self) -> bool:
        """Whether packets wait by times that `deadline` does not tell."""
        ...

    @property
    def done(self) -> bool:
        """Whether the stream has ended, and its last frame has fallen due."""
        ...

    def on_packet(self, now: float, datagram: bytes) -> None: ...

    def on_rtcp(self, now: float, parts: Iterable[rtcp.Part]) -> None: ...

    def on_message(self, now: float, message: messages.Message, source: Address | None) -> None: ...

    def on_accepted(self, now: float) -> None:
        """Note that the picture half has taken the stream, and loaded its parts."""

    def on_shown(self, now: float, shown: Progress) -> None: ...

    def poll(self, now: float) -> None:
        """Give the picture half what is due. With `now` infinite, that is all there is."""

    def send_due(self, now: float) -> None:
        """Send the replies that are due."""

    def abandon(self) -> None:
        """Give up what is held, since another stream takes this one's place."""

    def take_completions(self) -> list[tuple[int, float]]:
        """Remove and return the frames that have become complete, each with the time."""
        return []

    def notes(self) -> list[str]:
        """Tell the report's reader what was assumed of the stream, or left unused."""
        return []


def offer(scenario: Scenario, session: messages.Session) -> Opened:
    """Make the event that offers our own stream to the picture half. A third party's adds to it.

    A receiver that was given no play-out delay takes the one that a sender of whole frames planned
    for, since its own default would leave that stream too little time.
    """
    if session.codec and "receiver.delay_ms" not in given(scenario):
        taken_ms = session.lookahead_ms if session.held else 0  # another's encoder takes none
        planned_ms = min(round(taken_ms + session.buffer_ms), _MAX_PLANNED_MS)
        scenario = changed(scenario, {"receiver.delay_ms": planned_ms})
    has_fec = scenario.parity.code != "none"
    waits_ms = buffer_ms(scenario, session)
    _, ahead = timing(waits_ms, frame_interval_s(session), burst_pacing=has_fec)
    video, codec = video_format(session), session.codec or "h264"
    return Opened(scenario, session, video, ahead + session.reorder, third_party=False, codec=codec)


def buffer_ms(scenario: Scenario, session: messages.Session) -> float:
    """Return for how long a packet is waited for: the play-out delay, less the encoder's
    look-ahead. A sender that was told of a longer delay than this receiver cannot take more of it
    than it meant to."""
    delay_ms = scenario.receiver.delay_ms
    if not session.held:
        return delay_ms
    return max(delay_ms - session.lookahead_ms, min(delay_ms, session.buffer_ms))


def frame_interval_s(session: messages.Session) -> float:
    frames, seconds = session.fps
    return seconds / frames


class Tally:
    """Counts each media packet once, by the form in which it first came, and tells the feedback
    and the driver of it. Each kind of stream has one."""

    def __init__(self, shared: Shared, jitter: JitterBuffer, feedback: FeedbackSender) -> None:
        self._counts = shared.counts
        self._on_media = shared.on_media
        self._jitter = jitter
        self._feedback = feedback

    def add(
        self, now: float, packet: rtp.Packet, frame: float, form: PacketForm, *, late: bool
    ) -> bool:
        """Count a packet. Return False if it has come before, in whatever form."""
        is_first = self._jitter.is_new_in_any_form(packet)
        is_original = form is PacketForm.ORIGINAL
        if is_first or is_original:
            self._feedback.on_media(now, packet, frame, form)
        if not is_first:
            return False
        if is_original:
            self._feedback.on_first_original(now, frame)
        if self._on_media:
            self._on_media(packet, form, late)
        if is_original:
            self._counts.originals += 1
        elif late:
            self._counts.repaired_late += 1
        elif form is PacketForm.FEC:
            self._counts.by_fec += 1
        else:
            self._counts.by_retransmission += 1
        return True
