"""The file of the contest's runs, which has a row for each."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path

from framemend.runs.rivals.search import bytes_worth_db

from .cells import CLIPS, Cell, Keys

Row = dict[str, str]

PUBLISHED = Path(__file__).parents[2] / "docs/headline.csv"

# What a run is for.
SCORED = "scored"  # live, with the host to itself
TRIED = "tried"  # to choose a setting
TIMED = "timed"  # on a link that loses nothing, to learn a program's own delay

BY_CLIP = tuple(f"psnr_y_{name}" for name in CLIPS)
COLUMNS = (
    *("cell", "entry", "purpose", "round", "setting"),  # these five name a run
    *("seed", "start_s", "seconds", "deadline_ms", "budget_kbps", "wire_kbps"),
    *("psnr_y_mean", "psnr_y_p5", *BY_CLIP, "ssim_mean", "frozen_s", "late_frames"),
    *("psnr_y_any_delay", "frame_delay_ms_p95"),
    *("repeats", "stall_ms", "stolen", "warnings", "version", "processor"),
)


def setting_of(row: Row) -> Keys:
    return json.loads(row["setting"])


def at_budget(cell: Cell, row: Row, figure: str = "psnr_y_mean") -> float:
    """Return a figure in dB, less what the run owes to bytes over its budget, or plus what it left
    unused. Staying under a ceiling earns nothing."""
    rates = float(row["wire_kbps"]), float(row["budget_kbps"])
    return float(row[figure]) - bytes_worth_db(*rates, is_ceiling=cell.is_recorded)


def read(path: Path) -> list[Row]:
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def append(path: Path, row: Row, columns: Sequence[str] = COLUMNS) -> None:
    is_new = not path.exists()
    with path.open("a", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        if is_new:
            writer.writeheader()
        writer.writerow(row)
