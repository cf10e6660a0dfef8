"""How a sender acts on what comes back. `Control` alone answers NACKs as libwebrtc does."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...common.wire import rtcp
from ...common.wire.messages import FrameReport
from .packetizer import PacketizedFrame
from .reports import RoundTrip
from .retransmit import Sent

_MARGIN_S = 0.25  # for coding ahead, and for a busy host


class Steering(NamedTuple):
    key: bool = False
    copies: int = 1
    gop: int | None = None
    unheard: bool = False  # it is chosen without feedback
    fec: tuple[float, int] | None = None  # a new share of the bytes, and a new packet size


class Reports:
    """Reports on single frames, each of which takes effect `lag_frames` after its frame."""

    def __init__(self, lag_frames: int = 0) -> None:
        self.lag_frames = lag_frames
        self._heard: deque[FrameReport] = deque(maxlen=1000)

    def hear(self, report: FrameReport) -> None:
        self._heard.append(report)

    def due(self, frame: int) -> Iterator[FrameReport]:
        while self._heard and self._heard[0].frame + self.lag_frames <= frame:
            yield self._heard.popleft()


def fixed_lag(round_trip_s: float, fps: float) -> int:
    """For a sender that is not causal. As long as reports come within this many frames, a live
    run codes the same stream as an offline one."""
    return math.ceil((round_trip_s + _MARGIN_S) * fps) + 1


class Control:
    """Adapts a stream to its receiver. `Sender` calls it, with times from the stream's start."""

    def __init__(self, reports: Reports | None = None) -> None:
        self.reports = reports or Reports()
        self.hold_until = -math.inf  # no packet of a new frame leaves before this
        self.wants_probe = False
        # On a link that queues: when the newest packet known to have arrived was sent.
        self.delivered_until: float | None = None

    def steer(self, frame: int, last: PacketizedFrame | None) -> Steering:
        """Before each frame is coded. `last` is the one before it."""
        return Steering()

    def on_sent(self, sent: Sent, kind: int) -> None:
        """A packet has left for the first time."""

    def on_key_request(self) -> None:
        """One was granted, so all that was sent before it is given up."""

    def resend(
        self, now: float, trip: RoundTrip, nacked: Sequence[Sent], block: rtcp.Reception | None
    ) -> Iterable[Sent]:
        """RTCP has come: which packets to send again. None goes twice within a round trip."""
        return (sent for sent in nacked if not sent.copies or now - sent.last_at >= trip.seconds)
