"""What one train tells of the slowest link.

A train that is faster than the link builds a queue. While a packet waits there, the time from the
arrival before to its own is the link's work on it, so those times give the rate. What a token
bucket lets through at once comes before any queue, and does not count. If the wait stops growing
and packets go missing instead, the queue is full. A policer has no queue, and only drops.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..traces.recording.model import Floats

_LEAST_PACKETS = 6
_LEAST_MARGIN_S = 0.003  # what timers add to a delay on a calm host
_LEAST_BUSY_S, _LEAST_BUSY_GAPS = 0.04, 5  # fewer give a rate that is mostly jitter
_STRETCH = 1.07  # of the train, by a link that limits it: less takes jitter for a limit
_FULL_SHARE = 0.85  # of the longest wait, from which the queue may be full
_EXCESS_LOSS = 0.1  # over the path's own, for an overflow: less takes large packets' loss for one
# A silence this long is an outage or a stall, and not a link that sends in bunches.
LEAST_BREAK_S = 0.04
_BREAK_GAPS = 4  # and this many of the usual gaps, which are long on a slow link


class Packets(NamedTuple):
    """Holds the packets of one direction that came, in the order sent, for `analysis.py`. Their two
    times may be by different clocks."""

    numbers: Floats
    sent_s: Floats
    arrived_s: Floats
    sizes: Floats  # on the wire
    trains: Floats  # 0 for a probe

    @classmethod
    def of(cls, rows: Floats) -> Self:
        """Make packets from rows in any order, with any duplicates."""
        _, firsts = np.unique(rows[:, 0], return_index=True)
        return cls(*rows[firsts].T)

    def part(self, which: slice | NDArray[Any]) -> Self:
        return self._make(column[which] for column in self)

    @property
    def delays_s(self) -> Floats:
        return self.arrived_s - self.sent_s


class Quiet(NamedTuple):
    """The path as the probes before a train found it."""

    floor_s: float  # their least delay
    margin_s: float  # a delay that is so much longer is a queue's
    loss: float  # in short runs

    @classmethod
    def of(cls, probes: Packets) -> Self:
        floor_s = float(probes.delays_s.min())
        spread_s = float(np.median(probes.delays_s)) - floor_s
        lost = np.diff(probes.numbers) - 1
        lost = lost[np.diff(probes.sent_s) < _BREAK_GAPS * LEAST_BREAK_S / 2]
        loss = lost.sum() / max(lost.sum() + len(lost), 1)
        return cls(floor_s, 2 * spread_s + _LEAST_MARGIN_S, float(loss))


@dataclass(frozen=True)
class Train:
    """Holds what one train showed of the link, with rates in bytes a second. `examine` makes it for
    the planner and `rates.py`."""

    start_s: float  # when its first packet was sent
    duration_s: float  # of sending
    offered: float
    limited: bool  # the link was slower than that
    delivered: float  # while it was the limit
    with_lost: float  # the same, if the path's losses took their share of the link
    overflowed: bool
    queued: bool  # else the link only dropped, or was no limit
    stalled: bool  # and so tells no rate
    longest_wait_s: float
    full_wait_s: float  # the usual wait, once the queue was at its longest
    service_s: float  # the link's time for a packet
    head_start_s: float  # by which its packets came before the link's rate could have brought them
    # For the packets that the path lost from a queue: their time on the link, had they used it; and
    # the time for which it then delivered nothing.
    lost_service_s: float
    lost_idle_s: float


def examine(packets: Packets, quiet: Quiet) -> Train | None:
    """Return what a train's packets show of the link, or None if too few of them came."""
    if len(packets.numbers) < _LEAST_PACKETS or not packets.sent_s[-1] > packets.sent_s[0]:
        return None
    size, sent_s = float(packets.sizes[0]), packets.sent_s
    arrived_s = np.sort(packets.arrived_s)  # as they left the link, before any reordering
    waits_s = arrived_s - sent_s - quiet.floor_s
    gaps_s, sent_gaps_s, lost = np.diff(arrived_s), np.diff(sent_s), np.diff(packets.numbers) - 1
    duration_s = float(sent_s[-1] - sent_s[0])
    offered = size * (packets.numbers[-1] - packets.numbers[0]) / duration_s

    outage = (lost > 0) & (sent_gaps_s > _break_s(sent_gaps_s))
    stall = ~outage & (gaps_s - sent_gaps_s > 2 * _break_s(gaps_s))
    busy = ~outage & (waits_s[:-1] > quiet.margin_s + sent_gaps_s)
    queued = bool(busy.sum() >= _LEAST_BUSY_GAPS and gaps_s[busy].sum() >= _LEAST_BUSY_S)

    order = np.arange(len(gaps_s))
    longest_wait_s = float(waits_s.max())
    if queued:
        full_from = np.argmax(waits_s >= _FULL_SHARE * longest_wait_s - gaps_s[busy].mean())
    else:
        full_from = 2 * len(gaps_s) // 3  # by when a policer's bucket is empty
    at_its_longest = ~outage & (order >= full_from)
    overflowed = _is_beyond_chance(lost[at_its_longest], quiet.loss)
    stretched = queued and gaps_s[busy].sum() > _STRETCH * sent_gaps_s[busy].sum()
    limited = bool(overflowed or stretched)

    timed = (busy if queued else at_its_longest) if limited else ~outage
    span_s = float(gaps_s[timed].sum())
    if not span_s > 0:
        return None
    delivered = size * timed.sum() / span_s
    with_lost = size * (timed.sum() + lost[timed].sum()) / span_s
    if overflowed:
        with_lost = delivered / (1 - quiet.loss)

    first = int(np.argmax(timed))
    in_queue = (waits_s[:-1] > quiet.margin_s) & (waits_s[1:] > quiet.margin_s)
    from_queue = in_queue & (lost > 0) & (order < full_from if overflowed else True)
    service_s = float(gaps_s[whole].mean()) if (whole := timed & (lost == 0)).any() else 0.0
    return Train(
        start_s=float(sent_s[0]),
        duration_s=duration_s,
        offered=float(offered),
        limited=limited,
        delivered=float(delivered),
        with_lost=float(with_lost),
        overflowed=overflowed,
        queued=queued and limited,
        stalled=bool(stall.any()),
        longest_wait_s=longest_wait_s,
        full_wait_s=float(np.median(waits_s[full_from:])) - (quiet.margin_s - _LEAST_MARGIN_S) / 2,
        service_s=size / delivered,
        head_start_s=(first + 1) * size / delivered
        - (arrived_s[first] - quiet.floor_s - sent_s[0]),
        lost_service_s=float(lost[from_queue].sum() * service_s),
        lost_idle_s=float((gaps_s[from_queue] - service_s).sum()),
    )


def _break_s(gaps_s: Floats) -> float:
    return max(_BREAK_GAPS * float(np.median(gaps_s[len(gaps_s) // 2 :])), LEAST_BREAK_S)


def _is_beyond_chance(lost: Floats, loss: float) -> bool:
    count = lost.sum() + len(lost)
    deviation = math.sqrt(count * loss * (1 - loss))
    return bool(lost.sum() > count * loss + max(3 * deviation + 1.5, count * _EXCESS_LOSS))
