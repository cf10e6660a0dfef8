"""The output of `ping`, from Linux, BusyBox, macOS and Windows, with or without time stamps."""

import math
import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ...common.errors import BadInput
from ...common.wire.rtp import SEQUENCE_SPAN, unwrap
from ..recording import losses
from ..recording.model import Delay, Floats, Recording, RoundTrip, Series, Way
from .reading import LONGEST_S, NOTHING_MEASURED, figure, lines

_NUMBER = r"\d{1,9}(?:[.,]\d{1,9})?"
_START = re.compile(r"\bPING6?[ (]|\bPinging ")
_NUMBERED = re.compile(r"\b(?:icmp_)?(?:seq|req)[= ](\d{1,9})")
_TIME = re.compile(rf"[=<] ?({_NUMBER}) ?(?:ms|мс)\b")
_SUMMARY = re.compile(r"(\d{1,9}) [^\d,]{1,40}, \d+ [^,]{1,40},.*%(?:.* (\d{1,10}) ?ms)?")
# Windows numbers nothing. It writes a line for each request, in the user's language.
_WINDOWS_START = re.compile(r"\b\d{1,5} [^\d\s]{4,}[^\d:]{0,20}:$")  # "with 32 bytes of data:"
_WINDOWS_REPLY = re.compile(r"[=<] ?(\d{1,6}) ?(?:ms\s*$|\S{1,2} TTL=)")
_WINDOWS_END = re.compile(r"\(\d+ ?%|:$|^Control-C|^\^C")  # the statistics and their headings
_WORDS = re.compile(r"[^\d\s\[\]:.,/+-]{2}")  # in any code page; a stamp alone has none
_EPOCH_STAMP = re.compile(r"\[?(\d{9,10}\.\d+)\]?:? ")
_DATE_STAMP = re.compile(r"\[?(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d[.,]\d+)")
_CLOCK_STAMP = re.compile(r"\[?(\d\d):(\d\d):(\d\d\.\d+)")

_USUAL_INTERVAL_S = 1.0
_LONGEST_ROUND_TRIP_MS = 120_000
_MOST_UNANSWERED = 10_000_000  # beyond the last line of a run: more is a damaged summary
_EVEN_SHARE = 0.8  # of the stamps must show the usual interval, or a buffer has held lines back


class _Run:
    """One run of the program. A file may hold several in turn."""

    def __init__(self, heading: str = "") -> None:
        """Begin a run. Without its heading, the file may hold only the end of one."""
        self._counts_from = None
        if heading:  # macOS and BusyBox word it so, and count from 0
            self._counts_from = 0 if re.search(r"PING6\(|\): \d+ data bytes", heading) else 1
        self.numbers = array("d")  # these three are of each answer
        self.round_trips_s = array("d")
        self.stamps_s = array("d")
        self.first: int | None = None  # the lowest number that is named, and the highest
        self.last = 0
        self.transmitted: int | None = None  # these two are from its summary
        self.elapsed_s: float | None = None
        self.is_windows = heading.endswith(":")
        self._is_over = False

    def take(self, line: str) -> None:
        if numbered := _NUMBERED.search(line):
            self.is_windows = False
            number = unwrap(int(numbered[1]), self.last, SEQUENCE_SPAN)
            if self.first is None:
                number = int(numbered[1])
            self._note(number, _TIME.search(line, numbered.end()), line)
        elif self._is_over:
            return
        elif self.is_windows or (self.first is None and _WINDOWS_REPLY.search(line)):
            self.is_windows = True
            self._take_from_windows(line)
        elif summary := _SUMMARY.search(line):
            self.transmitted = int(summary[1])
            self.elapsed_s = int(summary[2]) / 1000 if summary[2] else None
            self._is_over = True

    def _take_from_windows(self, line: str) -> None:
        if _WINDOWS_END.search(line):
            self._is_over = True
        elif _WORDS.search(line):
            self._note(self.last + 1, _WINDOWS_REPLY.search(line), line)

    def _note(self, number: int, time: re.Match[str] | None, line: str) -> None:
        self.first = number if self.first is None else min(self.first, number)
        self.last = max(self.last, number)
        if time:
            self.numbers.append(number)
            self.round_trips_s.append(figure(time[1], "a time", _LONGEST_ROUND_TRIP_MS) / 1000)
            self.stamps_s.append(_stamp_s(line))

    @property
    def requests(self) -> range:
        """Return the numbers of all pings that were sent."""
        if self._counts_from is None:
            return range(0) if self.first is None else range(self.first, self.last + 1)
        first = 0 if self.first == 0 else self._counts_from
        named = 0 if self.first is None else self.last + 1 - first
        return range(
            first, first + max(named, min(self.transmitted or 0, named + _MOST_UNANSWERED))
        )


