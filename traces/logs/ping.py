"""The output of `ping`, from Linux, BusyBox, macOS and Windows, with or without time stamps."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...common.errors import BadInput
from ..checks import Tally, Totals
from ..recording import losses
from ..recording.model import Delay, Floats, Recording, RoundTrip, Series, Way
from . import ping_lines, ping_times, stamps
from .ping_lines import Run
from .reading import LONGEST_S, NOTHING_MEASURED, Reading, lines

_DEFAULT_INTERVAL_S = 1.0  # of every ping
_MOST_UNANSWERED = 10_000_000  # beyond the last line of a run: more is a damaged summary
_GIVE_INTERVAL = "give it with measure --interval SECONDS, or channel.trace_step_ms"


class _Pings(NamedTuple):
    """One run's answers, numbered from 0, in order and without duplicates."""

    numbers: Floats
    round_trips_s: Floats
    sent_s: Floats | None  # from the first ping, if the stamps tell
    transmitted: int  # answered or not
    interval_s: float  # 0 if the log does not say
    tally: Tally
    waited_s: float = 0.0  # for the unanswered pings at its end, beyond their intervals


def read(path: Path, interval_s: float | None = None) -> Reading:
    """Read a log. `interval_s` is the time between pings, for the runs that do not tell it."""
    runs = [run for run in ping_lines.runs(lines(path)) if run.first is not None or run.transmitted]
    if not any(run.numbers for run in runs):
        if any(run.first is None for run in runs):
            raise BadInput(
                f"{NOTHING_MEASURED}: it lists no answer. If ping had -q, leave that out"
            )
        raise BadInput(f"{NOTHING_MEASURED}: no ping was answered")
    parts = [_pings(run) for run in runs]
    round_trips_s = np.concatenate([part.round_trips_s for part in parts])
    if len(round_trips_s) < 2:
        raise BadInput("has only one answer, which tells too little; let ping run for longer")

    notes = [
        "ping does not tell which way a packet was lost or delayed. "
        "All of that is put on the way there."
    ]
    tallies = [part.tally for part in parts]
    untimed = [run for run, part in zip(runs, parts, strict=True) if not part.interval_s]
    if joined := _across_runs(runs, parts):
        parts, untimed = [joined], []
    if untimed and not interval_s:
        if doubt := next(filter(None, map(ping_times.doubt_about_a_second, untimed)), None):
            raise BadInput(f"does not tell the time between pings, and {doubt}; {_GIVE_INTERVAL}")
        if not all(run.is_windows for run in untimed):  # whose ping has no other
            notes.append(
                "The log has no times, so its pings are 1 s apart, as by default. If ping had "
                f"another interval, {_GIVE_INTERVAL}."
            )
    way = _in_turn(parts, interval_s or _DEFAULT_INTERVAL_S)
    round_trip = RoundTrip(float(round_trips_s.min()), float(np.median(round_trips_s)))
    recording = Recording("ping", way, round_trip=round_trip, notes=notes)
    return Reading(recording, tallies)


