"""A link's loss or its rate, from an iperf3 transfer over UDP.

A test below the link's rate shows the path's loss. A test above it, a flood, shows the rate, and
its loss is only overflow. The log does not say which it was, so that is judged from how it lost.
"""

import math
from enum import Enum, auto

import numpy as np

from ...common.errors import BadInput
from ...common.patterns import Outage
from ...common.units import BYTES_PER_KBIT
from ..checks import Tally, Totals, way_out
from ..recording import counts
from ..recording.counts import Counts
from ..recording.losses import Flags
from ..recording.model import Delay, Floats, Losses, Rate, Series, Way
from ..steps import LIMITS
from .iperf_tests import Row, Transfer

# Where nothing else decides: few tests overshoot by less than the first, and few paths lose more
# than the second. None that carries video loses the third.
_PLAUSIBLE_LOSS, _IMPLAUSIBLE_LOSS, _SURE_FLOOD = 0.1, 0.35, 0.5
_LEAST_ROWS = 5  # whose spread means anything
_CHANCE_SPREADS = 0.25, 3.0  # times the variance of independent loss; 1 test in 100 is outside
_IN_FLIGHT_S = 0.5  # of packets, which a receiver may miss as the test ends
_ROUNDING = 0.01  # of two rates in text
_LEAST_UP_SHARE = 0.1  # of a row: in less, a few packets would make a spike of rate
_STALL_STEP_S = 0.05


class _Pattern(Enum):
    """How a transfer's losses are spread over its rows."""

    CHANCE = auto()  # as by independent loss
    OVERFLOW = auto()  # few while a queue filled, and then the same in each row
    UNCLEAR = auto()


def read(transfer: Transfer, notes: list[str]) -> tuple[Way, Tally]:
    """Return what a transfer tells of its direction, or raise BadInput."""
    if transfer.rows_are_received and np.nansum(transfer.rows.packets) > 0:
        return _from_rows(transfer, notes)
    return _from_totals(transfer, notes)


def _from_rows(transfer: Transfer, notes: list[str]) -> tuple[Way, Tally]:
    rows = transfer.rows
    lost, packets = np.nan_to_num(rows.lost), np.nan_to_num(rows.packets).clip(0)
    durations_s, sizes_bytes = rows.durations_s, rows.bytes_per_s * rows.durations_s
    counted = max(lost.sum(), 0)
    lost = counts.without_overtaken(lost, packets - lost, transfer.overtaken)
    unseen = math.inf
    if transfer.sent and transfer.sent.packets > 0 and transfer.is_whole:
        unseen = max(transfer.sent.packets - packets.sum(), 0)
    placed = counts.placed(Counts(durations_s, packets, np.minimum(lost, packets)), unseen)
    starts_s, end_s = np.cumsum(np.r_[0, durations_s])[:-1], placed.losses.scattered.end_s
    series = Series.of(starts_s[starts_s < end_s], rows.bytes_per_s[starts_s < end_s], end_s)

    length_s = float(durations_s.sum())
    read = Totals(packets.sum(), counted, length_s, sizes_bytes.sum() / length_s)
    # Some versions give the sender's count as the total, or count omitted seconds in it.
    slack = _IN_FLIGHT_S * packets.sum() / length_s + placed.lost_at_end
    tally = Tally(read, _stated(transfer), slack)

    usual = placed.ordinary & (durations_s > np.median(durations_s) / 2)
    if not usual.any():
        usual = packets > 0
    share = float(np.median(lost[usual] / packets[usual]))
    gap_s = float(durations_s[usual].sum() / packets[usual].sum()) * transfer.setup.streams
    jitter_s = float(np.median(rows.jitters_s[usual]))
    pattern = _pattern(lost, packets, usual, share)
    if _is_flood(share, jitter_s / gap_s, series.mean, pattern):
        return _flooded(_dead_in(series, placed.losses), lost.sum() / packets.sum(), notes), tally
    delay = _delay(placed.stalls, end_s)
    return Way(delay, placed.losses, Rate(series, at_least=True)), tally


def _stated(transfer: Transfer) -> Totals:
    """Return the totals that a receiver's rows must give. An unmarked total has the sender's rate,
    or none."""
    total = transfer.received or transfer.total
    if not (total and transfer.is_whole):
        return Totals()
    stated = Totals(seconds=total.duration_s)
    if transfer.received and transfer.received.bytes_per_s:
        stated = stated._replace(bytes_per_s=transfer.received.bytes_per_s)
    if total.packets > 0 and not math.isnan(total.lost) and not transfer.has_omitted:
        stated = stated._replace(packets=total.packets, lost=max(total.lost, 0))
    return stated


def _from_totals(transfer: Transfer, notes: list[str]) -> tuple[Way, Tally]:
    came = _came(transfer)
    share = float(np.clip(came.lost / came.packets, 0, 1)) if came.packets > 0 else 0.0
    sent, tally = transfer.sent, Tally(Totals(), Totals())
    length_s = came.duration_s
    if sent and sent.size_bytes and sent.duration_s > 0:
        # The receiver does not count what was lost after the last packet that came.
        missing = 1 - came.bytes_per_s * came.duration_s / (sent.bytes_per_s * sent.duration_s or 1)
        if missing > share + _ROUNDING + _IN_FLIGHT_S / sent.duration_s:
            share = missing
        if transfer.is_whole:
            rows = transfer.rows
            rows_s = float(rows.durations_s.sum())
            size_bytes = float(rows.bytes_per_s @ rows.durations_s)
            read = Totals(seconds=rows_s, bytes_per_s=size_bytes / rows_s)
            tally = Tally(read, Totals(seconds=sent.duration_s, bytes_per_s=sent.bytes_per_s))
    series = Series.of([0], [came.bytes_per_s], length_s)
    gap_s = length_s / came.packets * transfer.setup.streams if came.packets > 0 else math.nan
    is_flood = _is_flood(share, came.jitter_s / gap_s, series.mean, _Pattern.UNCLEAR)
    notes.append(
        "Of what came, iperf3's sender has only the totals. --get-server-output adds each second."
    )
    if is_flood:
        return _flooded(series, share, notes), tally
    losses = Losses(share, Series.of([0], [share], length_s), None, length_s)
    return Way(losses=losses, rate=Rate(series, at_least=True)), tally


