"""From the packets that came to a recording.

The hard part is to keep the measurement's own doing out of it. A train fills the queue. So from its
start until that has drained, delays are ours and not the path's; and while the queue is nearly
full, so may losses be. Outages and stalls still show there, as silences that no queue explains.
Nor is it the path's doing if an end's own process did not run: see `pauses.py`.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common.errors import FramemendError
from ..traces.recording import clocks, losses
from ..traces.recording.losses import Flags, Gaps
from ..traces.recording.model import Delay, Losses, Recording, RoundTrip, Series, Way
from . import pauses, rates, trains
from .limits import MOST_PROBE_GAP_S, Terms
from .pauses import Blind, Span
from .trains import LEAST_BREAK_S, Packets, Quiet, Train

_LEAST_PROBES = 10
_UNSETTLED_S = 0.1  # at the end, where a packet that was only overtaken would seem lost
_QUIET_PROBES = 200  # before a train, which tell the path's own delay and loss
# Probes join the queue as it drains, which makes that take longer: at the most, so much.
_DRAIN_FACTOR, _DRAIN_S = 3, 0.2
_UNKNOWN_WAIT_S = 1.2  # behind a train that met a pause: the deepest queue that trains look for
_NEARLY_FULL = 0.6  # of a train's longest wait: more counts an overflow that jitter hid as loss
_SILENT_SERVICES = 4  # packets' times on the link, which a full queue's losses may span
_LEAST_STALL_S = 0.06  # in a train: less takes a link that sends in bunches for stalled


class Probed(NamedTuple):
    """Holds what one direction's probes found. `NearEnd` makes one for each, for `recording`."""

    packets: Packets
    pauses: Sequence[Span]  # of the end that sent them, by its clock
    until_s: float  # probes were sent until then, by the near clock
    unlogged_s: float = 0.0  # probes that were sent until then came, though `packets` may lack them


class _Stretch(NamedTuple):
    """A train, and the probes that waited behind it."""

    start: int
    train_end: int
    end: int
    train: Train | None
    quiet: Quiet
    met_pause: bool


def recording(outward: Probed, homeward: Probed, terms: Terms) -> Recording:
    """Work a recording out from the packets of both directions. Times of sending on the way there,
    and of arrival on the way back, are by the near clock."""
    if (
        min(np.count_nonzero(way.packets.trains == 0) for way in (outward, homeward))
        < _LEAST_PROBES
    ):
        raise FramemendError("too few probes came through to measure anything")
    there, blind_there = pauses.without_pauses(outward.packets, outward.pauses, homeward.pauses)
    back, blind_back = pauses.without_pauses(homeward.packets, homeward.pauses, outward.pauses)
    drift = clocks.drift(
        clocks.OneWay(there.sent_s, there.delays_s),
        clocks.OneWay(np.sort(back.arrived_s), back.delays_s[np.argsort(back.arrived_s)]),
    )
    there = there._replace(arrived_s=there.arrived_s / (1 + drift))
    back = back._replace(sent_s=back.sent_s / (1 + drift))
    least_s = max(float(there.delays_s.min() + back.delays_s.min()), 0)
    offset_s = float(back.delays_s.min()) - least_s / 2  # from the far clock to the near one
    back = back._replace(sent_s=back.sent_s + offset_s)

    spans = [(a / (1 + drift) + offset_s, b / (1 + drift) + offset_s) for a, b in blind_back.spans]
    blind_back = blind_back._replace(spans=spans)

    end_s = outward.until_s - _UNSETTLED_S
    forth = _way(there, blind_there, outward.unlogged_s, terms, end_s)
    home = _way(back, blind_back, homeward.unlogged_s, terms, end_s)
    extras_s = (way.delay.extra_s.evenly() for way in (forth, home) if way.delay)
    median_s = least_s + sum(float(np.median(each)) for each in extras_s)
    return Recording("probes", forth, home, RoundTrip(least_s, median_s))