def read(path: Path) -> Recording:
    runs = [run for run in _runs(path) if run.requests]
    if not any(run.numbers for run in runs):
        if any(run.transmitted and run.first is None for run in runs):
            raise BadInput(
                f"{NOTHING_MEASURED}: it lists no answer. If ping had -q, leave that out"
            )
        raise BadInput(f"{NOTHING_MEASURED}: no ping was answered")
    numbers, round_trips_s, stamps_s, count = _in_turn(runs)
    if len(numbers) < 2:
        raise BadInput("has only one answer, which tells too little; let ping run for longer")

    notes = [
        "ping does not tell which way a packet was lost or delayed. "
        "All of that is put on the way there."
    ]
    interval_s, times_s = _by_stamps(numbers, stamps_s - round_trips_s, single=len(runs) == 1)
    interval_s = interval_s or _by_summary(runs)
    if not interval_s:
        interval_s = _USUAL_INTERVAL_S
        notes.append("The log has no times, so its pings are taken to be 1 s apart.")
    if any(run.is_windows for run in runs) and len(numbers) < count:
        notes.append(
            "Windows waits about 5 s for a lost ping, so outages lasted longer than shown."
        )
    if times_s is None:
        times_s = numbers * interval_s
    lost = losses.of_probes(numbers, times_s, count, interval_s)
    if (end_s := lost.scattered.end_s) > LONGEST_S:
        raise BadInput("lasts over 100 days, by its own account")
    least_s = float(round_trips_s.min())
    delay = Delay(Series.of(times_s, round_trips_s - least_s, end_s))
    round_trip = RoundTrip(least_s, float(np.median(round_trips_s)))
    return Recording("ping", Way(delay, lost), round_trip=round_trip, notes=notes)


def _runs(path: Path) -> Iterator[_Run]:
    run = _Run()
    for line in lines(path):
        if _START.search(line) or _WINDOWS_START.search(line):
            yield run
            run = _Run(heading=line)
        else:
            run.take(line)
    yield run


def _in_turn(runs: list[_Run]) -> tuple[Floats, Floats, Floats, int]:
    """The answers, numbered from 0 across all runs and without duplicates; and how many pings."""
    numbers, count = [], 0
    for run in runs:
        numbers.append(np.asarray(run.numbers) - run.requests.start + count)
        count += len(run.requests)
    distinct, firsts = np.unique(np.concatenate(numbers), return_index=True)
    firsts, distinct = firsts[distinct >= 0], distinct[distinct >= 0]
    round_trips_s = np.concatenate([run.round_trips_s for run in runs])[firsts]
    return distinct, round_trips_s, np.concatenate([run.stamps_s for run in runs])[firsts], count


def _by_stamps(numbers: Floats, sent_s: Floats, *, single: bool) -> tuple[float, Floats | None]:
    """Return the interval or 0, and when each ping was sent, as far as the stamps can be
    trusted."""
    intervals_s = np.diff(sent_s) / np.diff(numbers)
    interval_s = float(np.median(intervals_s))
    if not interval_s > 0 or np.mean(np.abs(intervals_s / interval_s - 1) < 0.5) < _EVEN_SHARE:
        return 0.0, None
    if not single or intervals_s.min() < -interval_s:  # pauses between runs, or a clock was set
        return interval_s, None
    return interval_s, np.maximum.accumulate(sent_s - sent_s[0]) + numbers[0] * interval_s


def _by_summary(runs: list[_Run]) -> float:
    timed = [(run.elapsed_s, len(run.requests) - 1) for run in runs if run.elapsed_s]
    return sum(seconds for seconds, _ in timed) / max(sum(count for _, count in timed), 1)


def _stamp_s(line: str) -> float:
    """Return the line's timestamp, or NaN if it has none that is finer than a second."""
    if found := _EPOCH_STAMP.match(line):
        return float(found[1])
    if found := _CLOCK_STAMP.match(line):
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])
    if found := _DATE_STAMP.match(line):
        with suppress(ValueError):
            return datetime.fromisoformat(found[1]).replace(tzinfo=UTC).timestamp()
    return math.nan
