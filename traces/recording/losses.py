"""Telling outages from scattered loss.

Between two packets that arrived lies a *gap*, which holds the packets that were lost in a row, or
none. Under independent loss p, a gap holds k or more with chance p^k. A run that this would hardly
ever give is an outage, and the shorter runs give p.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.patterns import Outage
from .model import Floats, Losses, Series

Flags = NDArray[np.bool_]

_FALSE_OUTAGES = 0.01  # expected in a whole recording: more invents some, fewer misses short ones
# Scattered loss is a mean over at least this much. Less replays the sample's noise, and more hides
# a change.
_WINDOW_S = 5.0
_WINDOW_PACKETS = 400
_SAME_POINTS, _SAME_SHARE = 0.005, 0.05


class Gaps(NamedTuple):
    """The runs of lost packets, in order. Each is given by the times of the packets before and
    after it. Readers make it, and `split` and `outages` take it."""

    starts_s: Floats
    ends_s: Floats
    lost: Floats

    @classmethod
    def between(cls, numbers: Floats, times_s: Floats) -> "Gaps":
        """Find the gaps between the packets that arrived, by their sequence numbers."""
        return cls(times_s[:-1], times_s[1:], np.diff(numbers) - 1)

    def where(self, chosen: Flags) -> "Gaps":
        return Gaps(*(column[chosen] for column in self))


def shortest_outage(lost: Floats) -> int:
    """Return the fewest lost packets in a row that count as an outage. It goes by the runs of one,
    which p (1 - p) of the gaps hold."""
    singles = np.count_nonzero(lost == 1) / max(len(lost), 1)
    if not singles:
        return 2
    loss = (1 - math.sqrt(max(1 - 4 * singles, 0))) / 2
    return max(math.ceil(math.log(_FALSE_OUTAGES / len(lost), loss)), 2)


def split(gaps: Gaps, *, end_s: float, resolution_s: float, first_s: float = math.inf) -> Losses:
    """Split gaps into scattered loss and outages. The packets must be evenly spaced, and none lost
    to the probing itself. `first_s` is as for `outages`."""
    is_outage = gaps.lost >= shortest_outage(gaps.lost)
    found = Losses(
        share=0,
        scattered=scattered(gaps.where(~is_outage), end_s),
        outages=outages(gaps.where(is_outage), first_s),
        resolution_s=resolution_s,
    )
    return _with_share(found, float(gaps.lost.sum() / (gaps.lost.sum() + len(gaps.lost) + 1)))


def is_same_share(first: float, second: float, *, times: float = 1) -> bool:
    """Return whether two shares of loss are too close for a stream to tell them apart. `times`
    widens the margin."""
    return abs(first - second) <= times * (_SAME_POINTS + _SAME_SHARE * max(first, second))


def _with_share(losses: Losses, counted: float) -> Losses:
    """Give losses the share that was counted, unless the packets were sent so unevenly that a
    steady stream would have lost another."""
    timed = losses.chance().mean
    return replace(losses, share=counted if is_same_share(counted, timed) else timed)


def of_probes(
    numbers: Floats, sent_s: Floats, count: int, interval_s: float, waited_s: float = 0.0
) -> Losses:
    """Return the losses of `count` probes, from the numbers and times of those that came. Both
    count from 0. Each probe stands for the interval that follows it. `waited_s` is any
    further time that the sender spent on those that were lost at the end."""
    lost_at_end = count - 1 - numbers[-1]
    end_s = float(sent_s[-1] + (lost_at_end + 1) * interval_s + waited_s)
    # As if one had come before the first and one after the last, which makes gaps of both ends.
    middles_s = np.r_[-interval_s, sent_s, end_s] + interval_s / 2
    gaps = Gaps.between(np.r_[-1.0, numbers, count], middles_s)
    found = split(gaps, end_s=end_s, resolution_s=interval_s, first_s=interval_s)
    return _with_share(found, 1 - len(numbers) / count)


def outages(gaps: Gaps, first_s: float = math.inf) -> list[Outage]:
    """Return an outage for each gap. It begins and ends half-way between a packet that was lost and
    one that came.

    A gap's first lost packet left at most `first_s` after the one before it. That matters for a
    sender that slows down once it loses packets, as Windows' ping does.
    """
    lengths_s = gaps.ends_s - gaps.starts_s
    leads_s = np.minimum(lengths_s / (gaps.lost + 1), first_s)
    tails_s = np.maximum(leads_s, (lengths_s - leads_s) / np.maximum(gaps.lost, 1))
    starts_s, ends_s = gaps.starts_s + leads_s / 2, gaps.ends_s - tails_s / 2
    found: list[Outage] = []
    for start, end in sorted(zip(starts_s, ends_s, strict=True)):
        if found and start <= found[-1][1]:
            earlier_start, earlier_end = found.pop()
            start, end = earlier_start, max(end, earlier_end)
        if end > 0:
            found.append((max(float(start), 0.0), float(end)))
    return found


def scattered(gaps: Gaps, end_s: float) -> Series:
    count = len(gaps.lost)
    if not count:
        return Series.of([0], [0], end_s)
    windows = max(min(count // _WINDOW_PACKETS, int(end_s / _WINDOW_S)), 1)
    firsts = np.arange(windows) * count // windows
    shares = [_share(lost) for lost in np.split(gaps.lost, firsts[1:])]
    return Series.of(gaps.starts_s[firsts], shares, end_s)


def reordered_share(arrivals_s: Floats) -> float:
    """Return the share of packets that a later one overtook, from their arrivals in the order
    sent."""
    earliest_later_s = np.minimum.accumulate(arrivals_s[::-1])[::-1]
    return float(np.mean(arrivals_s > earliest_later_s))


def _share(lost: Floats) -> float:
    return float(lost.sum() / max(lost.sum() + len(lost), 1))