def _way(packets: Packets, blind: Blind, unlogged_s: float, terms: Terms, end_s: float) -> Way:
    packets = packets.part(packets.sent_s <= end_s)
    if np.count_nonzero(packets.trains == 0) < _LEAST_PROBES:
        raise FramemendError("too few probes came through to measure anything")
    ours = np.zeros(len(packets.numbers), bool)  # those whose delay is of our making
    stretches = []
    for stretch in _stretches(packets, ours, blind):
        ours[stretch.start : stretch.end] = True
        stretches.append(stretch)
    examined = [each.train for each in stretches if each.train]
    is_probe = packets.trains == 0
    in_turn = is_probe[:-1] & is_probe[1:]
    steps_s = (np.diff(packets.sent_s) / np.diff(packets.numbers))[in_turn]
    gap_s = max(float(np.median(steps_s)) if len(steps_s) else 0, 1e-3)
    return Way(
        _delay(packets, stretches, ours, gap_s, end_s),
        _losses(packets, stretches, blind, unlogged_s, gap_s, end_s),
        rates.rate_of(examined, terms.steady_bytes_per_s, end_s),
    )


def _stretches(packets: Packets, ours: Flags, blind: Blind) -> Iterator[_Stretch]:
    """Yield each train with its probes. The caller marks each in `ours` before it takes the
    next."""
    edges = [0, *(np.flatnonzero(np.diff(packets.trains)) + 1), len(packets.trains)]
    spans = [(start, end) for start, end in pairwise(edges) if packets.trains[start]]
    next_starts = [start for start, _ in spans[1:]] + [len(packets.trains)]
    recent = np.flatnonzero(packets.trains == 0)[:_LEAST_PROBES]  # for a train that comes first
    looked_until = 0
    is_guess = np.isin(packets.numbers, blind.numbers)
    for (start, train_end), next_start in zip(spans, next_starts, strict=False):
        fresh = looked_until + np.flatnonzero(~ours[looked_until:start])
        recent = (
            np.r_[recent[recent < looked_until], fresh][-_QUIET_PROBES:] if len(fresh) else recent
        )
        looked_until = start
        quiet = Quiet.of(packets.part(recent))
        train, met_pause = None, packets.trains[start] in blind.trains
        if not met_pause:
            train = trains.examine(packets.part(slice(start, train_end)), quiet)

        last_wait_s = max(
            packets.arrived_s[train_end - 1] - packets.sent_s[train_end - 1] - quiet.floor_s, 0
        )
        after = packets.part(slice(train_end, next_start))
        since_s = after.sent_s - packets.sent_s[train_end - 1]
        is_calm = (since_s >= last_wait_s) & (after.delays_s - quiet.floor_s <= quiet.margin_s)
        if met_pause:
            last_wait_s = _UNKNOWN_WAIT_S
        drained = is_calm | (since_s > _DRAIN_FACTOR * last_wait_s + _DRAIN_S)
        drained &= ~is_guess[train_end:next_start]
        end = train_end + int(np.argmax(drained)) if drained.any() else next_start
        yield _Stretch(start, train_end, end, train, quiet, met_pause)


def _delay(
    packets: Packets, stretches: list[_Stretch], ours: Flags, gap_s: float, end_s: float
) -> Delay:
    """Return one direction's delay. During a train it repeats the jitter from just before, with any
    stall that the train met."""
    clear = packets.part(~ours)
    times_s, delays_s = [clear.sent_s], [clear.delays_s]
    for stretch in stretches:
        hidden = packets.part(slice(max(stretch.start - 1, 0), stretch.end + 1))
        during_s = np.arange(hidden.sent_s[0], hidden.sent_s[-1], gap_s)[1:]
        until = np.searchsorted(clear.sent_s, hidden.sent_s[0], "right")
        before_s = clear.part(slice(max(until - _QUIET_PROBES, 0), until)).delays_s
        calm_s = before_s[
            before_s <= stretch.quiet.floor_s + stretch.quiet.margin_s + LEAST_BREAK_S
        ]
        filled_s = np.resize(
            calm_s[::-1] if len(calm_s) else [stretch.quiet.floor_s], len(during_s)
        )
        for began_s, ended_s in () if stretch.met_pause else _stalls(hidden, stretch):
            reached_s = during_s + stretch.quiet.floor_s
            is_held = (reached_s >= began_s) & (reached_s < ended_s)
            filled_s = np.where(is_held, np.maximum(filled_s, ended_s - during_s), filled_s)
        times_s.append(during_s)
        delays_s.append(filled_s)
    order = np.argsort(all_times_s := np.concatenate(times_s))
    extra_s = np.concatenate(delays_s)[order] - packets.delays_s.min()
    reordered = losses.reordered_share(clear.arrived_s)
    return Delay(Series.of(all_times_s[order], extra_s, end_s), reordered)


