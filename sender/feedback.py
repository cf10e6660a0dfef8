"""The receiver's reports, as the coder may use them."""

import math
from collections import deque
from collections.abc import Iterator

from ..common.settings import Scenario
from ..common.wire.messages import Feedback

_MARGIN_S = 0.25  # for coding ahead, and for a busy host


class Reports:
    """A report on frame n takes effect a fixed number of frames later, however early it comes.
    So as long as reports are in time, a live run codes the same stream as an offline one."""

    def __init__(self, scenario: Scenario, fps: float) -> None:
        round_trip_s = (
            scenario.receiver.delay_ms + scenario.channel.delay_ms + scenario.reply.delay_ms
        ) / 1000
        self.lag_frames = math.ceil((round_trip_s + _MARGIN_S) * fps) + 1
        self._heard: deque[Feedback] = deque(maxlen=1000)

    def hear(self, report: Feedback) -> None:
        """May be called from another thread."""
        self._heard.append(report)

    def due(self, frame: int) -> Iterator[Feedback]:
        while self._heard and self._heard[0].frame + self.lag_frames <= frame:
            yield self._heard.popleft()
