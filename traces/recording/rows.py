"""A recording's series side by side, as the rows of a trace."""

import math
from collections.abc import Mapping

import numpy as np

from .model import Floats, Recording, Series, Way

_MOST_STARTS = 150_000  # of one series: a table of more would take a router long to read
_TIME_DIGITS = 4  # of a second
_MOST_BEND = 0.1  # of a mean, by looping
_MOST_LOOPS = 8  # of the longest log


def series_of(way: Way) -> dict[str, Series]:
    """Return a way's series by a trace's names for them. A rate that is only a lower bound is no
    limit, and is left out."""
    found: dict[str, Series] = {}
    if way.rate and not way.rate.at_least:
        found["rate"] = way.rate.series
    if way.delay:
        found["delay"] = way.delay.extra_s
    if way.losses:
        found["loss"] = way.losses.chance()
    return found


def length_s(recording: Recording) -> float:
    """Return how long a recording's traces are. A shorter log loops, and where a part of a loop
    would bend its mean rate or loss, the traces go on until that evens out."""
    longest_s = recording.length_s
    found = [series_of(way) for way in (recording.there, recording.back)]
    means = [each for way in found for name, each in way.items() if name != "delay" and each.mean]

    def bend(length_s: float) -> float:
        return max((abs(_looped_mean(each, length_s) / each.mean - 1) for each in means), default=0)

    lengths_s = sorted(
        math.ceil(loops * longest_s / each.end_s) * each.end_s
        for each in means
        for loops in range(1, _MOST_LOOPS + 1)
    )
    lengths_s = [longest_s, *lengths_s]
    return next((each for each in lengths_s if bend(each) <= _MOST_BEND), min(lengths_s, key=bend))


def _looped_mean(series: Series, length_s: float) -> float:
    loops, rest_s = divmod(length_s, series.end_s)
    within_s = np.clip(rest_s - series.starts_s, 0, series.durations_s)
    return float(loops * series.mean * series.end_s + within_s @ series.values) / length_s


def side_by_side(series: Mapping[str, Series], length_s: float) -> tuple[Floats, dict[str, Floats]]:
    """Put series on common rows, and return each row's duration and the columns. A series that is
    too short loops."""
    length_s = max(round(length_s, _TIME_DIGITS), 10**-_TIME_DIGITS)
    starts_s = np.concatenate([[0.0], *(_starts_s(each, length_s) for each in series.values())])
    starts_s = np.unique(starts_s.round(_TIME_DIGITS))
    starts_s = starts_s[starts_s < length_s]
    middles_s = starts_s + np.diff(starts_s, append=length_s) / 2
    columns = {name: each.at(middles_s) for name, each in series.items()}
    changes = np.zeros(len(starts_s), bool)
    for column in columns.values():
        changes[1:] |= column[1:] != column[:-1]
    changes[0] = True
    durations_s = np.diff(starts_s[changes], append=length_s)
    return durations_s, {name: column[changes] for name, column in columns.items()}


def _starts_s(series: Series, length_s: float) -> Floats:
    loops = math.ceil(length_s / series.end_s)
    if loops * len(series.starts_s) > _MOST_STARTS:
        return np.linspace(0, length_s, _MOST_STARTS, endpoint=False)
    return np.add.outer(np.arange(loops) * series.end_s, series.starts_s).ravel()
