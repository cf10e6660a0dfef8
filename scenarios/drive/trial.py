"""One stream, coded once and kept in memory, to be sent over many channels on the virtual clock."""

from collections.abc import Iterator, Mapping
from statistics import mean
from typing import Any

from ...common.settings import Scenario, changed
from ...receiver.core import Receiver
from ...receiver.mender import Shown
from ...router.core import Router
from ...sender.core import Sender
from ...sender.stream import Stream
from ..results.quality import mse, psnr
from .offline import simulate


class Trial:
    def __init__(self, scenario: Scenario) -> None:
        self.stream = Stream(scenario)
        self.source = list(self.stream.source)
        self.frames = list(self.stream)
        self.wire_kbps = 0.0  # of the last sending

    def send(self, values: Mapping[str, Any]) -> Iterator[Shown]:
        """`values` may change the seed, the channel and the receiver; the stream stays as it is."""
        scenario = changed(self.stream.scenario, values)
        sender = Sender(self.stream.session, scenario.receiver.delay_ms)
        for shown in simulate(sender, iter(self.frames), Router(scenario), Receiver(scenario)):
            if shown.frame < len(self.frames):
                yield shown
        seconds = float(len(self.frames) / self.stream.source.format.fps)
        self.wire_kbps = sender.counts.wire_bytes * 8 / 1000 / seconds

    def psnr_by_frame(self, values: Mapping[str, Any]) -> list[float]:
        return [psnr(mse(self.source[s.frame].y, s.picture.y)) for s in self.send(values)]

    def psnr(self, values: Mapping[str, Any]) -> float:
        """The report's `psnr_y_mean`."""
        return mean(self.psnr_by_frame(values))
