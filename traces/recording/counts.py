"""Losses from a receiver's counts of packets in each interval.

A receiver finds a loss only when a later packet comes. So it counts an outage in the row after it,
or never if the outage lasts to the end, and it counts an overtaken packet as lost until that comes.
Here each loss is moved to the time when its packet was due.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.patterns import Outage
from .losses import Flags
from .model import Floats, Losses, Series

_LEAST_RUN = 8  # packets in a row that make an outage; scattered loss of 30 % rarely takes as many
_LEAST_SILENCE = 0.2  # of a row: a sender's own unevenness is less
_LONG_ROW = 1.5  # times the usual length, where a row ends only when packets come
_LEAST_LAST_OUTAGE_S = 1.0  # a shorter silence at the end is the sender's last word on its way


class Counts(NamedTuple):
    """The rows of one test or connection, as a receiver of a steady stream counts them."""

    durations_s: Floats
    packets: Floats  # by how much the highest sequence number rose
    lost: Floats  # below 0 where late packets came


class Placed(NamedTuple):
    """What `placed` makes of counts."""

    losses: Losses
    ordinary: Flags  # the rows that no outage touched
    stalls: list[Outage]  # silences after which the packets came late
    lost_at_end: float  # which the receiver never counted


def without_overtaken(lost: Floats, came: Floats, overtaken: float) -> Floats:
    """Return each row's losses, less a total of packets that were only overtaken. An outage
    overtakes nothing, so a row that lost more than came takes only a usual part of that total."""
    possible = np.where(lost > came, np.minimum(np.median(lost), came), lost).clip(0)
    return lost - possible * np.clip(overtaken / max(possible.sum(), 1), 0, 1)


def placed(counts: Counts, most_lost_at_end: float = np.inf) -> Placed:
    """Split counts into outages and scattered loss. Some packets must have come."""
    durations_s, packets = counts.durations_s, counts.packets
    # A loss that a later row takes back never was one.
    lost = np.diff(np.minimum.accumulate(np.cumsum(counts.lost)[::-1])[::-1].clip(0), prepend=0)
    edges_s = np.cumsum(np.r_[0, durations_s])
    live = np.flatnonzero(packets > 0)
    row_s = float(np.median(durations_s))
    per_s = _packets_per_s(durations_s, packets, live)
    usual = min(float(np.median(lost[live] / packets[live])), 0.99)

    outages: list[Outage] = []
    stalls: list[Outage] = []
    in_outages = np.zeros(len(lost))
    ordinary = packets > 0
    silent_s = 0.0  # at the start of a row, since the last packet that came
    for row, duration_s in enumerate(durations_s):
        due = silent_s * per_s
        is_gap = due >= _LEAST_RUN and silent_s >= _LEAST_SILENCE * row_s
        extra = (lost[row] - usual * packets[row]) / (1 - usual)
        is_long = duration_s > _LONG_ROW * row_s and extra >= max(packets[row] / 2, _LEAST_RUN)
        start_s = float(edges_s[row] - silent_s)
        if packets[row] and ((is_gap and extra >= due / 2) or is_long):
            end_s = min(max(start_s + extra / per_s, edges_s[row]), edges_s[row + 1])
            outages.append((start_s, float(end_s)))
            in_outages[row], ordinary[row] = extra, False
        elif is_gap and not packets[row - 1] and packets[row] >= duration_s * per_s + due / 2:
            stalls.append((start_s, float(edges_s[row])))
        if packets[row]:
            carried_s = silent_s if in_outages[row] else 0.0
            silent_s = min(max(carried_s + duration_s - packets[row] / per_s, 0), duration_s)
        else:
            silent_s += duration_s

    end_s = float(edges_s[-1])
    last_s = min(silent_s, most_lost_at_end / per_s) if not packets[-1] else 0.0
    if last_s >= _LEAST_LAST_OUTAGE_S and last_s * per_s >= _LEAST_RUN:
        outages.append((end_s - silent_s, end_s - silent_s + last_s))
        end_s = outages[-1][1]
    else:
        last_s, end_s = 0.0, float(edges_s[live[-1] + 1])

    kept = edges_s[:-1] < end_s
    rest = Counts(durations_s[kept], (packets - in_outages)[kept], (lost - in_outages)[kept])
    losses = _losses(rest, _merged(outages), end_s, row_s)
    return Placed(losses, ordinary, stalls, last_s * per_s)


def _packets_per_s(durations_s: Floats, packets: Floats, live: NDArray[np.intp]) -> float:
    """Return the sender's pace. The last row with packets may have fallen silent part-way."""
    until = max(int(live[-1]), int(live[0]) + 1)
    return float(packets[:until].sum() / durations_s[:until].sum())


def _merged(outages: list[Outage]) -> list[Outage]:
    found: list[Outage] = []
    for start_s, end_s in outages:
        if found and start_s <= found[-1][1]:
            found[-1] = found[-1][0], end_s
        else:
            found.append((max(float(start_s), 0.0), float(end_s)))
    return found


def _losses(rest: Counts, outages: list[Outage], end_s: float, row_s: float) -> Losses:
    """Return losses whose scattered part takes the same share of a steady stream as it did of the
    packets that were counted."""
    share = float(np.clip(rest.lost.sum() / max(rest.packets.sum(), 1), 0, 1))
    chances = np.where(rest.packets > 0, rest.lost / np.maximum(rest.packets, 1), share).clip(0, 1)
    starts_s = np.cumsum(np.r_[0, rest.durations_s])[:-1]
    scattered = Series.of(starts_s, chances, end_s)
    losses = Losses(0, scattered, outages or None, row_s)
    down_s = sum(end - start for start, end in outages)
    if (scattered_s := losses.chance().mean * end_s - down_s) > 1e-9:
        chances = np.minimum(chances * share * (end_s - down_s) / scattered_s, 1)
        losses = replace(losses, scattered=replace(scattered, values=chances))
    return replace(losses, share=losses.chance().mean)