def _stalls(hidden: Packets, stretch: _Stretch) -> Iterator[tuple[float, float]]:
    """The times, at the receiver, between which packets were due and none came. Where some are
    missing it is an outage."""
    arrived_s = np.sort(hidden.arrived_s)
    due_s = np.maximum(arrived_s[:-1], hidden.sent_s[1:] + stretch.quiet.floor_s)
    service_s = stretch.train.service_s if stretch.train else 0
    least_s = _LEAST_STALL_S + stretch.quiet.margin_s + _SILENT_SERVICES * service_s
    is_stall = (arrived_s[1:] - due_s > least_s) & (np.diff(hidden.numbers) <= _SILENT_SERVICES)
    return zip(due_s[is_stall], arrived_s[1:][is_stall], strict=True)


def _losses(
    packets: Packets,
    stretches: list[_Stretch],
    blind: Blind,
    unlogged_s: float,
    gap_s: float,
    end_s: float,
) -> Losses:
    """Return one direction's losses. A gap is judged by the packet before it, so that no loss
    decides whether it counts itself."""
    loses_first = rates.loses_first([each.train for each in stretches if each.train])
    gaps = Gaps.between(packets.numbers, packets.sent_s)
    starts_s, ends_s = gaps.starts_s.copy(), gaps.ends_s.copy()
    trusted = np.ones(len(gaps.lost), bool)  # the queue had room
    least_outage_s = np.zeros(len(gaps.lost))
    probes_lose = bool(gaps.lost[(packets.trains == 0)[:-1] & (packets.trains == 0)[1:]].any())
    for start, train_end, end, train, quiet, _ in stretches:
        span = slice(start, min(end, len(gaps.lost)))
        waits_s = packets.part(span).delays_s - quiet.floor_s
        is_in_train = np.arange(span.start, span.stop) < train_end
        if train and train.queued:
            crowded = waits_s >= _NEARLY_FULL * train.longest_wait_s
        elif train and not train.limited and probes_lose:
            crowded = np.zeros(len(waits_s), bool)
        else:
            crowded = is_in_train
        trusted[span] = ~crowded
        if train is None or train.overflowed or not probes_lose:
            service_s = train.service_s if train else LEAST_BREAK_S
            silent_s = max(LEAST_BREAK_S, _SILENT_SERVICES * service_s)
            least_outage_s[span] = np.where(crowded, silent_s, 0)
        if train and train.overflowed and train.stalled:
            least_outage_s[span] = np.inf
        if train and train.queued and not loses_first:  # the outage met them as they left the link
            left_s = np.sort(packets.arrived_s[start : span.stop + 1]) - quiet.floor_s
            starts_s[span], ends_s[span] = left_s[:-1], left_s[1:]

    shortest = losses.shortest_outage(gaps.lost[trusted])
    is_run = gaps.lost >= shortest
    is_outage = is_run & (gaps.ends_s - gaps.starts_s > least_outage_s)
    outages = losses.outages(Gaps(starts_s, ends_s, gaps.lost).where(is_outage))
    least_s = max(shortest * gap_s, 2 * MOST_PROBE_GAP_S)  # of an outage at either end
    if packets.numbers[0] >= shortest and packets.sent_s[0] > least_s:
        outages.insert(0, (0.0, float(packets.sent_s[0]) - gap_s / 2))
    if stretches and stretches[-1].end == len(packets.numbers) and (last := stretches[-1].train):
        least_s = max(least_s, _SILENT_SERVICES * last.service_s)  # or a full queue lost them
    if end_s - (last_s := max(float(packets.sent_s[-1]), unlogged_s)) > least_s:
        outages.append((last_s + gap_s / 2, end_s))
    outages = [(start, min(end, end_s)) for start, end in outages if start < end_s]
    outages = list(pauses.trimmed(_joined(outages), blind.spans))
    scattered = losses.scattered(gaps.where(trusted & ~is_run), end_s)
    down = sum(end - start for start, end in outages) / end_s
    return Losses(down + (1 - down) * scattered.mean, scattered, outages, resolution_s=gap_s)


def _joined(outages: list[Span]) -> list[Span]:
    """Return the outages in order, with those that overlap as one."""
    joined: list[Span] = []
    for start, end in sorted(outages):
        if joined and start <= joined[-1][1]:
            start, earlier_end = joined.pop()
            end = max(end, earlier_end)
        joined.append((start, end))
    return joined
