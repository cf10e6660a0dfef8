"""What libsrt's statistics tell of a path. The way there is that of the stream."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...common.errors import BadInput
from ..checks import Tally, Totals, way_out
from ..recording import counts
from ..recording.counts import Counts
from ..recording.joining import losses_in_turn, series_in_turn
from ..recording.model import Delay, Floats, Losses, Recording, RoundTrip, Series, Way
from . import srt_rows
from .reading import LONGEST_S, NOTHING_MEASURED, Reading, figure
from .srt_rows import Connection

_FIRST_RTT_MS = 100  # what libsrt states until it has measured one
_LONGEST_RTT_MS = 120_000
_BREAKS_AFTER_S = 5.0  # of silence, libsrt ends a connection. A shorter gap was a proper close
_LONGEST_BREAK_S = 120.0  # a longer gap is more likely a stream that was stopped
_UNSETTLED = 0.05  # of the losses may be neither repaired nor given up yet
# How often a receiver asks for one lost packet, by the round trip. It repeats its request every
# half round trip, but no sooner than 20 ms. Measured with libsrt 1.5.1 at 1 to 15 % loss.
_ROUND_TRIPS_MS, _REQUESTS_PER_LOSS = (12, 23, 60), (1.0, 1.6, 2.0)
# Copies for each loss. Fewer refuses default senders on steady links; more passes a loss that is a
# third too high.
_MOST_COPIES = 1.2
_LEAST_TELLING_RTT_MS = 15  # from here a default sender has fewer copies than requests
_FEW_COPIES = 4  # of which half is within the chance of the count itself


class _Part(NamedTuple):
    """What one connection tells."""

    losses: Losses
    round_trips_s: Series  # NaN where there is none yet
    tally: Tally


def read(path: Path) -> Reading:
    found = srt_rows.connections(path)
    if not found:
        raise BadInput(f"{NOTHING_MEASURED}: it has no rows of statistics")
    carried = [each for each in found if each.packets]
    if not carried:
        raise BadInput(f"{NOTHING_MEASURED}: SRT carried no packets")
    chosen = _one_at_a_time(carried)
    notes = []
    if len(chosen) < len(carried):
        notes.append("Of SRT connections at the same time, the busiest receiver is used.")
    if not all(each.receives for each in chosen):
        notes.append(
            "An SRT sender's loss is taken from what it resent, so it may be a fifth too high. The "
            "receiver's log is exact."
        )
    parts = [_part(chosen[0])]
    for before, after in pairwise(chosen):
        if _BREAKS_AFTER_S <= (gap_s := after.began_s - before.ended_s) <= _LONGEST_BREAK_S:
            parts.append(_broken(gap_s, parts[-1].losses.resolution_s))
        parts.append(_part(after))

    losses = losses_in_turn([part.losses for part in parts])
    trips = series_in_turn([part.round_trips_s for part in parts])
    delay = round_trip = None
    if len(measured_s := trips.values[~np.isnan(trips.values)]):
        round_trip = RoundTrip(float(measured_s.min()), float(np.median(measured_s)))
        extra_s = np.nan_to_num(trips.values, nan=round_trip.median_s) - round_trip.least_s
        delay = Delay(Series.of(trips.starts_s, extra_s, trips.end_s))
        notes.append("SRT smooths its round trip, which hides jitter and short stalls.")
    recording = Recording("SRT", Way(delay, losses), round_trip=round_trip, notes=notes)
    return Reading(recording, [part.tally for part in parts])


def _one_at_a_time(connections: list[Connection]) -> list[Connection]:
    """Return connections that follow each other. Those at the same time may be of other paths."""
    chosen: list[Connection] = []
    for each in sorted(connections, key=lambda each: (each.receives, each.packets), reverse=True):
        if all(each.last_row < kept.first_row or each.first_row > kept.last_row for kept in chosen):
            chosen.append(each)
    return sorted(chosen, key=lambda each: each.first_row)


def _broken(gap_s: float, resolution_s: float) -> _Part:
    """Return the time between a connection that broke and the next, which is an outage."""
    losses = Losses(1, Series.of([0], [0], gap_s), [(0, gap_s)], resolution_s)
    return _Part(losses, Series.of([0], [np.nan], gap_s), Tally(Totals(), Totals()))


def _part(connection: Connection) -> _Part:
    times_s = connection.columns["Time"] / 1000
    durations_s = np.diff(times_s, prepend=0)
    if len(times_s) > 1:  # the first row may come long after the socket opened
        durations_s[0] = min(durations_s[0], np.median(durations_s[1:]))
    if not 0 < durations_s.sum() < LONGEST_S:
        raise BadInput("has times that do not rise, or that span over 100 days")
    durations_s = np.maximum(durations_s, 1e-6)
    packets, lost, stated = (_received if connection.receives else _sent)(connection)
    if not packets.any():
        raise BadInput(f"{NOTHING_MEASURED}: SRT carried no packets")
    # A connection that outlives a longer silence was only idle.
    silent_s = durations_s[np.flatnonzero(packets)[-1] + 1 :].sum()
    is_idle = connection.receives and silent_s > 1.5 * _BREAKS_AFTER_S
    losses = counts.placed(Counts(durations_s, packets, lost), 0 if is_idle else np.inf).losses
    starts_s, end_s = np.cumsum(np.r_[0, durations_s])[:-1], losses.scattered.end_s
    trips_s = _settled_ms(connection.columns["msRTT"]) / 1000
    round_trips_s = Series.of(starts_s[starts_s < end_s], trips_s[starts_s < end_s], end_s)
    # A row's counts are taken at different points of the receiver, so they are out of step.
    slack = 2 * float(packets.max()) + _UNSETTLED * float(lost.sum())
    return _Part(losses, round_trips_s, Tally(Totals(packets.sum(), lost.sum()), stated, slack))


def _received(connection: Connection) -> tuple[Floats, Floats, Totals]:
    """Return each row's first tries and how many of those were lost, with the totals to check.

    libsrt's received packets include copies and FEC, and its lost ones include those that were only
    overtaken. What was truly lost had to be resent, rebuilt or given up.
    """
    count = connection.count
    originals = np.maximum(
        count("pktRecv") - count("pktRcvRetrans") - count("pktRcvFilterExtra"), 0
    )
    reported = count("pktRcvLoss")
    stated, overtaken = Totals(), 0.0
    if connection.has("pktRecvUnique", "pktRcvDrop", "pktRcvRetrans"):
        sent = float((count("pktRecvUnique") + count("pktRcvDrop")).sum())
        stated = Totals(sent, max(sent - originals.sum(), 0))
        overtaken = reported.sum() + originals.sum() - sent
    elif connection.has("pktRcvBelated", "pktRcvRetrans"):
        made_good = count("pktRcvRetrans") + count("pktRcvFilterSupply") + count("pktRcvDrop")
        belated = count("pktRcvBelated").sum()
        overtaken = min(reported.sum() - made_good.sum() + belated, belated)
    lost = counts.without_overtaken(reported, originals, overtaken)
    packets = originals + lost
    # After an outage, the sender's burst of copies overflows the queue, which is no path's loss.
    shares = lost / np.maximum(packets, 1)
    is_burst = np.r_[False, shares[:-1] > 0.5] & (shares < 0.5) & (count("pktRcvRetrans") > packets)
    own = np.where(is_burst, np.maximum(lost - packets * np.median(shares), 0), 0)
    if stated.lost is not None:
        stated = stated._replace(lost=stated.lost - own.sum())
    return packets, lost - own, stated


def _sent(connection: Connection) -> tuple[Floats, Floats, Totals]:
    """Return a sender's rows as its receiver would have counted them.

    The receiver asks twice a round trip for what it lacks, and each request counts as a loss. By
    default the sender resends only once a round trip, so its copies are the closer count.

    In an outage the sender hears nothing, so its round trip stands still and it counts no loss.
    After it, the same packets are asked for many times.
    """
    count = connection.count
    if count("pktSndFilterExtra").any():
        raise BadInput(
            "is the log of an SRT sender with FEC, which is not told of the losses that FEC "
            f"repairs{way_out('SRT')}"
        )
    attempts = count("pktSent")
    packets = np.maximum(attempts - count("pktRetrans"), 0)
    reported = count("pktSndLoss")
    answered = count("pktRetrans") + count("pktSndDrop")
    distinct = np.minimum(reported, answered) if count("pktRetrans").any() else reported
    # Copies are lost too, at the usual rate: those that follow an outage are not lost to it.
    shares = np.minimum(distinct / np.maximum(attempts, 1), 1)
    is_burst = distinct > packets / 2
    usual = np.where(is_burst, np.median(shares), shares)
    lost = np.clip(distinct - usual * count("pktRetrans"), 0, packets)
    is_ordinary = np.ones(len(packets), bool)
    is_deaf = (np.diff(connection.columns["msRTT"], prepend=np.nan) == 0) & (reported == 0)
    for start, end in np.flatnonzero(np.diff(np.r_[False, is_deaf, False])).reshape(-1, 2):
        unheard = packets[start:end].sum()
        gave_up = count("pktSndDrop")[start:end].any()
        if end < len(packets) and reported[end] > (0 if gave_up else unheard / 2):
            packets[start:end] = 0
            lost[end] = unheard + min(lost[end], packets[end] / 2)
            packets[end] += unheard
            is_ordinary[end] = False  # its loss is known from the silence
        elif end == len(packets) and gave_up:
            packets[start:] = 0
    rtts_ms = connection.columns["msRTT"]
    _check_copies(distinct[is_ordinary], reported[is_ordinary], rtts_ms[is_ordinary])
    is_scattered = is_ordinary & ~is_burst
    _check_round_trip(distinct[is_scattered], rtts_ms[is_scattered])
    return packets, lost, Totals()


def _check_round_trip(copies: Floats, rtts_ms: Floats) -> None:
    """Raise BadInput if a sender resent on a round trip too short for `_check_copies` to tell.

    There a loss is asked for once, so a copy for each request is right. But with nakreport=0 the
    sender resends about three packets for each loss, and counts them all as asked for.
    """
    if copies[rtts_ms < _LEAST_TELLING_RTT_MS].sum() > _FEW_COPIES:
        raise BadInput(
            f"is the log of an SRT sender on a round trip under {_LEAST_TELLING_RTT_MS} ms, where "
            "nothing shows whether it resent each lost packet once or, as with nakreport=0, "
            f"several, so it does not tell the loss{way_out('SRT')}"
        )


def _check_copies(copies: Floats, requests: Floats, rtts_ms: Floats) -> None:
    """Raise BadInput if a sender's rows hold too many copies to be one for each loss.

    With retransmitalgo=0 it answers every request, and by default it answers more of them as the
    round trip varies. The requests cannot stand in for the losses: at one round trip of 60 ms, each
    loss made from 1.5 to 2.3 of them, by the jitter and the stream's pace, which no row shows.
    """
    losses = (requests / np.interp(rtts_ms, _ROUND_TRIPS_MS, _REQUESTS_PER_LOSS)).sum()
    if copies.sum() > max(_MOST_COPIES * losses, _FEW_COPIES):
        raise BadInput(
            "is the log of an SRT sender that may have resent each lost packet several times, as "
            "it does with retransmitalgo=0 or a round trip that varies, so it does not tell the "
            f"loss{way_out('SRT')}"
        )


def _settled_ms(rtts_ms: Floats) -> Floats:
    """Return the round trips, with NaN for those that are not measured yet. Before libsrt 1.4.4
    the smoothed value starts at 100 ms, and moves an eighth of the way with each sample."""
    figure(rtts_ms.max(), "msRTT", _LONGEST_RTT_MS)
    is_measured = (rtts_ms > 0) & (np.cumsum((rtts_ms != _FIRST_RTT_MS) & (rtts_ms > 0)) > 0)
    if is_measured.any():
        values_ms = rtts_ms[is_measured]
        usual_ms = np.median(values_ms[len(values_ms) // 2 :])
        # 1 at the start value, and 0 at the usual one.
        left = (values_ms - usual_ms) / ((_FIRST_RTT_MS - usual_ms) or np.inf)
        is_settling = (left > 0) & (np.diff(left, prepend=1) <= 0)
        is_measured[np.flatnonzero(is_measured)[: int(np.argmin(is_settling))]] = False
    return np.where(is_measured, rtts_ms, np.nan)
