"""Why packets go missing: at random, in outages, behind a stall, or from a queue that is full."""

import math

from .filters import Ratio

_SILENCE_S = 0.05
_EVENT_MEMORY_S, _MEMORY_S, _LATELY_S = 30.0, 5.0, 1.0
_PRIOR_PACKETS = 20
_CHANCE, _SLOPE = 1.5, 30.0


class Losses:
    """`Bottleneck` tells it of each packet that arrives, and how many were missing before it."""

    def __init__(self) -> None:
        self.stalls = self.outages = 0.0  # silences that ended in late packets, and in lost ones
        self._after_long, self._after_short = Ratio(), Ratio()  # runs of loss, by the wait before
        self._lately, self._unqueued, self._wait = Ratio(), Ratio(), Ratio()
        self._overtaken, self._was_long = Ratio(), False

    @property
    def overflow(self) -> float:
        """From 0 to 1: how surely losses follow long waits, which random ones do not."""
        long, short = (each.value(_PRIOR_PACKETS) for each in (self._after_long, self._after_short))
        return min(max(_SLOPE * (long - _CHANCE * short - 2 * self._overtaken.value(1)), 0), 1)

    @property
    def excess(self) -> float:
        """The share lost lately, beyond what is lost when no queue stands."""
        return self._lately.value(_PRIOR_PACKETS) - self._unqueued.value(_PRIOR_PACKETS)

    def add(
        self,
        missing: int,
        gap_s: float,
        wait_s: float,
        unexplained_s: float,
        *,
        standing: bool,
        overtaken: bool,
    ) -> None:
        """The packet came `gap_s` after the last, and waited `wait_s` in all."""
        keep = math.exp(-gap_s / _EVENT_MEMORY_S)
        self.stalls = keep * self.stalls + (unexplained_s > _SILENCE_S and not missing)
        self.outages = keep * self.outages + (gap_s > _SILENCE_S and missing > 0)
        self._after_long.add(self._was_long and missing > 0, self._was_long, gap_s / _MEMORY_S)
        self._after_short.add(
            not self._was_long and missing > 0, not self._was_long, gap_s / _MEMORY_S
        )
        self._overtaken.add(overtaken, 1, gap_s / _MEMORY_S)
        missing -= overtaken  # it was counted as missing before
        self._lately.add(missing, missing + 1, gap_s / _LATELY_S)
        if not standing:
            self._unqueued.add(missing, missing + 1, gap_s / _MEMORY_S)
        self._wait.add(wait_s, 1, gap_s / _LATELY_S)
        self._was_long = wait_s > self._wait.value(0) + 0.001
