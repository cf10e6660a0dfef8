"""A link's rate from an iperf3 transfer over TCP.

The rows are coarser than they look. iperf3 counts whole blocks, and a sender counts what it put
into its socket, which takes a lot at first and then a lump at a time. So a row shows a change of
rate, or an outage, only where lumps cannot explain it.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common.errors import BadInput
from ..checks import Tally, Totals, way_out
from ..recording.losses import Flags
from ..recording.model import Floats, Losses, Rate, Series, Way
from .iperf_tests import Row, Transfer

_FILLING_ROWS = 2  # the seconds in which a sender fills its buffer
_SENDER_LUMPS = 2  # by which a sender's count strays, as its socket wakes it only now and then
_NEAR_ROWS = 5  # on each side of a silence, which give the rate that it fell short of
_CUT_SHARE = 0.7  # of a usual row: less, beside an outage, is a row that was partly in it
_LEAST_LUMPS = 20  # that a sender must have written for its buffer to be under a tenth
_ROUNDING = 0.006  # of three digits
_OFF_GRID = 0.12  # of a lump, on average; rows of any size are off by 0.25
_MET_TARGET = 0.95  # of the rate that -b held it to
_LAG_S = 0.1  # of a receiver behind a sender that is held back


class _Seconds(NamedTuple):
    """A transfer's rows, regrouped to about a second each."""

    durations_s: Floats
    sizes_bytes: Floats
    resent: Floats


def read(transfer: Transfer, notes: list[str]) -> tuple[Way, Tally]:
    """Return what a transfer tells of its direction, or raise BadInput."""
    received = transfer.received if transfer.received and transfer.received.bytes_per_s else None
    if not transfer.rows.bytes_per_s.any():  # only the totals were kept
        assert received
        series = Series.of([0], [received.bytes_per_s], received.duration_s)
        return Way(rate=Rate(series)), Tally(Totals(), Totals())

    seconds = _by_the_second(transfer)
    durations_s, sizes_bytes = seconds.durations_s, seconds.sizes_bytes
    length_s = float(durations_s.sum())
    own = (received if transfer.rows_are_received else transfer.sent) if transfer.is_whole else None
    tally = Tally(
        Totals(seconds=length_s, bytes_per_s=sizes_bytes.sum() / length_s),
        Totals(seconds=own.duration_s, bytes_per_s=own.bytes_per_s) if own else Totals(),
    )
    slack_bytes = _slack_bytes(transfer, sizes_bytes)
    is_down = _outages(seconds, slack_bytes, is_sender=not transfer.rows_are_received)
    is_held = _is_held(transfer, seconds, is_down)
    if not transfer.rows_are_received and not is_held:
        came = received if transfer.is_whole else None
        sizes_bytes = _without_buffer(seconds, is_down, came, slack_bytes)
    edges_s = np.cumsum(np.r_[0, durations_s])
    series = _steadied(edges_s, sizes_bytes, is_down, slack_bytes)
    if is_held:
        return Way(losses=_losses(edges_s, is_down), rate=Rate(series, at_least=True)), tally
    notes.append(
        "The rate is what TCP reached. Loss or a long path may keep that below the link's."
    )
    return Way(rate=Rate(series)), tally


def _by_the_second(transfer: Transfer) -> _Seconds:
    rows = transfer.rows
    durations_s = rows.durations_s
    middles_s = np.cumsum(durations_s) - durations_s / 2
    last_second = max(round(durations_s.sum()) - 1, 0)
    _, firsts = np.unique(np.minimum(middles_s.astype(int), last_second), return_index=True)
    columns = durations_s, rows.bytes_per_s * durations_s, np.nan_to_num(rows.resent)
    return _Seconds(*(np.add.reduceat(column, firsts) for column in columns))


def _block_bytes(transfer: Transfer) -> float:
    """Return a block of each stream if the rows count whole blocks, and else 0."""
    blocks = transfer.rows.sizes_bytes / transfer.setup.block_bytes
    is_whole = np.abs(blocks - blocks.round()) <= _ROUNDING * blocks
    return transfer.setup.block_bytes * transfer.setup.streams if is_whole.mean() > 0.8 else 0.0