def _pings(run: Run) -> _Pings:
    round_trips_s = np.asarray(run.round_trips_s)
    stamps_s = stamps.across_midnights(np.asarray(run.stamps_s))
    if stamps.keep_falling(stamps_s):
        stamps_s = np.full_like(stamps_s, np.nan)
    timing = ping_times.by_stamps(np.asarray(run.numbers), stamps_s - round_trips_s)
    first = run.counts_from if run.counts_from is not None and run.first != 0 else run.first or 0
    numbers, places = np.unique(timing.numbers - first, return_index=True)
    numbers, places = numbers[numbers >= 0], places[numbers >= 0]

    count = 0 if run.first is None else run.last + 1 - first
    if len(numbers):  # with the laps that only the stamps showed
        count += int(timing.numbers.max() - max(run.numbers))
    is_whole = run.counts_from is not None or (first <= 1 and not run.is_windows)
    has_totals = is_whole and run.is_summed_up
    if has_totals and not run.is_windows:  # unanswered pings have no line
        count = max(count, min(run.transmitted or 0, count + _MOST_UNANSWERED))

    elapsed_s = ping_times.elapsed_s(run)
    interval_s = timing.interval_s
    if timing.sent_s is None and elapsed_s and run.transmitted:
        interval_s = elapsed_s / (run.transmitted - 1)
    sent_s, span_s, unseen_s, waited_s = None, None, 0.0, 0.0
    if timing.sent_s is not None and len(numbers):
        sent_s = np.maximum.accumulate(timing.sent_s[places] - timing.sent_s[places[0]])
        before, after = int(numbers[0]), int(count - 1 - numbers[-1])
        failures_s = np.asarray(run.failure_stamps_s)
        sent_s += before * interval_s + ping_times.waited_s(failures_s[:before], interval_s)
        waited_s = ping_times.waited_s(failures_s[len(failures_s) - after :], interval_s)
        span_s = float(sent_s[-1] + after * interval_s)
        unseen_s = (before + after) * interval_s

    stated = Totals()
    if has_totals and run.transmitted is not None:
        lost = None if run.received is None else run.transmitted - run.received
        stated = Totals(run.transmitted, lost, elapsed_s)
    tally = Tally(
        Totals(count, count - len(numbers) - run.refused, span_s),
        stated,
        slack_packets=1,  # Ctrl-C may come between a ping and its line
        slack_s=timing.paused_s + unseen_s + interval_s + round_trips_s.max(initial=0),
    )
    return _Pings(numbers, round_trips_s[places], sent_s, count, interval_s, tally, waited_s)


def _across_runs(runs: list[Run], parts: list[_Pings]) -> _Pings | None:
    """Return the pings of a script that sends one a run as a single run, if their stamps tell
    their times. Return None for any other log."""
    if any(part.transmitted != 1 for part in parts):
        return None
    numbers = np.flatnonzero([len(part.numbers) for part in parts]).astype(float)
    stamps_s = np.array([runs[int(number)].stamps_s[0] for number in numbers])
    timing = ping_times.by_stamps(numbers, stamps.across_midnights(stamps_s))
    if not timing.interval_s or stamps.keep_falling(stamps_s):
        return None
    sent_s = timing.sent_s
    if sent_s is not None:
        sent_s = np.maximum.accumulate(sent_s) + numbers[0] * timing.interval_s
    round_trips_s = np.concatenate([part.round_trips_s for part in parts])
    unchecked = Tally(Totals(), Totals())  # each run has its own
    return _Pings(numbers, round_trips_s, sent_s, len(parts), timing.interval_s, unchecked)


def _in_turn(parts: list[_Pings], usual_s: float) -> Way:
    """Put the runs one after the other. `usual_s` is the interval of those that tell none."""
    numbers, times_s, count, end_s = [], [], 0, 0.0
    for part in parts:
        interval_s = part.interval_s or usual_s
        sent_s = part.numbers * interval_s if part.sent_s is None else part.sent_s
        numbers.append(count + part.numbers)
        times_s.append(end_s + sent_s)
        sent = part.transmitted - _in_flight_at_end(part, interval_s)
        count += sent
        end_s += sent * interval_s + part.waited_s
        if len(sent_s):
            end_s += float(sent_s[-1] - part.numbers[-1] * interval_s)
    if end_s > LONGEST_S:
        raise BadInput("lasts over 100 days, by its own account")
    sent_s = np.concatenate(times_s)
    interval_s = parts[-1].interval_s or usual_s
    lost = losses.of_probes(np.concatenate(numbers), sent_s, count, interval_s, parts[-1].waited_s)
    round_trips_s = np.concatenate([part.round_trips_s for part in parts])
    extra_s = Series.of(sent_s, round_trips_s - round_trips_s.min(), lost.scattered.end_s)
    return Way(Delay(extra_s), lost)


def _in_flight_at_end(part: _Pings, interval_s: float) -> int:
    """Return how many of the last pings ping did not wait for. It counts them as lost."""
    if not len(part.numbers) or part.round_trips_s[-1] < interval_s:
        return 0
    unanswered = int(part.transmitted - 1 - part.numbers[-1])
    return unanswered if unanswered <= math.ceil(part.round_trips_s[-1] / interval_s) + 1 else 0
