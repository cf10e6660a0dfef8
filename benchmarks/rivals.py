"""`auto` beside the real SRT, RIST and Chromium, live, at equal wire bytes and delay.

python benchmarks/rivals.py CLIPS                    the grid's clips at 10 % loss; about two hours
python benchmarks/rivals.py CLIPS --entries auto,srt some of ENTRIES
python benchmarks/rivals.py CLIPS --case rfc8867     Foreman on a changing link; also: clean
python benchmarks/rivals.py CLIPS --keep FILE        go on from the runs stored there

Each clip has seeds of its own, so that one round meets four sets of outages.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any

from framemend import scenarios
from framemend.cli.display import print_table
from framemend.scenarios.reports import plot
from grid import CHANNELS, Keys, find_clips

Run = tuple[str | None, Keys]  # a built-in, and keys

TRIPS_MS, LOSSES = (20, 60, 200), ("10%", "10% in 50 ms")
ENTRIES: dict[str, Keys] = {
    **{name: {"scheme": name} for name in ("auto", "srt", "rist", "webrtc")},
    "webrtc+av1": {"scheme": "webrtc", "rival.codec": "av1"},
    "auto-fast": {"scheme": "auto", "sender.preset": "fast"},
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
    figures = (
        *(own, rival.get("psnr_y_any_delay", own), rival.get("psnr_y_coded"), report["wire_kbps"]),
        *(report["frame_delay_ms_p50"], report["frame_delay_ms_p95"], report["frozen_s"]),
        *(rival.get("cpu_s"), report["wire_kbps"] / (scenario.sender.wire_kbps or 1) - 1),
    )
    return dict(zip(COLUMNS, figures, strict=True)) | {"warnings": report["warnings"]}


def measure_all(runs: list[Run], keep: Path | None, jobs: int) -> list[dict[str, Any]]:
    known = dict(map(json.loads, keep.read_text().splitlines() if keep and keep.exists() else []))
    new = [run for run in runs if json.dumps(run) not in known]
    with ProcessPoolExecutor(jobs) as pool:
        for run, figures in zip(new, pool.map(measure, new), strict=True):
            known[json.dumps(run)] = figures
            if keep:
                with keep.open("a") as file:
                    file.write(json.dumps([json.dumps(run), figures]) + "\n")
    return [known[json.dumps(run)] for run in runs]


def cells_of(case: str, clips: list[Keys], rounds: int) -> dict[tuple[str, int], list[Run]]:
    """By channel and round trip."""
    if case == "rfc8867":
        return {(case, 100): [(case, {"source.path": clips[0]["source.path"]})]}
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
    parser.add_argument("--case", choices=["grid", "clean", "rfc8867"], default="grid")
    parser.add_argument("--clips", default="grid", help="grid, others, or part of a name")
    parser.add_argument("--entries", default="auto,srt,rist,webrtc,webrtc+av1")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="more make frames late on few cores")
    parser.add_argument("--keep", type=Path, help="store each run here; delete it after any change")
    parser.add_argument("--chart", type=Path, help="write a PNG here")
    arguments = parser.parse_args()
    clips = [keys for _, keys in find_clips(arguments.folder, arguments.clips)]
    cells, results = cells_of(arguments.case, clips, arguments.rounds), {}
    for entry in arguments.entries.split(","):
        runs = [(name, keys | ENTRIES[entry]) for each in cells.values() for name, keys in each]
        figures = iter(measure_all(runs, arguments.keep, arguments.jobs))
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
    panels = []
    for loss, title in zip(LOSSES, ("10 % independent loss", "10 % in 50 ms outages"), strict=True):
        curves = {
            entry: [(trip, average(by_cell[loss, trip], "dB")) for trip in TRIPS_MS]
            for entry, by_cell in results.items()
        }
        panels.append(plot.Panel(title, "round trip, ms", "PSNR, dB", curves))
    plot.write(path, "Live, at equal wire bytes and 150 ms of play-out delay", panels)


if __name__ == "__main__":
    main()
