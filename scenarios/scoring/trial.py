"""One stream, coded once and kept in memory, to be sent over many channels on the virtual clock."""

from collections.abc import Iterator, Mapping
from itertools import islice
from statistics import mean
from typing import Any

from ...common.picture import Picture
from ...common.settings.layers import changed
from ...common.settings.scenario import Scenario
from ...receiver.core import Receiver
from ...receiver.decoding.reconstructor import Shown
from ...router.core import Router, RouterCounts
from ...sender.halves import sender_for
from ...sender.interface import replaying
from ...sender.stream import Stream
from ...sender.transport.core import SentFrame
from ..drive.offline import simulate, without_loss
from .quality import mse, psnr


class Trial:
    def __init__(self, scenario: Scenario) -> None:
        self.stream = Stream(scenario)
        self.source = list(self.stream.source)
        self.frames = list(self.stream)
        self.coded = [frame.coded for frame in self.frames]
        # These four tell of the last sending.
        self.wire_bytes, self.wire_kbps = 0, 0.0
        self.routed = RouterCounts()
        self.sent: list[SentFrame] = []

    def send(self, values: Mapping[str, Any]) -> Iterator[Shown]:
        """`values` may change the seed, the channel and the receiver; the stream stays as it is."""
        scenario = changed(self.stream.scenario, values)
        sender, code = sender_for(scenario, self.stream.session), replaying(self.coded)
        if scenario.sender.feedback:  # it codes anew, since the reports change what it sends
            sender, code = self.stream.sender(), self.stream.coder()
        router = Router(scenario)
        for shown in simulate(sender, code, router, Receiver(scenario)):
            if shown.frame < len(self.frames):
                yield shown
        frames_per_s = self.stream.session.fps[0] / self.stream.session.fps[1]
        self.wire_bytes, self.routed, self.sent = (
            sender.counts.wire_bytes,
            router.counts,
            sender.log,
        )
        self.wire_kbps = self.wire_bytes * 8 / 1000 * frames_per_s / len(self.frames)

    def without_loss(self) -> list[Picture]:
        """The pictures as sent: marked and coded."""
        return list(islice(without_loss(self.stream, self.coded), len(self.frames)))

    def psnr_by_frame(self, values: Mapping[str, Any]) -> list[float]:
        return [psnr(mse(self.source[s.frame].y, s.picture.y)) for s in self.send(values)]

    def psnr(self, values: Mapping[str, Any]) -> float:
        """The report's `psnr_y_mean`."""
        return mean(self.psnr_by_frame(values))
