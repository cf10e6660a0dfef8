"""The play-out clock: how long a packet is waited for.

Frame n is due at  start + n / fps + receiver.delay_ms,  where `start` is when frame 0 would have
arrived had nothing held it up. Without session messages to tell that, the delay runs from the
arrival of the packet that waits.
"""

import math
from dataclasses import dataclass

_ROUNDING_S = 1e-6  # so that a packet which comes at the very moment is in time


@dataclass
class PlayoutClock:
    """Says when each frame is due. A stream sets it. The jitter buffer, the feedback and the
    drivers read it."""

    delay_s: float
    interval_s: float = 0.0
    start: float = math.inf  # until the first frame is heard of

    def witness(self, now: float, frame: int) -> None:
        """Note that a frame's time has come, which may move the start earlier. The heartbeat that
        was held up least is the best witness of the sender's clock."""
        self.start = min(self.start, now - frame * self.interval_s)

    def due(self, frame: int) -> float:
        return self.after(self.start + frame * self.interval_s)

    def after(self, arrival: float) -> float:
        return arrival + self.delay_s + _ROUNDING_S
