"""Acting on the receiver's reports."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from ...common.wire.messages import Feedback
from .packetizer import PacketizedFrame

_MARGIN_S = 0.25  # for coding ahead, and for a busy host


class Steering(NamedTuple):
    key: bool = False
    copies: int = 1
    fec: tuple[float, int] | None = None  # a new share of the bytes, and a new packet size


class Control(Protocol):
    """Adapts a stream to what comes back. `Sender` calls it."""

    reports: "Reports"

    def steer(self, frame: int, last: PacketizedFrame | None) -> Steering:
        """Before each frame is coded. `last` is the one before it."""
        ...


class Reports:
    """A report on frame n takes effect a fixed number of frames later, however early it comes.
    So as long as reports are in time, a live run codes the same stream as an offline one."""

    def __init__(self, round_trip_s: float, fps: float) -> None:
        self.lag_frames = math.ceil((round_trip_s + _MARGIN_S) * fps) + 1
        self._heard: deque[Feedback] = deque(maxlen=1000)

    def hear(self, report: Feedback) -> None:
        self._heard.append(report)

    def due(self, frame: int) -> Iterator[Feedback]:
        while self._heard and self._heard[0].frame + self.lag_frames <= frame:
            yield self._heard.popleft()
