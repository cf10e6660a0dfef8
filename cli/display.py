"""Progress while a job runs, and the table when it is done."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from ..reports import labels, verdict, words
from ..router.counts import RouterCounts

Report = Mapping[str, Any]


@contextmanager
def _stopping(bar: Progress) -> Generator[None]:
    """A bar is started only on a terminal; stopping one elsewhere would print an empty line."""
    try:
        yield
    finally:
        if bar.console.is_terminal:
            bar.stop()


@contextmanager
def progress() -> Generator[Callable[[str, int, int], None]]:
    """A bar on a terminal. Elsewhere, a line as each step starts."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("")
    step = None

    def update(what: str, done: int, total: int) -> None:
        nonlocal step
        if console.is_terminal:
            bar.update(
                task, description=what, completed=min(done, total or done), total=total or done
            )
            bar.start()
        elif what != step:
            console.out(what, highlight=False)
        step = what

    with _stopping(bar):
        yield update


@contextmanager
def countdown(unit: str, *, estimated: bool = False) -> Generator[Callable[..., None]]:
    """Work done and the time left. Work that was done before this started does not count for it.
    Where the total is only `estimated`, the caller gives the seconds left, once it knows."""
    console = Console(stderr=True)
    started = 0.0
    before: int | None = None
    printed = -math.inf
    bar = Progress(BarColumn(), TextColumn("{task.description}"), console=console, transient=True)
    task = bar.add_task("")

    def update(done: int, total: int, left_s: float | None = None) -> None:
        nonlocal started, before, printed
        now = time.monotonic()
        if before is None:
            started, before = now, done
        text = f"{done} of {'about ' if estimated and done < total else ''}{total} {unit}"
        if before < done and not estimated:
            left_s = (now - started) / (done - before) * (total - done)
        if left_s and done < total:
            text += f", {timedelta(seconds=math.ceil(left_s))} left"
        if console.is_terminal:
            bar.update(task, description=text, completed=done, total=total)
            bar.start()
        elif now - printed >= 1 or done in (before + 1, total):
            console.out(text, highlight=False)
            printed = now

    with _stopping(bar):
        yield update


def print_table(rows: list[list[str]]) -> None:
    """The first column is flush left and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


def print_scores(reports: Mapping[str, Report]) -> None:
    first = next(iter(reports.values()))
    still = first["video"]["still"]
    print(f"\n{words.setting(first)}\n")
    names, (heading, field) = labels.of_runs(reports), words.headline(reports)
    header = ["scheme", heading, "SSIM", "5th pct", "worst frame"]
    header += ["kB" if still else "kbit/s", "loss", "burst", "late frames"]
    rows = [header, *(_score_row(names[name], each, field) for name, each in reports.items())]
    if first["vmaf_mean"] is not None:
        scores = (f"{report['vmaf_mean']:.1f}" for report in reports.values())
        rows = [[*row, score] for row, score in zip(rows, ["VMAF", *scores], strict=True)]
    print_table(rows)
    for table in words.tables(reports):
        print()
        print_table(table)
    if notes := list(words.notes(reports)):
        print("", *notes, sep="\n")
    if len(reports) > 1:
        if first["seeds"]:
            print("", words.evidence(reports), sep="\n")
        print("", verdict.of_runs(reports), sep="\n")


def _score_row(scheme: str, report: Report, quality: str) -> list[str]:
    channel, still = report["channel"] or {}, report["video"]["still"]
    size = report["wire_bytes" if still else "wire_kbps"]
    if still and size is not None:
        size /= 1000
    return [
        scheme,
        f"{report[quality]:.2f}",
        f"{report['ssim_mean']:.3f}",
        f"{report['psnr_y_p5']:.1f}",
        f"{report['psnr_y_worst']:.1f} (#{report['worst_frame']})",
        _or_dash(size, ".0f"),
        _or_dash(words.all_loss(report), ".1%"),
        _or_dash(channel.get("measured_burst") or None, ".1f"),
        _or_dash(report["late_frames"], "d"),
    ]


def _or_dash(figure: float | None, spec: str) -> str:
    return "-" if figure is None else format(figure, spec)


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
    counts = [packets[f"repaired_{how}"] for how in ("by_fec", "by_retransmission", "late")]
    if any(counts):
        yield "Packets repaired: {} by FEC, {} by retransmission, {} late.".format(*counts)


def print_routing(counts: RouterCounts, title: str) -> None:
    only_queues = counts.measured_loss and not counts.bursts
    burst = " in full queues" if only_queues else f", mean burst {counts.measured_burst:.1f}"
    print(
        f"{title}{counts.received} datagrams in, {counts.forwarded} out. Measured loss "
        f"{counts.measured_loss:.1%}{burst}."
    )
    priorities = sorted({rank for ranks in counts.dropped.values() for rank in ranks}, key=int)
    if priorities:
        rows = [["dropped by", *(f"priority {rank}" for rank in priorities)]]
        for cause, ranks in counts.dropped.items():
            rows.append([cause, *(str(ranks.get(rank, 0)) for rank in priorities)])
        print_table(rows)
