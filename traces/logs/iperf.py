"""What an iperf3 test tells of a path. Its readers of text and JSON fill in `Transfer`s."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...common.errors import BadInput
from ..recording.model import Floats, Losses, Rate, Recording, Series, Way
from .reading import NOTHING_MEASURED

# UDP that loses more than this was sent faster than the link. Less may be either: few paths lose
# so much by themselves, and few tests overshoot by so little.
_FLOOD_LOSS = 0.1
_MET_TARGET = 0.95  # of the rate that TCP was held to
MOST_BITS_PER_S = 100e9


class Row(NamedTuple):
    """One interval of a transfer, as the readers of iperf3's text and JSON find it."""

    start_s: float
    end_s: float
    bits_per_s: float
    lost: float = 0.0  # these two are known to a receiver of UDP
    packets: float = 0.0


@dataclass
class Transfer:
    """One direction of one test, as one of its ends saw it."""

    to_client: bool = False
    is_udp: bool = False
    rows_are_received: bool = False  # else they are what was sent
    target_bits_per_s: float = 0.0  # 0 if there was none, or the log does not say
    received: Row | None = None  # the receiver's total
    rows: "array[float]" = field(default_factory=lambda: array("d"))  # each `Row` in turn

    def add(self, row: Row) -> None:
        if row.end_s > row.start_s:
            self.rows.extend(row)

    @property
    def tells_rate(self) -> bool:
        if self.rows_are_received or not self.is_udp:
            return any(self.rows[2 :: len(Row._fields)])
        return bool(self.received and self.received.bits_per_s and self.received.end_s)


def recording(transfers: Sequence[Transfer]) -> Recording:
    """Make a recording from the transfer that tells most of each direction."""
    usable = [each for each in transfers if each.tells_rate]
    if not usable:
        if any(each.is_udp and any(each.rows[2 :: len(Row._fields)]) for each in transfers):
            raise BadInput("tells only what iperf3 sent; give the log of the end that received")
        raise BadInput(f"{NOTHING_MEASURED}: iperf3 carried no data")
    usable.sort(key=lambda each: (each.rows_are_received, len(each.rows)))
    best = {each.to_client: each for each in usable}
    notes: list[str] = []
    if len(usable) > len(best):
        notes.append("The iperf3 log holds several accounts of a direction. The fullest is used.")
    ways = [_way(best[to_client], notes) for to_client in sorted(best)]
    there, back = ways if len(ways) == 2 else (ways[0], Way())
    is_reversed = False not in best
    if is_reversed:
        notes.append("iperf3 ran in reverse, so its rate is from the server to the client.")
    return Recording("iperf3", there, back, notes=[*dict.fromkeys(notes)], is_reversed=is_reversed)


def _by_the_second(rows: Floats) -> Floats:
    """Regroup the rows by the second. TCP hands data over in blocks, so shorter rows would make a
    steady link seem to stop."""
    durations_s = rows[:, 1] - rows[:, 0]
    middles_s = np.cumsum(durations_s) - durations_s / 2
    _, firsts = np.unique(middles_s.astype(int), return_index=True)
    joined = np.zeros((len(firsts), len(Row._fields)))
    joined[:, 1] = np.add.reduceat(durations_s, firsts)
    joined[:, 2] = np.add.reduceat(rows[:, 2] * durations_s, firsts) / joined[:, 1]
    return joined


def _way(transfer: Transfer, notes: list[str]) -> Way:
    rows = np.asarray(transfer.rows).reshape(-1, len(Row._fields))
    if transfer.is_udp and not transfer.rows_are_received:
        rows = np.array([transfer.received])
        notes.append(
            "iperf3's rows are what it sent. Only its total tells what came, so the rate is one "
            "mean; the server's log has it over time."
        )
    if not transfer.is_udp:
        rows = _by_the_second(rows)
    starts_s, ends_s, bits_per_s, lost, packets = rows.T
    edges_s = np.cumsum(np.r_[0, ends_s - starts_s])

    def series(values: Floats) -> Series:
        return Series.of(edges_s[:-1], values, float(edges_s[-1]))

    if not transfer.is_udp:
        notes.append(
            "The rate is what TCP reached. Loss, a long path or -b may keep that below the link's."
        )
        if transfer.received and transfer.received.bits_per_s:  # a sender's rows count its buffer
            bits_per_s = bits_per_s * transfer.received.bits_per_s / series(bits_per_s).mean
        target = transfer.target_bits_per_s
        held = bool(target and series(bits_per_s).mean > _MET_TARGET * target)
        return Way(rate=Rate(series(bits_per_s / 8), at_least=held))

    share = min(float(lost.sum() / max(packets.sum(), 1)), 1)
    if share > _FLOOD_LOSS:
        notes.append(
            f"iperf3 lost {share:.0%} of its packets. That is taken for the overflow of a flood, "
            "and not for the path's own loss."
        )
        return Way(rate=Rate(series(bits_per_s / 8)))
    if share:
        notes.append(
            f"iperf3's loss of {share:.1%} is taken for the path's own. If it sent slightly faster "
            "than the link, some of that is overflow."
        )
    scattered = series(np.minimum(lost / np.maximum(packets, 1), 1))
    counted = Losses(share, scattered, None, resolution_s=scattered.end_s / len(rows))
    return Way(losses=counted, rate=Rate(series(bits_per_s / 8), at_least=True))
