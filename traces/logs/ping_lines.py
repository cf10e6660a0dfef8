"""The lines of `ping`, split into runs. A line is known by its structure, so in any language.

Linux, BusyBox and macOS number their pings. Windows numbers nothing, and writes a line for each.
"""

import re
from array import array
from collections.abc import Iterable, Iterator

from ...common.errors import BadInput
from ...common.wire.rtp import SEQUENCE_SPAN
from . import stamps
from .reading import figure

_START = re.compile(r"\bPING6?[ (]|\):? \d+\(\d+\) ")
_COUNTS_FROM_0 = re.compile(r"PING6\(|\): \d+ data bytes")  # as macOS and BusyBox word it
# Where even icmp_seq is translated, it is the first of three figures in a row.
_NUMBERED = re.compile(r"\b(?:icmp_)?(?:seq|req)[= ](\d{1,9})|=(\d{1,9})(?= \S+=\d+ \S+=)")
_TIME = re.compile(r"[=<] ?(\d{1,9}(?:[.,]\d{1,9})?+)\.? ?[^\s\d=()]++(?!=)")  # it has a unit
_SUMMARY = re.compile(r"(?<![\d/.:])(\d{1,9})[^\d/.:]{0,40}[,\uff0c\u3001]\D{0,20}(\d{1,9})\D.*%")
_ELAPSED = re.compile(r"%.*[,\uff0c\u3001]\D*(\d{1,10}) ?[^\d\s,]{1,6}$")
_PIPE = re.compile(r"\d/[\d.,]+/[\d.,]+ ?\S+[,\uff0c] ?[^\d\s/]+ (\d{1,6})\b(?![.,/]\d)")

_ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+|[\da-f]*:[\da-f]*:[\da-f:.%]*[\da-f]")
_NAMED_HOST = re.compile(r"(?<=PING )[^\s(]+|[\w.-]+(?= \[)")  # its address may change
_WINDOWS_REPLY = re.compile(r"[=<](\d{1,6}) ?(?:[^\s\d=,]{1,4}$|[^\s\d=]{1,4} TTL=)")
_WINDOWS_TOTAL = re.compile(r"= (\d{1,9})")
_WORDS = re.compile(r"[^\d\s\[\]:.,/+-]{2}")  # in any code page
_SENTENCE_END = re.compile(r"(?:\.|[^\x00-\x7f][^>]?)$")  # a wide stop may be undecoded
_COLONS = (":", "\uff1a")

_LONGEST_ROUND_TRIP_MS = 120_000
_MOST_OVERTAKEN = 8192  # pings, by a late answer: a longer step back is a step forward that wrapped
_EARLY_SEQUENCE = 100  # a long step to below this is a new run: few outages would end just there


