"""`auto` beside the real SRT, RIST, FFmpeg and Chromium: live, on an idle Linux host.

python benchmarks/headline_measure.py CLIPS TRACES --runs FILE
python benchmarks/headline_measure.py CLIPS TRACES --runs FILE --cells call-3g --entries auto,srt

Each run is added to FILE as it ends, so the same command goes on after a stop. After a change to
`auto`, delete its rows, and those of `window`.
"""

import argparse
import tempfile
from pathlib import Path
from statistics import mean

from headline import programme, stretches
from headline.cells import AIM, AUTO, CELLS, THRIFTY
from headline.choices import choose
from headline.runs import Runs

_MARGIN = 1.05  # so that `auto` stays below that share of the bytes, even if it overshoots a little


def score(runs: Runs, entries: list[str]) -> None:
    cell = runs.cell
    settings = {entry: choose(runs, entry) for entry in entries}
    for round_ in cell.scored:  # in turn, so that a slow minute of the host is shared
        for entry, setting in settings.items():
            runs.scored(entry, setting, round_)
    if set(entries) != {AUTO, *cell.setting.rivals}:
        return
    least_kbps = min(
        mean(float(runs.scored(rival, settings[rival], each)["wire_kbps"]) for each in cell.scored)
        for rival in cell.setting.rivals
    )
    thrifty = settings[AUTO] | {"sender.wire_kbps": round(least_kbps / AIM / _MARGIN)}
    for round_ in cell.scored:
        runs.scored(THRIFTY, thrifty, round_)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("clips", type=Path, metavar="CLIPS")
    parser.add_argument("traces", type=Path, metavar="TRACES")
    parser.add_argument("--runs", type=Path, required=True, help="a CSV file, new or begun")
    parser.add_argument("--cells", default=",".join(cell.name for cell in CELLS))
    parser.add_argument("--entries", help="all, unless some are named")
    arguments = parser.parse_args()
    known = {cell.name: cell for cell in CELLS}
    if unknown := set(arguments.cells.split(",")) - known.keys():
        parser.error(f"--cells: {min(unknown)} is none of {', '.join(known)}")
    for cell in map(known.__getitem__, arguments.cells.split(",")):
        entries = [AUTO, *cell.setting.rivals]
        if arguments.entries:
            entries = [entry for entry in entries if entry in arguments.entries.split(",")]
        rounds = stretches.rounds_of(cell, arguments.traces.absolute())
        with tempfile.TemporaryDirectory(prefix="framemend-") as folder:
            video = programme.made(cell, arguments.clips, Path(folder))
            score(Runs(cell, video, rounds, arguments.runs), entries)


if __name__ == "__main__":
    main()
