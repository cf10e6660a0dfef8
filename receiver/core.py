"""The receiver's two halves, and how one thread drives both."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from ..common.picture import VideoFormat
from ..common.settings.scenario import Scenario
from ..common.udp import Address
from ..common.wire.sdp import Described
from .decoding.largest import largest_format
from .decoding.playback import Playback
from .decoding.reconstructor import Shown
from .interface import Event, Opened
from .transport.counts import OnMedia
from .transport_half import Transport


def final_format(
    transport: Transport, arrivals: Iterable[tuple[float, bytes]]
) -> VideoFormat | None:
    """Play a capture to an unused transport half, and return the format that a third party's
    pictures grow to. Return None for any other stream."""

    def events() -> Iterator[Event]:
        for now, datagram in arrivals:
            transport.poll(now)
            transport.receive(now, datagram)
            yield from transport.events
            transport.events.clear()
        transport.poll(math.inf)
        yield from transport.events

    rest = events()
    first = next(rest, None)
    return largest_format(first, rest) if isinstance(first, Opened) and first.third_party else None


class Receiver:
    """Takes the first stream to come: framemend's, or another program's RTP. Offline drivers call
    `receive` and `poll`; process.py drives its `transport` and `playback` on a thread each."""

    def __init__(
        self,
        scenario: Scenario,
        described: Described | None = None,
        *,
        from_file: bool = False,
        on_media: OnMedia | None = None,
    ) -> None:
        """A scenario that names no scheme takes the sender's. From a file, a third-party stream's
        packets are waited for without limit, and silence ends nothing."""
        self.transport = Transport(scenario, described, from_file, on_media)
        self.playback = Playback()
        self.counts = self.transport.counts
        self._own = scenario
        self._shown: deque[Shown] = deque()
        self._now = 0.0

    @property
    def scenario(self) -> Scenario:
        return self.transport.stream.scenario if self.transport.stream else self._own

    def receive(self, now: float, datagram: bytes, source: Address | None = None) -> None:
        self._now = now
        self.transport.receive(now, datagram, source)
        if not self.transport.accepted:
            self._shown += self._exchange()

    def poll(self, now: float) -> Iterator[Shown]:
        """Yield the frames that are due, or that nothing can change any more.

        Until the end is announced, these may run past the sender's last frame; the first
        `counts.frames_sent` are the ones that exist.
        """
        self._now = now
        self.transport.poll(now)
        while self._shown:
            yield self._shown.popleft()
        yield from self._exchange()

    def finish(self) -> Iterator[Shown]:
        return self.poll(math.inf)

    def _exchange(self) -> Iterator[Shown]:
        transport, playback = self.transport, self.playback
        while transport.events:
            events = transport.events.copy()
            transport.events.clear()
            yield from playback.feed(events)
            while playback.news:
                transport.hear(self._now, playback.news.popleft())
