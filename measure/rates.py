"""A direction's rate over time, and the queue and token bucket in front of it, from its trains."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from ..traces.recording.model import Queue, Rate, Series
from .limits import MOST_TRAIN_PACKET_BYTES
from .trains import Train

_AT_THE_TOP = 0.8  # of the highest rate that is allowed; a busy host's trains fall short of it
_AGREES = 0.9  # a link at this share of a train's rate may not have shown as a limit
_STEADY = 0.03  # between two trains on a link whose rate has not changed
_IDLE_SHARE = 0.6  # of lost packets' time on the link: if it stood idle for that, they had used it
_BUCKET_PERCENTILE = 75  # of the trains, since a short rest leaves the bucket part empty
_LEAST_BUCKET_BYTES = 2 * MOST_TRAIN_PACKET_BYTES  # a smaller one cannot be told from jitter


class _Sample(NamedTuple):
    time_s: float
    rate: float
    at_least: bool


def loses_first(trains: Sequence[Train]) -> bool:
    """Whether packets are lost before the slowest link. With no sign either way, they are."""
    queued = [train for train in trains if train.queued and not train.stalled]
    idle_s = sum(train.lost_idle_s for train in queued)
    return idle_s <= _IDLE_SHARE * sum(train.lost_service_s for train in queued) + 1e-9


def rate_of(trains: Sequence[Train], top_rate: float, end_s: float) -> Rate | None:
    """Return the link's rate over time, or None if no train came through. The trains are in the
    order in which they were sent."""
    first = loses_first(trains)
    usable = [train for train in trains if not train.stalled]
    limited = [train for train in usable if train.limited]
    if not usable:
        return None

    def carried(train: Train) -> float:
        return train.delivered if first and train.limited else train.with_lost

    head_starts = [max(train.head_start_s, 0) * carried(train) for train in limited]
    bucket_bytes = float(np.percentile(head_starts or [0], _BUCKET_PERCENTILE))
    limited_starts_s = [train.start_s for train in limited]
    samples = []
    for train in usable:
        middle_s = train.start_s + train.duration_s / 2
        if train.limited:
            samples.append(_Sample(middle_s, carried(train), at_least=False))
            continue
        bound = train.offered - bucket_bytes / train.duration_s  # on the link's rate
        at = bisect_right(limited_starts_s, train.start_s)
        later = limited[at] if at < len(limited) else None
        if train.offered > _AT_THE_TOP * top_rate:
            # It shows a faster link only if the nearest limit's bucket cannot have let it through.
            around = limited[max(at - 1, 0) : at + 1]
            nearest = min(around, key=lambda each: abs(each.start_s - middle_s), default=None)
            if nearest is None or carried(nearest) < _AGREES * bound:
                samples.append(_Sample(middle_s, train.offered, at_least=True))
        elif samples and later and samples[-1].rate < _AGREES * bound < carried(later):
            samples.append(_Sample(middle_s, carried(later), at_least=False))  # it had grown by now
    if not samples:  # the trains were still growing at the end
        samples = [_Sample(0, max(train.offered for train in usable), at_least=True)]

    samples = _with_sharp_steps(_without_strays(samples))
    times_s = np.array([sample.time_s for sample in samples])
    starts_s = np.r_[0, (times_s[:-1] + times_s[1:]) / 2]
    series = Series.of(starts_s, [sample.rate for sample in samples], end_s)
    if all(sample.at_least for sample in samples):
        return Rate(series, at_least=True)
    return Rate(
        series,
        partly_at_least=any(sample.at_least for sample in samples),
        queue=_queue([(train, carried(train)) for train in limited]),
        bucket_bytes=bucket_bytes if bucket_bytes >= _LEAST_BUCKET_BYTES else 0.0,
        loses_first=first,
    )


def _without_strays(samples: list[_Sample]) -> list[_Sample]:
    """Drop what one train alone saw of a steady link, which is more likely the host's doing."""
    if len(samples) < 3:
        return samples
    kept = []
    for at, sample in enumerate(samples):
        start = min(max(at - 1, 0), len(samples) - 3)
        one, other = (samples[near] for near in range(start, start + 3) if near != at)
        is_stray = _are_steady(one.rate, other.rate) and not _are_steady(one.rate, sample.rate)
        kept.append(one._replace(time_s=sample.time_s) if is_stray else sample)
    return kept


def _are_steady(rate: float, other: float) -> bool:
    return math.isclose(rate, other, rel_tol=_STEADY)


def _with_sharp_steps(samples: list[_Sample]) -> list[_Sample]:
    """Time each step in the rate by the train that met it, which lies between one steady rate and
    the next."""
    sharpened = samples[:2]
    for at, sample in enumerate(samples[2:], start=2):
        if at + 2 < len(samples) and _straddles([each.rate for each in samples[at - 2 : at + 3]]):
            sides = samples[at - 1], samples[at + 1]
            sharpened += [side._replace(time_s=sample.time_s) for side in sides]
        else:
            sharpened.append(sample)
    return sharpened


def _straddles(rates: list[float]) -> bool:
    """Whether the third of five lies between its neighbours, of which one at least is steady."""
    before, into, out_of, after = (_are_steady(a, b) for a, b in pairwise(rates))
    low, high = sorted((rates[1], rates[3]))
    return (before or after) and not (into or out_of) and low < rates[2] < high


def _queue(limited: Sequence[tuple[Train, float]]) -> Queue:
    """Estimate the queue from the trains that the link limited, each with the link's rate."""
    full = [(max(train.full_wait_s, 0), rate) for train, rate in limited if train.overflowed]
    if not full:
        train, rate = max(limited, key=lambda pair: pair[0].longest_wait_s)
        return Queue(train.longest_wait_s * rate, train.longest_wait_s, at_least=True)
    waits_s, sizes = [wait_s for wait_s, _ in full], [wait_s * rate for wait_s, rate in full]
    # The trains that found room bound it too: in bytes on a fast link, and in time on a slow one.
    roomy = [(train.longest_wait_s, rate) for train, rate in limited if not train.overflowed]
    size_misfit = _misfit(sizes, [wait_s * rate for wait_s, rate in roomy])
    wait_misfit = _misfit(waits_s, [wait_s for wait_s, _ in roomy])
    by_time = wait_misfit * 1.2 < size_misfit  # a near tie goes to bytes, as most queues do
    return Queue(median(sizes), median(waits_s), at_least=False, by_time=by_time)


def _misfit(full: list[float], roomy: list[float]) -> float:
    """Return how far the trains disagree on the queue, as a ratio that is 1 if one figure fits them
    all."""
    return max(*full, *roomy, 1e-9) / max(min(full), 1e-9)