def _slack_bytes(transfer: Transfer, sizes_bytes: Floats) -> float:
    """Return how far the count of bytes may stray from that of a steady link."""
    if transfer.rows_are_received:
        return (1 + 10 * _ROUNDING) * _block_bytes(transfer)
    return _SENDER_LUMPS * max(_block_bytes(transfer), _lump_bytes(sizes_bytes[1:]))


def _lump_bytes(sizes_bytes: Floats) -> float:
    """Return the size of which a sender's rows are multiples, or 0 if there is none."""
    changes = np.abs(np.diff(sizes_bytes))
    changes = changes[changes > 0.05 * sizes_bytes.max(initial=0)]
    if len(changes) < max(len(sizes_bytes) / 4, 3):
        return 0.0
    lumps = (sizes_bytes / np.median(changes)).round()
    lump_bytes = float(sizes_bytes.sum() / max(lumps.sum(), 1))
    return lump_bytes if np.abs(sizes_bytes / lump_bytes - lumps).mean() < _OFF_GRID else 0.0


def _outages(seconds: _Seconds, slack_bytes: float, *, is_sender: bool) -> Flags:
    """Return the rows of the silences that are too long to be a wait for the next lump."""
    durations_s, sizes_bytes, resent = seconds
    is_down = np.zeros(len(sizes_bytes), bool)
    for start, end in np.flatnonzero(np.diff(np.r_[False, sizes_bytes == 0, False])).reshape(-1, 2):
        silent_s = durations_s[start:end].sum()
        near = max(_NEAR_ROWS, 2 * (end - start))
        sides = slice(max(start - near, 0), start), slice(end, end + near)
        rates = [
            sizes_bytes[at].sum() / durations_s[at].sum() for at in sides if durations_s[at].any()
        ]
        overall = sizes_bytes.sum() / (durations_s.sum() - silent_s)
        missing_bytes = silent_s * min(*rates, overall)
        beside = end if end < len(sizes_bytes) else start - 1
        if not is_sender:  # what waited behind a lost segment comes in the next row
            explained_bytes = 2 * (sizes_bytes[beside] - max(rates) * durations_s[beside])
        elif resent[start:end].any():  # it heard nothing for so long that its timer ran out
            explained_bytes = 0
        else:
            explained_bytes = 1.25 * sizes_bytes[beside]
        is_down[start:end] = missing_bytes > max(slack_bytes, explained_bytes)
    return is_down


def _without_buffer(
    seconds: _Seconds, is_down: Flags, received: Row | None, slack_bytes: float
) -> Floats:
    """Return a sender's rows without what only filled its buffer."""
    durations_s, sizes_bytes = seconds.durations_s, seconds.sizes_bytes.copy()
    is_later = ~is_down & (np.arange(len(is_down)) >= _FILLING_ROWS)
    later_bytes = sizes_bytes[is_later].sum()
    filled_bytes = 0.0
    if later_bytes:
        usual_bytes = durations_s * later_bytes / durations_s[is_later].sum()
        excess_bytes = np.maximum(sizes_bytes - usual_bytes, 0)[:_FILLING_ROWS]
        filled_bytes = excess_bytes.sum()
        if received and filled_bytes:
            unreceived_bytes = sizes_bytes.sum() - received.bytes_per_s * received.duration_s
            excess_bytes *= np.clip(unreceived_bytes / filled_bytes, 0, 1)
        sizes_bytes[:_FILLING_ROWS] -= excess_bytes
        # It fills its buffer again after an outage, faster than the link can have carried it.
        for end in np.flatnonzero(is_down[:-1] & ~is_down[1:]) + 1:
            refilling = slice(end, end + _FILLING_ROWS)
            sizes_bytes[refilling] = np.minimum(sizes_bytes[refilling], usual_bytes[refilling])
    if received:  # after an outage at the end, the receiver went on waiting
        length_s = received.duration_s if is_down[-1] else durations_s.sum()
        return sizes_bytes * received.bytes_per_s * length_s / sizes_bytes.sum()
    if later_bytes <= _LEAST_LUMPS * max(filled_bytes, slack_bytes) / _SENDER_LUMPS:
        raise BadInput(
            "tells only what iperf3 sent, much of which may have stayed in its buffer; give the "
            f"log of the end that received{way_out('iperf3')}"
        )
    return sizes_bytes


