"""One stream, coded once and kept in memory, to be sent over many channels on the virtual clock."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import islice
from statistics import mean
from typing import Any

from ...common.picture import Picture
from ...common.settings.layers import changed
from ...common.settings.scenario import Scenario
from ...receiver.core import Receiver
from ...receiver.decoding.reconstructor import Shown
from ...receiver.transport.counts import ReceiverCounts
from ...router.counts import RouterCounts
from ...router.network import Network
from ...scoring.decibels import psnr
from ...scoring.quality import mse
from ...sender.halves import sender_for
from ...sender.interface import CodedFrame, replaying
from ...sender.source import Source, open_source
from ...sender.stream import Stream
from ...sender.transport.counts import SenderCounts
from ...sender.transport.pacer import SentFrame
from ...sender.transport.packetizer import PacketizedFrame
from .offline import simulate, without_loss


class InMemory:
    """A source that has been decoded once and for all."""

    def __init__(self, source: Source) -> None:
        self._pictures = list(source)
        self.format, self.notes = source.format, source.notes
        self.expected_frames = source.expected_frames

    def __iter__(self) -> Iterator[Picture]:
        return iter(self._pictures)


class Trial:
    """Holds a clip, its coded stream, and the counts of its last sending. The papers' experiments
    and the tests send it over one channel after another."""

    def __init__(self, scenario: Scenario, source: InMemory | None = None) -> None:
        """Trials of one clip may share its `source`."""
        self._scenario, self._source = scenario, source or InMemory(open_source(scenario))
        self.stream = Stream(scenario, self._source)
        self.source = list(self._source)
        # These tell of the last sending.
        self.wire_bytes, self.wire_kbps = 0, 0.0
        self.routed, self.counts, self.received = RouterCounts(), SenderCounts(), ReceiverCounts()
        self.sent: list[SentFrame] = []

    @cached_property
    def frames(self) -> list[PacketizedFrame]:
        """The stream's frames, as they would leave if nothing came back."""
        return list(self.stream)

    @cached_property
    def coded(self) -> list[CodedFrame]:
        return [frame.coded for frame in self.frames]

    def send(self, values: Mapping[str, Any]) -> Iterator[Shown]:
        """Send the stream, and yield what the receiver shows.

        `values` may change the seed, the channel and the receiver. The stream stays as it is,
        unless its sender listens.
        """
        scenario, stream, count = (
            changed(self.stream.scenario, values),
            self.stream,
            len(self.source),
        )
        if scenario.sender.listens:
            stream = Stream(changed(self._scenario, values), self._source)
            scenario, sender, code = stream.scenario, stream.sender(), stream.coder()
        else:
            sender, code = sender_for(scenario, stream.session), replaying(self.coded)
        router, receiver = Network(scenario), Receiver(scenario)
        yield from (s for s in simulate(sender, code, router, receiver) if s.frame < count)
        self.routed, self.counts, self.received = router.counts, sender.counts, receiver.counts
        self.wire_bytes, self.sent = sender.counts.wire_bytes, sender.log
        frames_per_s = stream.session.fps[0] / stream.session.fps[1]
        self.wire_kbps = self.wire_bytes * 8 / 1000 * frames_per_s / count

    def without_loss(self) -> list[Picture]:
        """Return the pictures as they were sent: watermarked and coded."""
        return list(islice(without_loss(self.stream, self.coded), len(self.source)))

    def psnr_by_frame(self, values: Mapping[str, Any]) -> list[float]:
        return [psnr(mse(self.source[s.frame].y, s.picture.y)) for s in self.send(values)]

    def psnr(self, values: Mapping[str, Any]) -> float:
        """Send the stream, and return what a report would have as `psnr_y_mean`."""
        return mean(self.psnr_by_frame(values))
