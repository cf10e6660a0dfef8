"""`auto` beside the real SRT, RIST and Chromium, live, at equal wire bytes and delay.

python benchmarks/rivals.py CLIPS                    the grid's clips at 10 % loss; about two hours
python benchmarks/rivals.py CLIPS --entries auto,srt some of ENTRIES
python benchmarks/rivals.py CLIPS --case rfc8867     Foreman on a changing link; -h has the others
python benchmarks/rivals.py CLIPS --keep FILE        go on from the runs stored there

Each clip has seeds of its own, so that one round meets four sets of outages.
"""

import argparse
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any

import store
from framemend import scenarios
from framemend.cli.display import print_table
from framemend.scenarios.reports import plot
from grid import CHANNELS, Keys, find_clips

Run = tuple[str | None, Keys]  # a built-in, and keys

TRIPS_MS, LOSSES = (20, 60, 200), ("10%", "10% in 50 ms")
PRESETS = ("fast", "medium", "slow", "slower", "veryslow")
ENTRIES: dict[str, Keys] = {
    **{name: {"scheme": name} for name in ("auto", "srt", "rist", "webrtc")},
    "webrtc+av1": {"scheme": "webrtc", "rival.codec": "av1"},
    **{f"auto-{name}": {"scheme": "auto", "sender.preset": name} for name in PRESETS},
    "nack": {"scheme": "nack"},
    "nack+gcc": {"scheme": "nack", "sender.congestion": "gcc"},
}
COLUMNS = {  # heading: format
    **dict.fromkeys(("dB", "dB at any delay", "dB as coded"), ".2f"),
    **dict.fromkeys(("kbit/s", "delay ms, 50 %", "95 %"), ".0f"),
    **dict.fromkeys(("frozen s", "CPU s"), ".1f"),
    "over budget": "+.1%",
}


def measure(run: Run) -> dict[str, Any]:
    report = scenarios.run(scenario := scenarios.load(*run)).report
    rival, own = report["rival"] or {}, report["psnr_y_mean"]
    ends = report["cpu_s"] or {}
    figures = (
        *(own, rival.get("psnr_y_any_delay", own), rival.get("psnr_y_coded"), report["wire_kbps"]),
        *(report["frame_delay_ms_p50"], report["frame_delay_ms_p95"], report["frozen_s"]),
        *(
            rival.get("cpu_s", ends.get("sender", 0) + ends.get("receiver", 0)),
            report["wire_kbps"] / (scenario.sender.wire_kbps or 1) - 1,
        ),
    )
    return dict(zip(COLUMNS, figures, strict=True)) | {"warnings": report["warnings"]}


def cells_of(case: str, clips: list[Keys], rounds: int) -> dict[tuple[str, int], list[Run]]:
    """By channel and round trip."""
    if case.startswith("rfc8867"):
        lossy = CHANNELS["10% in 50 ms"] if case.endswith("outages") else {}
        keys = {k: v for k, v in clips[0].items() if k not in ("source.frames", "sender.wire_kbps")}
        return {(case, 100): [("rfc8867", keys | lossy)]}
    seeded = [clip | {"seed": n} for n, clip in enumerate(clips * rounds, start=1)]
    return {
        (loss, trip): [
            (None, clip | CHANNELS.get(loss, {}) | {"channel.delay_ms": trip / 2})
            for clip in seeded
        ]
        for loss, trip in (product(LOSSES, TRIPS_MS) if case == "grid" else [(case, 60)])
    }


def average(runs: list[dict[str, Any]], column: str) -> float:
    return mean([run[column] for run in runs if run[column] is not None] or [float("nan")])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--case", choices=["grid", "clean", "rfc8867", "rfc8867-outages"], default="grid"
    )
    parser.add_argument("--clips", default="grid", help="grid, others, or part of a name")
    parser.add_argument("--entries", default="auto,srt,rist,webrtc,webrtc+av1")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="more make frames late on few cores")
    parser.add_argument("--keep", type=Path, help="store each run here; delete it after any change")
    parser.add_argument("--chart", type=Path, help="write a PNG here")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    extra = dict(each.split("=", 1) for each in arguments.set)
    clips = [keys | extra for _, keys in find_clips(arguments.folder, arguments.clips)]
    cells, results = cells_of(arguments.case, clips, arguments.rounds), {}
    for entry in arguments.entries.split(","):
        runs = [(name, keys | ENTRIES[entry]) for each in cells.values() for name, keys in each]
        figures = iter(store.measure_all(measure, runs, arguments.keep, arguments.jobs))
        results[entry] = {cell: [next(figures) for _ in each] for cell, each in cells.items()}

    first, *others = results
    for loss, trip in cells:
        rows = [[f"{loss}, {trip} ms", *COLUMNS, f"least lead of {first}"]]
        for entry, by_cell in results.items():
            runs = by_cell[loss, trip]
            pairs = zip(results[first][loss, trip], runs, strict=True)
            least = min(a["dB"] - b["dB at any delay"] for a, b in pairs)
            texts = (format(average(runs, column), spec) for column, spec in COLUMNS.items())
            rows.append([entry, *texts, f"{least:+.2f}" if entry in others else ""])
        print_table(rows)
        print()
    for entry, by_cell in results.items():
        for warning in {w for runs in by_cell.values() for run in runs for w in run["warnings"]}:
            print(f"{entry}: {warning}")
    if arguments.chart:
        chart(arguments.chart, results)


def chart(path: Path, results: dict[str, dict[tuple[str, int], list[dict[str, Any]]]]) -> None:
    """Chromium picks its own delay, and is drawn with all of it."""
    panels = []
    for loss, title in zip(LOSSES, ("10 % independent loss", "10 % in 50 ms outages"), strict=True):
        curves = {}
        for entry, by_cell in results.items():
            waits = entry.startswith("webrtc")
            label, column = (f"{entry}, any delay", "dB at any delay") if waits else (entry, "dB")
            curves[label] = [(trip, average(by_cell[loss, trip], column)) for trip in TRIPS_MS]
        panels.append(plot.Panel(title, "round trip, ms", "PSNR, dB", curves))
    plot.write(path, "Live, at equal wire bytes and 150 ms of play-out delay", panels)


if __name__ == "__main__":
    main()
