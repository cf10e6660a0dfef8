"""When a router on sockets ends: on request, or by a rule of its own."""

import threading
from dataclasses import dataclass
from typing import Protocol

from ..common.errors import FramemendError
from .stream import StreamTracker

# Of silence after a stream's end message. With less, that message's repeats may find the router
# gone; with more, the user waits.
_AFTER_END_S = 0.3


class EndingRule(Protocol):
    """Decides whether a router should end by itself. `process.serve` asks whenever it holds no
    packet."""

    def is_over(self, stream: StreamTracker, silence_s: float) -> bool:
        """Return whether to end, `silence_s` after the last datagram. Raise FramemendError to end
        in failure."""
        ...


@dataclass(frozen=True)
class UntilStopped:
    """The rule for a router that never ends by itself."""

    def is_over(self, stream: StreamTracker, silence_s: float) -> bool:
        return False


@dataclass(frozen=True)
class AfterOneStream:
    """The rule for a router that ends after one of our streams, and fails after `wait_s` of
    silence."""

    wait_s: float

    def is_over(self, stream: StreamTracker, silence_s: float) -> bool:
        if stream.ended and silence_s > _AFTER_END_S:
            return True
        patience_s = self._patience_s(stream)
        if silence_s > patience_s:
            raise FramemendError(f"the router heard nothing for {patience_s:g} s")
        return False

    def _patience_s(self, stream: StreamTracker) -> float:
        return self.wait_s


class AfterOneStreamOrDeadSender(AfterOneStream):
    """Ends the router after one stream. In mid-stream it fails as soon as the sender must have
    died."""

    def _patience_s(self, stream: StreamTracker) -> float:
        return min(self.wait_s, stream.longest_silence_s)


@dataclass(frozen=True)
class Ending:
    """Holds a driver's way to stop the router, and the router's own rule for ending. The driver
    hands it to `process.serve`."""

    stop: threading.Event
    rule: EndingRule = UntilStopped()
    drain_s: float = 2.0  # after `stop`, for the packets that it holds; the rest are dropped
