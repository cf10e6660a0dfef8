"""A trace whose rate, delay and loss each hold from one time to the next."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate
from operator import mul

from ..common.errors import BadInput
from .base import Trace

# In bytes a second, seconds and fractions, with the words for what is beyond them.
LIMITS = {
    "rate": (12.5e9, "from 0 to 100 Gbit/s"),
    "delay": (60.0, "from 0 to 60 s"),
    "rtt": (120.0, "from 0 to 120 s"),
    "loss": (1.0, "a fraction from 0 to 1, or a percentage"),
    "duration": (1e7, "from 0 to 100 days"),
}
_LEAST_RATE = 1.0  # on average; a slower link would hold a packet for ever


class Steps(Trace):
    """Holds the rows of a trace. The parsers make it, and `Link` and `Path` look times up."""

    def __init__(
        self,
        durations_s: Sequence[float],
        columns: Mapping[str, Sequence[float]],
        notes: Sequence[str] = (),
    ) -> None:
        """Take each row's duration, and `columns` with any of rate, delay (or rtt), reply_delay and
        loss."""
        self.notes = notes
        self.durations_s, self.columns = durations_s, columns
        self._rates = columns.get("rate", ())
        self._losses = columns.get("loss", ())
        self._delays = columns.get("delay") or [rtt / 2 for rtt in columns.get("rtt", ())]
        self._reply_delays = columns.get("reply_delay") or self._delays
        self.has_rate = bool(self._rates)
        self.has_delay = bool(self._delays)
        self.has_loss = any(self._losses)
        self._starts = [*accumulate(durations_s, initial=0.0)]
        self._before = [*accumulate(map(mul, self._rates, durations_s), initial=0.0)]
        self.length_s = self._starts[-1]
        if self.length_s < 1e-6:
            raise BadInput("lasts no time")
        if self.has_rate and self._before[-1] / self._starts[-1] < _LEAST_RATE:
            raise BadInput("has a rate of 0 throughout, so nothing could pass")

    def bytes_before(self, time_s: float) -> float:
        loops, within_s = divmod(time_s, self._starts[-1])
        row = self._row(time_s)
        in_row = (within_s - self._starts[row]) * self._rates[row]
        return loops * self._before[-1] + self._before[row] + in_row

    def time_of(self, carried: float) -> float:
        loops, rest = divmod(carried, self._before[-1])
        if not rest:  # the end of one loop, and not the start of the next
            loops -= 1
            rest = self._before[-1]
        row = bisect_left(self._before, rest) - 1
        in_row_s = (rest - self._before[row]) / self._rates[row]
        return loops * self._starts[-1] + self._starts[row] + in_row_s

    def usual_rate(self, time_s: float) -> float:
        return self._rates[self._row(time_s)] or self._before[-1] / self._starts[-1]

    def delay_s(self, time_s: float) -> float:
        return self._delays[self._row(time_s)] if self._delays else 0.0

    def reply_delay_s(self, time_s: float) -> float:
        return self._reply_delays[self._row(time_s)] if self._delays else 0.0

    def loss(self, time_s: float) -> float:
        return self._losses[self._row(time_s)] if self._losses else 0.0

    def _row(self, time_s: float) -> int:
        return min(bisect_right(self._starts, time_s % self._starts[-1]), len(self._starts) - 1) - 1
