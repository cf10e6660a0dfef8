"""Why packets go missing: at random, in outages, behind a stall, or from a queue that is full."""

import math

from .filters import FadingRatio

_SILENCE_S = 0.05  # less counts the gaps between frames; more misses short stalls and outages
_SILENCE_MEMORY_S = 30.0  # less forgets what kind of link it is between two silences
_MEMORY_S = 5.0  # of shares lost: less holds too few losses, more is slow to see a change
_LATELY_S = 1.0  # of the present loss and wait: less is noisy, more sees an overload late
_PRIOR_PACKETS = 20  # taken to have arrived: fewer trust the first loss, more are slow to learn
_LONG_WAIT_S = 0.001  # above the mean wait; arrival times are no finer

# From the share of packets that a loss follows, after a long wait and after a short one.
_CHANCE_FACTOR = 1.5  # the first may be this times the second: less takes chance for an overflow
_REORDER_FACTOR = 2  # times the share overtaken, which looks like loss: more hides an overflow
_OVERFLOW_SLOPE = 30.0  # a share of 1 in this beyond those is certain: less reacts late


class Losses:
    """Counts of silences, and shares of packets lost. `Bottleneck` tells it of each packet that
    arrives, and `Drain` and `Standing` read it."""

    def __init__(self) -> None:
        self.stalls = 0.0  # silences that ended in late packets, fading
        self.outages = 0.0  # and those that ended in lost ones
        self._after_long_wait = FadingRatio()  # runs of loss over packets
        self._after_short_wait = FadingRatio()
        self._overtaken = FadingRatio()
        self._lost_lately = FadingRatio()
        self._lost_without_queue = FadingRatio()
        self._mean_wait_s = FadingRatio()
        self._last_waited_long = False

    @property
    def overflow(self) -> float:
        """How surely losses follow long waits, from 0 to 1. Random losses do not."""
        after_long = self._after_long_wait.value(prior=_PRIOR_PACKETS)
        by_chance = _CHANCE_FACTOR * self._after_short_wait.value(prior=_PRIOR_PACKETS)
        by_reordering = _REORDER_FACTOR * self._overtaken.value(prior=1)
        return min(max(_OVERFLOW_SLOPE * (after_long - by_chance - by_reordering), 0), 1)

    @property
    def excess(self) -> float:
        """The share lost lately, beyond what is lost when no queue stands."""
        lately = self._lost_lately.value(prior=_PRIOR_PACKETS)
        return lately - self._lost_without_queue.value(prior=_PRIOR_PACKETS)

    def add(
        self,
        *,
        missing: int,
        gap_s: float,
        wait_s: float,
        unexplained_s: float,
        standing: bool,
        overtaken: bool,
    ) -> None:
        """Count a packet that has arrived. The packet came `gap_s` after the last, with `missing`
        ones between them. It waited `wait_s` in all, and the link took `unexplained_s` longer over
        it than its size explains."""
        self._count_silence(missing, gap_s, unexplained_s)
        self._count_by_wait(missing, gap_s, wait_s)
        fading = gap_s / _MEMORY_S
        if overtaken:
            self._overtaken.add(1, 1, fading)
            missing -= 1  # it was counted as missing before
        else:
            self._overtaken.add(0, 1, fading)
        self._lost_lately.add(missing, missing + 1, gap_s / _LATELY_S)
        if not standing:
            self._lost_without_queue.add(missing, missing + 1, fading)

    def _count_silence(self, missing: int, gap_s: float, unexplained_s: float) -> None:
        keep = math.exp(-gap_s / _SILENCE_MEMORY_S)
        self.stalls *= keep
        self.outages *= keep
        if missing:
            if gap_s > _SILENCE_S:
                self.outages += 1
        elif unexplained_s > _SILENCE_S:
            self.stalls += 1

    def _count_by_wait(self, missing: int, gap_s: float, wait_s: float) -> None:
        """File a run of losses under the wait of the packet before it."""
        runs = 1 if missing else 0
        fading = gap_s / _MEMORY_S
        if self._last_waited_long:
            self._after_long_wait.add(runs, 1, fading)
            self._after_short_wait.add(0, 0, fading)
        else:
            self._after_long_wait.add(0, 0, fading)
            self._after_short_wait.add(runs, 1, fading)
        self._mean_wait_s.add(wait_s, 1, gap_s / _LATELY_S)
        self._last_waited_long = wait_s > self._mean_wait_s.value(prior=0) + _LONG_WAIT_S
