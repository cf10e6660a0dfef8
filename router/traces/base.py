"""What a link asks of its trace. Times are in seconds from the trace's start."""

from typing import Protocol


class Trace(Protocol):
    has_rate: bool
    has_delay: bool = False
    has_loss: bool = False

    def bytes_before(self, time_s: float) -> float:
        """That the link could have carried by then."""
        ...

    def time_of(self, carried: float) -> float:
        """When it can have carried this many bytes."""
        ...

    def usual_rate(self, time_s: float) -> float:
        """In bytes a second, and never 0: what a queue's room in time is reckoned by."""
        ...

    def delay_s(self, time_s: float) -> float:
        return 0.0

    def loss(self, time_s: float) -> float:
        return 0.0