class Run:
    """One run of the program, as `runs` finds it for `ping.py`. A file may hold several in turn."""

    def __init__(self, counts_from: int | None = None, *, is_windows: bool = False) -> None:
        """Begin a run. `counts_from` is None if the file holds only its end, with no heading."""
        self.counts_from, self.is_windows = counts_from, is_windows
        self.numbers = array("d")  # these three are of each answer
        self.round_trips_s = array("d")
        self.stamps_s = array("d")
        self.failure_stamps_s = array("d")  # of Windows' lines for pings with no answer
        self.first: int | None = None  # the lowest number that is named, and the highest
        self.last = 0
        self.refused = 0  # by a router's error message, which Windows counts as an answer
        self.transmitted: int | None = None  # these four are from its summary
        self.received: int | None = None
        self.elapsed_s: float | None = None
        self.most_in_flight = 1
        self.is_summed_up = False  # no ping follows its summary
        self.shortest_overdue_s = float("inf")  # of the answers that came after a later ping left
        self._reported_late = -1
        self._follows_rule = False  # the line that heads the summary
        self._in_statistics = False
        self._unsure: list[str] | None = None  # what follows Windows' statistics
        self._held: list[tuple[float, str]] = []  # failures, if more of Windows' ping follows

    def is_over_at(self, line: str) -> bool:
        """Return whether a line is an answer of the next run, in a log without the headings.
        There the numbers start again, and ping has not marked them as duplicates."""
        if self.counts_from is not None or self.first is None or self.is_windows:
            return False
        numbered = _NUMBERED.search(line)
        time = numbered and _TIME.search(line, numbered.end())
        if not (numbered and time) or "(" in line[time.end() :]:
            return False
        sequence = int(numbered[1] or numbered[2])
        number = self._unwrapped(sequence)
        if number > self.last:
            return sequence < _EARLY_SEQUENCE and number - self.last > _MOST_OVERTAKEN
        return self.is_summed_up or number in self.numbers[-2 * (self.last - number + 1) :]

    def take(self, stamp_s: float, line: str) -> None:
        numbered = None if self.is_windows else _NUMBERED.search(line)
        if numbered:
            number = self._unwrapped(int(numbered[1] or numbered[2]))
            self._note(number, _TIME.search(line, numbered.end()), stamp_s)
        elif self.is_windows or (self.first is None and _WINDOWS_REPLY.search(line)):
            self.is_windows = True
            self._take_from_windows(stamp_s, line)
        elif summary := _SUMMARY.search(line):
            self.transmitted, self.received = int(summary[1]), int(summary[2])
            elapsed = _ELAPSED.search(line)
            self.elapsed_s = int(elapsed[1]) / 1000 if elapsed else None
            self.is_summed_up = True
        elif self._follows_rule and "%" in line:
            raise BadInput(f"has totals that cannot be read: {line[:80]!r}; run ping with LANG=C")
        elif pipe := _PIPE.search(line):
            self.most_in_flight = int(pipe[1])
        elif self.first is None:  # Windows' log may begin with failures, and no heading
            self._held.append((stamp_s, line))
            if not _SENTENCE_END.search(line):
                self._held.clear()
        self._follows_rule = line.startswith("--- ")

    def _unwrapped(self, sequence: int) -> int:
        if self.first is None:
            return sequence
        return (
            self.last + (sequence - self.last + _MOST_OVERTAKEN) % SEQUENCE_SPAN - _MOST_OVERTAKEN
        )

    def _take_from_windows(self, stamp_s: float, line: str) -> None:
        """Take a line. Ctrl-Break prints the statistics and the key's name, and then goes on."""
        if line.endswith(_COLONS):
            if _ADDRESS.search(line):
                self._take_unsure(stamp_s)
                self._in_statistics = True
            self._unsure = []
        elif totals := _WINDOWS_TOTAL.findall(line):
            if self._in_statistics:
                self.transmitted = int(totals[0])
                self.received = int(totals[1]) if totals[1:] else None
                self._in_statistics, self.is_summed_up = False, True
        elif reply := _WINDOWS_REPLY.search(line):
            self._take_unsure(stamp_s)
            self._note(self.last + 1, reply, stamp_s)
        elif _WORDS.search(line) and not re.search(r"\(\d+ ?%|\(%\d", line):
            if self._unsure is not None:
                self._unsure.append(line)
            elif _SENTENCE_END.search(line):
                self._note_failure(line, stamp_s)
            else:  # at the end of a run it is a prompt, or a line that was cut off
                self._held.append((stamp_s, line))

    def _take_unsure(self, stamp_s: float) -> None:
        for line in (self._unsure or [])[1:]:
            self._note_failure(line, stamp_s)
        for held_s, line in self._held:
            self._note_failure(line, held_s)
        self._unsure, self._held = None, []

    def _note_failure(self, line: str, stamp_s: float) -> None:
        self.refused += bool(_ADDRESS.search(line))
        self.failure_stamps_s.append(stamp_s)
        self._note(self.last + 1, None, stamp_s)

    def _note(self, number: int, time: re.Match[str] | None, stamp_s: float) -> None:
        is_overdue = number == self._reported_late
        self.first = number if self.first is None else min(self.first, number)
        self.last = max(self.last, number)
        self.is_summed_up = False
        if not time:
            self._reported_late = number
            return
        round_trip_s = figure(time[1], "a time", _LONGEST_ROUND_TRIP_MS) / 1000
        if is_overdue:
            self.shortest_overdue_s = min(self.shortest_overdue_s, round_trip_s)
        self.numbers.append(number)
        self.round_trips_s.append(round_trip_s)
        self.stamps_s.append(stamp_s)


def runs(lines: Iterable[str]) -> Iterator[Run]:
    """Yield the runs in a log, each once it is complete."""
    run, hosts = Run(), set[str]()
    for whole in lines:
        stamp_s, line = stamps.split_either_end(whole)
        is_windows = _is_windows_heading(line)
        if is_windows or _START.search(line):
            if host := _NAMED_HOST.search(line) or _ADDRESS.search(line):
                hosts.add(host[0].lower())
            if len(hosts) > 1:
                raise BadInput("holds pings to several hosts; give each host a file of its own")
            yield run
            counts_from = 0 if not is_windows and _COUNTS_FROM_0.search(line) else 1
            run = Run(counts_from, is_windows=is_windows)
        else:
            if run.is_over_at(line):
                yield run
                run = Run()
            run.take(stamp_s, line)
    yield run


def _is_windows_heading(line: str) -> bool:
    """Return whether a line ends in a colon, and has a size besides an address. Windows' other
    headings have no size."""
    if not line.endswith(_COLONS) or not (address := _ADDRESS.search(line)):
        return False
    return bool(re.search(r"\d", line[address.end() :]))
