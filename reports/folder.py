"""The names of a result's files, and how each is written so that it appears only when whole."""

import csv
import io
import json
import os
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..common.errors import FramemendError
from ..common.text import open_log

REPORT, TABLE, MOVIE = "report.json", "frames.csv", "side-by-side.mp4"
RECEIVED_MOVIE, RECEIVED, REFERENCE = "received.mp4", "received.y4m", "reference.y4m"
SHEET, RECEIVED_STILL, REFERENCE_STILL = "sheet.png", "received.png", "reference.png"
PAGE, WORST, RESULTS, CURVES = "report.html", "worst-frames.png", "results.csv", "curves.png"
CURVES_PDF, CURVES_SVG, LATEX_TABLE = "curves.pdf", "curves.svg", "table.tex"
LOSSES, CAPTURE, LINKS = "losses.txt", "capture.pcap", "links.csv"
POSTER = "poster.jpg"  # what the page shows of its video until that is played
ROUTER_COUNTS = "router.json"  # of `route --counts`; `score` finds it beside a received folder
ADVISED, MOMENTS, CAPTURED = "advised.toml", "moments.png", "captured.y4m"
CAPTURED_STREAM = "captured.nut"  # in place of CAPTURED, where the video is passed through
FIELD = "field.toml"  # the advised settings for a real send, without the test's clip and network
RUNS = "runs"  # the subfolder with a file for each finished run of a sweep or an advice
UNFINISHED = "it has not finished"  # why a sweep or an advice has `stopped`, until it ends

_FORMULA = re.compile(r"\s*(?:[=@]|[-+](?![\d.]+%?$))")


def need_room(folder: Path, size: int) -> None:
    if (free := shutil.disk_usage(folder).free) < size:
        raise FramemendError(
            f"this run needs about {size / 1e6:,.0f} MB for its pictures, and {folder.parent} has "
            f"{free / 1e6:,.0f} MB free; set source.frames or source.size, or choose another --out"
        )


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file that appears whole or not at all, even on a full disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_whole(path, json.dumps(content, indent=2) + "\n")


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row[column]) for column in columns] for row in rows)
    write_whole(path, text.getvalue())


def read_csv(path: Path) -> list[dict[str, str]]:
    """Return the rows of a file that `write_csv` wrote. Raises BadInput."""
    with open_log(path) as file:
        return [
            {key: _as_written(cell) for key, cell in row.items()} for row in csv.DictReader(file)
        ]


def _as_written(cell: str) -> str:
    """Return a CSV cell without the apostrophe that kept it from being a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and _FORMULA.match(value):
        return "'" + value  # or a spreadsheet would take it for a formula
    return round(value, 6) if isinstance(value, float) else value
