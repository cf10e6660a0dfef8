"""The receiver's transport half, without I/O: it is handed the time and datagrams.

`Transport` turns strays away, and hands the rest to one `IncomingStream`. That is a
`ThirdPartyStream` at first, and an `OwnStream` if a session message comes before any video does.
The stream leaves `events` for the picture half, and datagrams for the sender in `outbox`. A packet
that comes after its frame is due is not used for that frame.
"""

import math

from ..common.errors import BadSetting, Malformed
from ..common.settings.scenario import Scenario
from ..common.settings.session_keys import adopt
from ..common.udp import Address
from ..common.wire import bonding, messages, rtcp, rtp
from ..common.wire.sdp import Described
from .interface import Answer, Event, Missed, News, Opened
from .third_party.bare import BareStreams
from .third_party.stream import ThirdPartyStream
from .transport.clock import PlayoutClock
from .transport.counts import OnMedia, ReceiverCounts
from .transport.ending import Ending
from .transport.incoming import IncomingStream, Shared, offer
from .transport.links import Links
from .transport.own_stream import OwnStream, without_frame
from .transport.peer import Outbox, Peer


class Transport:
    """The receiver's transport half, which holds one incoming stream. A driver calls `receive` with
    each datagram, `poll` by the `deadline`, and `hear` with the picture half's news. After each it
    takes what is in `events`, `outbox` and `late_frames`."""

    def __init__(
        self,
        scenario: Scenario,
        described: Described | None,
        from_file: bool,
        on_media: OnMedia | None = None,
    ) -> None:
        self.counts = ReceiverCounts()
        self.events: list[Event] = []
        self.outbox: Outbox = []
        self.late_frames: set[int] = set()  # with a packet that came too late
        self.refusal: str | None = None  # why the last stream on offer was not joined
        self.ambiguity: str | None = None  # what came, where it was nearly a stream
        self.bare = BareStreams()  # what came in place of RTP
        self._scenario = scenario
        self._described = described
        self._from_file = from_file
        self._on_media = on_media
        self._listen_anew()

    def _listen_anew(self) -> None:
        self.accepted = False  # by the picture half
        self.counts.frames_sent = 0
        self.counts.frames_skipped = 0
        self._peer = Peer(self.outbox, self.counts)
        self._ending = Ending(self.counts)
        self._shared = Shared(
            self.counts, self.events, self.late_frames, self._on_media, self._peer, self._ending
        )
        self._incoming: IncomingStream = ThirdPartyStream(
            self._scenario,
            self._described,
            self._shared,
            from_file=self._from_file,
            on_no_video=self._on_no_video,
        )

    def receive(self, now: float, datagram: bytes, source: Address | None = None) -> bool:
        """Take a datagram. Return False if it is a stray."""
        if now >= self._incoming.due_at:
            self.poll(now)
        self.counts.received += 1
        self.counts.wire_bytes += rtp.wire_bytes(datagram)
        stream = self.stream
        if stream is None:
            self.bare.add(datagram)
        elsewhere = stream is not None and not self._peer.is_at(source)
        try:
            self._take(now, datagram, source, elsewhere)
        except Malformed:
            self.counts.stray += 1
            if elsewhere or self.stream is None:
                self.counts.from_elsewhere += 1
            return False
        self._peer.heard(now, source)
        if self._incoming.feedback.is_prompt:
            self._incoming.send_due(now)
        return True

    def poll(self, now: float) -> None:
        """Do what is due. With `now` infinite, stop waiting: every frame that is known to have been
        sent is due."""
        self._incoming.poll(now)
        if now == math.inf:
            self._ending.reached = True
        else:
            self._incoming.send_due(now)

    def hear(self, now: float, news: News) -> None:
        if isinstance(news, Answer):
            self._on_answer(now, news)
        elif isinstance(news, Missed):
            self._shared.note_late(news.frame)
        else:
            self._incoming.on_shown(now, news)
        if now < math.inf:
            self._incoming.send_due(now)

    def end_at(self, frames: int) -> None:
        """End the stream, for a driver that knows how many frames were sent."""
        self._ending.declare(frames)

    def assume_end(self) -> bool:
        """End a long silent stream if it was nearly over, so that only the word of its end may be
        lost. Return whether it has ended."""
        if stream := self.stream:
            self._ending.assume_if_near(stream.session.expected_frames, self.clock.interval_s)
        return self._ending.reached

    def take_completions(self) -> list[tuple[int, float]]:
        """Remove and return the frames that have become complete, each with the time."""
        return self._incoming.take_completions()

    @property
    def stream(self) -> Opened | None:
        return self._incoming.opened

    @property
    def clock(self) -> PlayoutClock:
        """The play-out clock of the present stream."""
        return self._incoming.clock

    @property
    def joined_at(self) -> float:
        return self._incoming.joined_at

    @property
    def last_heard(self) -> float | None:
        return self._peer.last_heard

    @property
    def deadline(self) -> float:
        return self._incoming.deadline

    @property
    def needs_polling(self) -> bool:
        """Whether packets wait by times that `deadline` does not tell, as a third party's do."""
        return self._incoming.needs_polling

    @property
    def done(self) -> bool:
        return self._incoming.done

    @property
    def notes(self) -> list[str]:
        """What was assumed of a third party's stream or left unused, for the report's reader."""
        return self._incoming.notes()

    def _take(self, now: float, datagram: bytes, source: Address | None, elsewhere: bool) -> None:
        """Hand a datagram to the stream. Raises Malformed for a stray."""
        sealed = bonding.parse(datagram) if bonding.is_sealed(datagram) else None
        if sealed:
            datagram = sealed.content
        message = messages.parse(datagram) if messages.is_message(datagram) else None
        if message is not None and self._is_other_handshake(message):
            self._peer.send_to(source, messages.Nobody())  # told that, another sender waits
            raise Malformed("another sender's handshake")
        if sealed:
            if not self._take_link_header(now, sealed, message, source):
                return
        elif self._peer.links or (elsewhere and not self._peer.may_move(now, message)):
            raise Malformed("from another address")
        if rtcp.is_rtcp(datagram):
            self._incoming.on_rtcp(now, rtcp.parse(datagram))
        elif message is None:
            self._incoming.on_packet(now, datagram)
        else:
            if isinstance(message, messages.Session) and self.stream is None:
                self._join(without_frame(message))
            self._incoming.on_message(now, message, source)
            self._peer.proved(source)

    def _take_link_header(
        self,
        now: float,
        sealed: bonding.Sealed,
        message: messages.Message | None,
        source: Address | None,
    ) -> bool:
        """Check and note the header of a datagram on one of several links. A session message's own
        header opens the session. Return whether the content is for the stream."""
        if self.stream is None and isinstance(message, messages.Session):
            links = Links(message.nonce)
            links.hear(now, sealed, source)
            self._join(without_frame(message), links)
        elif self._peer.links:
            self._peer.links.hear(now, sealed, source)
        else:
            raise Malformed("a link of another session")
        is_handshake = isinstance(message, messages.Session) and message.frame is None
        if self.clock.start < math.inf:
            self._incoming.feedback.on_link_arrival(now, sealed.link, sealed.number)
            if is_handshake:  # a slow link's copy of one that was answered
                return False
        return bool(sealed.content)

    def _is_other_handshake(self, message: messages.Message) -> bool:
        if not isinstance(message, messages.Session) or message.frame is not None:
            return False
        return self.stream is not None and message != self.stream.session

    def _join(self, session: messages.Session, links: Links | None = None) -> None:
        try:
            scenario = adopt(self._scenario, session.keys)
        except BadSetting as error:
            self.refusal = str(error)
            raise Malformed("a stream that this receiver cannot use") from None
        self._incoming.abandon()
        self._peer.links = links
        opened = offer(scenario, session)
        self._incoming = OwnStream(opened, self._shared)
        self.events.append(opened)

    def _on_answer(self, now: float, answer: Answer) -> None:
        self.refusal = answer.refusal
        if answer.accepted:
            self.accepted = True
            self._incoming.on_accepted(now)
        else:
            self.counts.stray += 1
            self._listen_anew()

    def _on_no_video(self, ambiguity: str | None) -> None:
        self.ambiguity = ambiguity
        self._listen_anew()