def _came(transfer: Transfer) -> Row:
    """Return the receiver's total. An unmarked one has its counts, but the sender's rate."""
    came = transfer.received
    if not came and (total := transfer.total) and total.packets > 0 and not math.isnan(total.lost):
        total = total._replace(lost=total.lost - transfer.overtaken)
        share = float(np.clip(total.lost / total.packets, 0, 1))
        came = total._replace(bytes_per_s=total.bytes_per_s * (1 - share))
    if not (came and came.bytes_per_s and came.duration_s > 0):
        raise BadInput(
            f"tells only what iperf3 sent; give the log of the end that received{way_out('iperf3')}"
        )
    return came


def _is_flood(share: float, jitter: float, bytes_per_s: float, pattern: _Pattern) -> bool:
    """Return whether a usual loss of `share` is overflow, or raise BadInput if that is open.
    `jitter` is in times between packets."""
    if share >= _SURE_FLOOD:
        return True
    # In a full queue, each packet waits longer than the last until one is dropped. This is the
    # mean of those steps.
    if share <= 0 or jitter < share * (1 - 2 * share) / (1 - share) ** 2:
        return False
    if pattern is not _Pattern.UNCLEAR:
        return pattern is _Pattern.OVERFLOW
    if not _PLAUSIBLE_LOSS < share < _IMPLAUSIBLE_LOSS:
        return share >= _IMPLAUSIBLE_LOSS
    kbps = bytes_per_s / BYTES_PER_KBIT
    raise BadInput(
        f"does not show whether its loss of {share:.0%} is the path's own, or that of a flood "
        f"over a link of {kbps:.0f} kbit/s; run iperf3 -u --get-server-output with "
        f"-b {math.ceil(kbps / 2)}K for the loss, or with -b {math.ceil(3 * kbps)}K for the rate"
    )


def _pattern(lost: Floats, packets: Floats, usual: Flags, share: float) -> _Pattern:
    """Judge the spread of the usual rows' losses, against that of independent loss. A queue fills
    at the start and after each outage, so those rows count only from the second with a loss."""
    is_settled, has_lost = np.zeros(len(lost), bool), False
    for row in range(len(lost)):
        is_settled[row] = has_lost and usual[row]
        has_lost = usual[row] and (has_lost or lost[row] > 0)
    if is_settled.sum() < _LEAST_ROWS:
        return _Pattern.UNCLEAR
    mean = float(np.clip(lost[is_settled].sum() / packets[is_settled].sum(), 1e-9, 1 - 1e-9))
    expected = mean * packets[is_settled]
    spread = np.sum((lost[is_settled] - expected) ** 2 / expected / (1 - mean))
    spread /= is_settled.sum() - 1
    if _CHANCE_SPREADS[0] <= spread <= _CHANCE_SPREADS[1]:
        return _Pattern.CHANCE
    filled_first = lost[0] < share * packets[0] - 2
    return _Pattern.OVERFLOW if spread < _CHANCE_SPREADS[0] and filled_first else _Pattern.UNCLEAR


def _dead_in(rate: Series, losses: Losses) -> Series:
    """Return a rate that is 0 in the outages. A row that one cuts has its bytes in the rest."""
    edges_s = np.ravel(
        [each for each in losses.outages or () if np.ptp(each) > losses.resolution_s]
    )
    starts_s = np.union1d(rate.starts_s, edges_s[edges_s < rate.end_s])
    is_up = np.searchsorted(edges_s, starts_s, "right") % 2 == 0
    row = np.searchsorted(rate.starts_s, starts_s, "right") - 1
    up_shares = np.bincount(row, is_up * np.diff(starts_s, append=rate.end_s)) / rate.durations_s
    rates = rate.values / np.maximum(up_shares, _LEAST_UP_SHARE)
    return Series.of(starts_s, np.where(is_up, rates[row], 0), rate.end_s)


def _flooded(series: Series, share: float, notes: list[str]) -> Way:
    notes.append(f"iperf3 flooded the link, so its loss of {share:.0%} is not the path's own.")
    return Way(rate=Rate(series))


def _delay(stalls: list[Outage], end_s: float) -> Delay | None:
    """Return the delay of stalls, in which each packet waits for the stall's end."""
    if not stalls:
        return None
    times_s, waits_s = [0.0], [0.0]
    for start_s, over_s in stalls:
        during_s = np.linspace(
            start_s, over_s, min(int((over_s - start_s) / _STALL_STEP_S), 200) + 2
        )
        times_s += during_s.tolist()
        waits_s += np.minimum(over_s - during_s, LIMITS["delay"][0]).tolist()
    return Delay(Series.of(times_s, waits_s, end_s))
