"""Progress while a job runs, and the table when it is done."""

import math
import shutil
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, ProgressColumn, TextColumn

from ..reports import columns, each_link, run_tables, words
from ..reports.columns import Table
from ..reports.text_table import fitted_lines, table_lines
from ..router.counts import RouterCounts

Report = Mapping[str, Any]

_LEAST_WIDTH = 80
_LOG_EVERY_S = 10  # between lines of progress, where the output is no terminal


@contextmanager
def _bar(*columns: ProgressColumn, redirect_stdout: bool) -> Generator[Progress]:
    """Yield a bar on standard error, for the caller to start if that is a terminal."""
    bar = Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=redirect_stdout,
        speed_estimate_period=math.inf,  # one run may take longer than rich's usual half minute
    )
    try:
        yield bar
    finally:
        if bar.console.is_terminal:  # elsewhere, stopping would print an empty line
            bar.stop()


def _description() -> TextColumn:
    return TextColumn("{task.description}", markup=False)


class Steps:
    """Takes a step's name, its work done and its total. A terminal shows a bar. Elsewhere, a line
    is printed as each step starts."""

    def __init__(self, bar: Progress) -> None:
        self._bar, self._task = bar, bar.add_task("")
        self._step: str | None = None

    def __call__(self, what: str, done: int, total: int) -> None:
        bar = self._bar
        if bar.console.is_terminal:
            total = total or done
            bar.update(self._task, description=what, completed=min(done, total), total=total)
            bar.start()
        elif what != self._step:
            bar.console.out(what, highlight=False)
        self._step = what

    def hide(self) -> None:
        """Take the bar away until the next step, so that something else can be printed."""
        if self._bar.console.is_terminal:
            self._bar.stop()


@contextmanager
def progress() -> Generator[Steps]:
    with _bar(_description(), BarColumn(), MofNCompleteColumn(), redirect_stdout=False) as bar:
        yield Steps(bar)


@contextmanager
def countdown(unit: str, *, estimated: bool = False) -> Generator[Callable[..., None]]:
    """Yield a function that takes the work done and its total, and shows the time left.

    Work that was done before the first call does not count for that time. Where the total is only
    `estimated`, the caller gives the seconds left, once it knows.
    """
    with _bar(BarColumn(), _description(), redirect_stdout=True) as bar:
        done_before, printed_at = 0, -math.inf

        def update(done: int, total: int, left_s: float | None = None) -> None:
            nonlocal done_before, printed_at
            if not bar.tasks:
                done_before = done
                added = bar.add_task("", completed=done, total=total)
                bar.advance(added, 0)  # so that the speed counts from now
            (task,) = bar.tasks
            bar.update(task.id, completed=done, total=total)
            text = f"{done} of {'about ' if estimated and done < total else ''}{total} {unit}"
            if not estimated:
                left_s = task.time_remaining
            if left_s and done < total:
                text += f", {timedelta(seconds=math.ceil(left_s))} left"
            if bar.console.is_terminal:
                bar.update(task.id, description=text)
                bar.start()
            elif time.monotonic() - printed_at >= _LOG_EVERY_S or done in (done_before + 1, total):
                bar.console.out(text, highlight=False)
                printed_at = time.monotonic()

        yield update


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows with their columns two spaces apart: the first flush left, the rest right."""
    for line in table_lines(rows):
        print(line)


def print_figures(rows: Sequence[Sequence[str]], name_columns: int = 1) -> None:
    """Print a table with headings, fitted to the terminal, or to 80 columns if that is more."""
    width = max(shutil.get_terminal_size().columns, _LEAST_WIDTH)
    print(*fitted_lines(rows, width, name_columns), sep="\n")


def _print_titled(table: Table) -> None:
    print(f"\n{table.title}:")
    print_figures(table.rows)


def print_scores(reports: Mapping[str, Report]) -> None:
    first = next(iter(reports.values()))
    print("", words.setting(first), *words.links_described(reports), "", sep="\n")
    print_figures(run_tables.scores(reports, run_tables.IN_TERMINAL))
    for table in run_tables.further(reports):
        _print_titled(table)
    if notes := list(words.notes(reports)):
        print("", *notes, sep="\n")
    if len(reports) > 1 or first["seeds"]:
        if first["seeds"]:
            print("", words.evidence(reports), sep="\n")
        if table := each_link.table(reports):
            _print_titled(table)
        print("", words.conclusion(reports), sep="\n")


def print_reception(report: Report) -> None:
    packets = report["packets"]
    of = f" of {packets['sent']}" if packets["sent"] is not None else ""
    duplicates = packets["duplicates"] if report["third_party"] else 0
    and_duplicates = f", and {duplicates} duplicates" if duplicates else ""
    scheme = report["scenario"]["scheme"]
    conceal = report["scenario"]["receiver"]["conceal"]
    if report["third_party"] and scheme == "plain" and conceal != "ffmpeg":
        scheme += f", with receiver.conceal = {conceal} where the stream allows"
    print(
        f"{report['frames']} frames shown under {scheme}: "
        f"{report['damaged_frames']} damaged, {report['late_frames']} late. "
        f"{packets['delivered'] - duplicates}{of} packets came{and_duplicates}.",
        *_repaired(packets),
        *report["warnings"],
        sep="\n",
    )


def _repaired(packets: Report) -> Iterator[str]:
    fields = "repaired_by_fec", "repaired_by_retransmission", "repaired_late"
    for field in (field for field in fields if packets[field]):
        yield f"{columns.heading(field)}: {packets[field]}"


def print_routing(counts: RouterCounts, title: str) -> None:
    only_queues = counts.measured_loss and not counts.bursts
    burst = " in full queues" if only_queues else ""
    if counts.bursts:
        burst = f", in a mean burst of {counts.measured_burst:.1f} packets"
    print(
        f"{title}{counts.received} datagrams in, {counts.forwarded} out. Packet loss "
        f"{counts.measured_loss:.1%}{burst}."
    )
    priorities = sorted({rank for ranks in counts.dropped.values() for rank in ranks}, key=int)
    if priorities:
        rows = [["datagrams dropped by", *(f"priority {rank}" for rank in priorities)]]
        for cause, ranks in counts.dropped.items():
            rows.append([cause, *(str(ranks.get(rank, 0)) for rank in priorities)])
        print_table(rows)