def _steadied(edges_s: Floats, sizes_bytes: Floats, is_down: Flags, slack_bytes: float) -> Series:
    """Return the rate in few steps, whose count of bytes stays within the slack of the rows'
    (Douglas and Peucker 1973). An outage is a step of its own, and so is a row that it cuts."""
    totals = np.cumsum(np.r_[0, sizes_bytes])
    is_beside = ~is_down & (np.r_[False, is_down[:-1]] | np.r_[is_down[1:], False])
    is_cut = is_beside & (sizes_bytes < _CUT_SHARE * np.median(sizes_bytes[~is_down]))
    changes = np.flatnonzero(np.diff(is_down) | np.diff(is_cut)) + 1
    corners = {0, len(sizes_bytes), *changes.tolist()}
    spans = [*pairwise(sorted(corners))]
    if not slack_bytes:
        corners, spans = set(range(len(edges_s))), []
    while spans:
        first, last = spans.pop()
        inner = slice(first + 1, last)
        line = np.interp(edges_s[inner], edges_s[[first, last]], totals[[first, last]])
        strays = np.abs(totals[inner] - line)
        if strays.max(initial=0) > slack_bytes:
            corners.add(corner := first + 1 + int(strays.argmax()))
            spans += [(first, corner), (corner, last)]
    kept = sorted(corners)
    rates = np.diff(totals[kept]) / np.diff(edges_s[kept])
    return Series.of(edges_s[kept[:-1]], rates, float(edges_s[-1]))


def _is_held(transfer: Transfer, seconds: _Seconds, is_down: Flags) -> bool:
    """Return whether -b held the sender below the link's rate.

    Text does not show -b. But such a sender keeps to a round rate from its first block on, and has
    nothing left in its buffer at the end.
    """
    durations_s, sizes_bytes = seconds.durations_s, seconds.sizes_bytes
    came_bytes = sizes_bytes.sum()
    if transfer.received and transfer.received.bytes_per_s and transfer.is_whole:
        came_bytes = transfer.received.bytes_per_s * transfer.received.duration_s
    if (target := transfer.setup.target_bytes_per_s) is not None:
        return bool(target and came_bytes / durations_s[~is_down].sum() > _MET_TARGET * target)
    if not (transfer.sent and transfer.received and transfer.is_whole):
        return False
    sent = transfer.sent
    if sent.size_bytes - transfer.received.size_bytes > _LAG_S * sent.bytes_per_s:
        return False
    times_s, totals = np.cumsum(durations_s), np.cumsum(sizes_bytes)
    lag_s = _LAG_S if transfer.rows_are_received else 0
    streams = transfer.setup.streams
    bits_per_s = 8 * totals[-1] / times_s[-1] / streams * (1 + _ROUNDING)
    # Rates of two digits are so many that a full link may meet one, but that link resends.
    for digits in (1, 2) if sent.resent == 0 else (1,):
        unit = 10 ** (math.floor(math.log10(bits_per_s)) + 1 - digits)
        target = bits_per_s // unit * unit * streams / 8
        least = target * (times_s - lag_s) * (1 - 2 * _ROUNDING)
        most = target * times_s * (1 + 2 * _ROUNDING) + _block_bytes(transfer)
        if ((least <= totals) & (totals <= most)).all():
            return True
    return False


def _losses(edges_s: Floats, is_down: Flags) -> Losses | None:
    """Return the outages of a transfer whose rate is no limit, and so cannot replay them."""
    if not is_down.any():
        return None
    spans_s = edges_s[np.flatnonzero(np.diff(np.r_[False, is_down, False]))].reshape(-1, 2)
    end_s = float(edges_s[-1])
    outages = [(float(start), float(end)) for start, end in spans_s]
    share = float(np.diff(spans_s).sum() / end_s)
    return Losses(share, Series.of([0], [0], end_s), outages, end_s / len(is_down))
