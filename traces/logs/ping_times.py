"""When the pings of one run were sent: by the lines' times, or else by the summary's."""

from typing import NamedTuple

import numpy as np

from ...common.wire.rtp import SEQUENCE_SPAN
from ..recording.model import Floats
from . import stamps
from .ping_lines import Run

_EVEN_SHARE = 0.8  # of the stamps must show the usual interval, or they are coarse or buffered
_LEAST_TICKS = 8  # of a coarse clock, from which its mean interval is good to about a tenth
_PAUSE_S = 5.0  # with no ping lost, a longer gap is a host that slept or a clock that was set
_LONGEST_WAIT_S = 11.0  # for a ping that is lost: Windows waits 5 s, and ping -c 1 waits 10
_USUAL_INTERVALS_S = (0.01, 0.02, 0.025, 0.05, 0.1, 0.2, 0.25, 0.3, 0.5, 1.0)
_LONG_RUN = 600  # pings, which are ten minutes by default and six seconds of a fast ping
_LATE_SHARE = 0.07  # by which ping's timer may overshoot its interval


class Timing(NamedTuple):
    """The numbers of a run's answers, and what their stamps tell."""

    numbers: Floats
    interval_s: float = 0.0  # 0 if the stamps do not tell it
    sent_s: Floats | None = None  # from the first answer, if each stamp can be trusted
    paused_s: float = 0.0  # that were left out


def by_stamps(numbers: Floats, sent_s: Floats) -> Timing:
    """Time answers by their stamps. Both come in the order of the lines. Times win over sequence
    numbers, which wrap unseen in a long outage."""
    if len(numbers) < 2 or np.isnan(sent_s).any():
        return Timing(numbers)
    steps, gaps_s = np.diff(numbers), np.diff(sent_s)
    intervals_s = gaps_s[steps != 0] / steps[steps != 0]
    interval_s = float(np.median(intervals_s)) if len(intervals_s) else 0.0
    if not interval_s > 0 or np.mean(np.abs(intervals_s / interval_s - 1) < 0.5) < _EVEN_SHARE:
        return Timing(numbers, _by_coarse_stamps(numbers, sent_s))

    laps = np.maximum(np.round((gaps_s / interval_s - steps) / SEQUENCE_SPAN), 0)
    steps = steps + np.where(steps == 1, 0, laps * SEQUENCE_SPAN)
    longest_s = np.where(np.abs(steps) > 1, np.abs(steps) * max(_LONGEST_WAIT_S, 2 * interval_s), 0)
    is_pause = np.abs(gaps_s - steps * interval_s) > np.maximum(longest_s, _PAUSE_S + interval_s)
    is_pause |= (steps > 0) & (gaps_s < -_PAUSE_S / 10)
    kept_s = np.where(is_pause, steps * interval_s, gaps_s)
    return Timing(
        numbers[0] + np.r_[0, np.cumsum(steps)],
        interval_s,
        np.r_[0, np.cumsum(kept_s)],
        float(np.abs(gaps_s - kept_s).sum()),
    )


def _by_coarse_stamps(numbers: Floats, sent_s: Floats) -> float:
    """Return the mean interval from stamps in whole seconds, or from lines that came in batches.
    The last line before each tick of the clock is the nearest to its stamp."""
    gaps_s = np.diff(sent_s)
    ticks = np.flatnonzero(gaps_s > gaps_s.mean() / 2)
    if len(ticks) < _LEAST_TICKS or numbers[ticks[-1]] <= numbers[ticks[0]]:
        return 0.0
    first, last = ticks[0], ticks[-1]
    return max(float((sent_s[last] - sent_s[first]) / (numbers[last] - numbers[first])), 0.0)


def waited_s(failure_stamps_s: Floats, interval_s: float) -> float:
    """Return how much longer than their intervals Windows' failures in a row took."""
    gaps_s = np.diff(stamps.across_midnights(failure_stamps_s))
    if not len(gaps_s) or np.isnan(gaps_s).any():
        return 0.0
    each_s = np.clip(gaps_s.mean() - interval_s, 0, _LONGEST_WAIT_S)
    return float(each_s * len(failure_stamps_s))


def elapsed_s(run: Run) -> float | None:
    """Return how long a run lasted by its summary, or None if that is missing or in doubt.

    iputils 20180629 adds the seconds to the milliseconds, so 119.2 s comes out as 319 ms. A time
    that could be such a sum counts only if it suits a usual interval, or the pings in flight.
    """
    if not run.elapsed_s or not run.transmitted or run.transmitted < 2:
        return None
    steps = run.transmitted - 1
    if 1000 * run.elapsed_s > (1 + _LATE_SHARE) * steps + 1000:
        return run.elapsed_s
    interval_s = run.elapsed_s / steps
    is_usual = any(0.99 <= interval_s / each <= 1 + _LATE_SHARE for each in _USUAL_INTERVALS_S)
    if is_usual or (run.most_in_flight > 1 and not _is_too_short(run)):
        return run.elapsed_s
    return None


def doubt_about_a_second(run: Run) -> str | None:
    """Return why a run with no times cannot be taken to have ping's default interval, if so."""
    if stamps.keep_falling(np.asarray(run.stamps_s)):
        return "the times on its lines do not count from one start"
    if run.shortest_overdue_s < 0.5:
        return "an answer that was overdue shows that they were under a second apart"
    if run.elapsed_s and run.transmitted and run.transmitted > 1:
        if _is_too_short(run) and 1000 * run.elapsed_s >= run.transmitted - 1:
            return None
        return f"its total of {1000 * run.elapsed_s:.0f} ms may be iputils 20180629's misprint"
    if run.last - (run.first or 0) >= _LONG_RUN and not run.is_windows:
        return "so many may as well be from a fast ping as from a long one"
    return None


def _is_too_short(run: Run) -> bool:
    """Return whether the summary's time would have put more pings in flight than it reports."""
    if not (run.round_trips_s and run.elapsed_s and run.transmitted):
        return False
    interval_s = run.elapsed_s / (run.transmitted - 1)
    return interval_s * (run.most_in_flight + 1) < float(np.median(run.round_trips_s))
