"""Progress while a job runs, and the table when it is done."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from ..router.core import RouterCounts

Report = Mapping[str, Any]


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. Elsewhere, a line as each step starts."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("")
    step = None

    def update(what: str, done: int, total: int) -> None:
        nonlocal step
        if console.is_terminal:
            bar.update(task, description=what, completed=min(done, total), total=total)
            bar.start()
        elif what != step:
            console.out(what, highlight=False)
        step = what

    try:
        yield update
    finally:
        if console.is_terminal:
            bar.stop()


def print_table(rows: list[list[str]]) -> None:
    """The first column is flush left and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


def print_scores(reports: Mapping[str, Report]) -> None:
    first = next(iter(reports.values()))
    scenario, video = first["scenario"], first["video"]
    sender = scenario["sender"]
    channel = scenario["channel"]
    loss = (
        f" {channel['loss'] * 100:g}%" if "loss" in channel and channel["model"] != "none" else ""
    )
    if video["still"]:
        what = f"a {video['width']}x{video['height']} still"
    else:
        what = "{frames} frames, {width}x{height} at {fps:.4g} fps".format(
            frames=first["frames"], **video
        )
    if sender["codec"] == "h264":
        what += f", QP {sender['qp']}" if "qp" in sender else f", {sender['wire_kbps']:g} kbit/s"
    what += f", channel {channel['model']}{loss}, seed {scenario['seed']}"
    print(f"\n{scenario['source']['path']}: {what}\n")
    size, field, unit = ("kB", "wire_bytes", 1000) if video["still"] else ("kbit/s", "wire_kbps", 1)
    rows = [["scheme", "PSNR dB", "SSIM", "worst frame", size, "loss", "burst", "late frames"]]
    for scheme, report in reports.items():
        channel = report["channel"] or {"measured_loss": 0, "measured_burst": 0}
        rows.append(
            [
                scheme,
                f"{report['psnr_y_mean']:.2f}",
                f"{report['ssim_mean']:.3f}",
                f"{report['psnr_y_worst']:.1f} (#{report['worst_frame']})",
                f"{(report[field] or 0) / unit:.0f}",
                f"{channel['measured_loss']:.1%}",
                f"{channel['measured_burst']:.1f}",
                str(report["late_frames"]),
            ]
        )
    print_table(rows)
    notes = [f"{scheme}: {note}" for scheme, report in reports.items() for note in _notes(report)]
    rates = [report["wire_bytes"] or 0 for report in reports.values()]
    if max(rates) > 1.03 * min(rates) and not any(r["stopped"] for r in reports.values()):
        notes.append("The schemes sent different numbers of bytes, so this is no even contest.")
    if notes:
        print("", *notes, sep="\n")


def _notes(report: Report) -> Iterator[str]:
    packets = report["packets"]
    if packets["dropped_queue"]:
        yield f"full queues dropped {packets['dropped_queue'] / packets['sent']:.1%} of packets."
    if report["channel"] and (ber := report["channel"]["measured_ber"]):
        yield f"the channel flipped {ber:.3%} of payload bits."
    if report["auto"]:
        yield from describe_choice(report["scenario"], report["auto"])
    if packets["recovered"]:
        share = (report["parity_bytes"] or 0) / report["wire_bytes"]
        yield f"parity took {share:.0%} of the bytes and recovered {packets['recovered']} packets."
    if mark := report["mark"]:
        yield _mark_health(mark, report["video"]["still"])
        if report["scenario"]["sender"]["codec"] == "raw":  # unmarked, it would be flawless
            price = f"left {mark['psnr_y_mean_marked']:.1f} dB before any loss"
        else:
            price = f"{mark['cost_db']:.2f} dB"
        yield (
            f"the mark cost {mark['cost_bytes']:,} bytes ({mark['cost_bytes_ratio'] - 1:+.0%}) and "
            f"{price}; using it gained {mark['gain_db']:.2f} dB."
        )
    yield from report["warnings"]


def describe_choice(scenario: Report, belief: Report) -> Iterator[str]:
    """What `auto` chose."""
    sender, parity = scenario["sender"], scenario["parity"]
    parts = ["one stream" + (" over both paths" if sender["alternate_paths"] else "")]
    if parity["code"] != "none":
        parts.append(
            f"{parity['share']:.0%} sliding parity, packets of {sender['cut_bytes']} bytes"
        )
    parts.append(f"a key frame every {sender['gop']}")
    if sender.get("peak_kbps"):
        parts.append(f"paced within the link's {scenario['channel']['rate_kbps']:g} kbit/s")
    yield f"chose {', '.join(parts)}."
    channel = f"{belief['loss']:.1%} loss in bursts of {belief['burst']:.1f}"
    then = ", then followed the receiver's reports" if sender["feedback"] else ""
    yield f"it planned for {channel if belief['loss'] else 'no loss'}{then}."


def _mark_health(mark: Report, still: bool) -> str:
    carried = "the picture" if still else f"{mark['frames_marked']} frames"
    if mark["bit_errors_intact"] is not None:
        return f"{carried} carried a mark; {mark['bit_errors_intact']:.2%} bit errors when intact."
    if mark["bit_errors_all"] is not None:
        return f"{carried} carried a mark; {mark['bit_errors_all']:.2%} bit errors after damage."
    return f"{carried} carried a mark; none of it came."


def print_reception(report: Report) -> None:
    packets = report["packets"]
    of = f" of {packets['sent']}" if packets["sent"] is not None else ""
    print(
        f"{report['frames']} frames shown under {report['scenario']['scheme']}: "
        f"{report['damaged_frames']} damaged, {report['late_frames']} late. "
        f"{packets['delivered']}{of} packets came.",
        *report["warnings"],
        sep="\n",
    )


def print_routing(counts: RouterCounts) -> None:
    print(
        f"{counts.received} datagrams in, {counts.forwarded} out. Measured loss "
        f"{counts.measured_loss:.1%}, mean burst {counts.measured_burst:.1f}."
    )
    priorities = sorted({rank for ranks in counts.dropped.values() for rank in ranks}, key=int)
    if priorities:
        rows = [["dropped by", *(f"priority {rank}" for rank in priorities)]]
        for cause, ranks in counts.dropped.items():
            rows.append([cause, *(str(ranks.get(rank, 0)) for rank in priorities)])
        print_table(rows)
