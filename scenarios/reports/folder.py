"""The output folder. Files are made in a hidden subfolder, and appear only when whole."""

import csv
import io
import json
import os
import re
import shutil
import tempfile
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...common.errors import BadInput, FramemendError

REPORT, TABLE, MOVIE = "report.json", "frames.csv", "side-by-side.mp4"
RECEIVED_MOVIE, RECEIVED, REFERENCE = "received.mp4", "received.y4m", "reference.y4m"
SHEET, RECEIVED_STILL, REFERENCE_STILL = "sheet.png", "received.png", "reference.png"
PAGE, WORST, RESULTS, CURVES = "report.html", "worst-frames.png", "results.csv", "curves.png"
LOSSES, CAPTURE = "losses.txt", "capture.pcap"
ROUTER_COUNTS = "router.json"  # of `route --counts`; `score` finds it beside a received folder
ADVISED = "advised.toml"  # an advice's report lists it among its `files`
CAPTURED = "captured.y4m"  # not among `_OURS`: it may be the source of the run that overwrites
_FORMULA = re.compile(r"\s*(?:[=@]|[-+](?![\d.]+%?$))")
_OURS = (
    *(PAGE, WORST, RESULTS, CURVES, LOSSES, CAPTURE),
    *(REPORT, TABLE, MOVIE, RECEIVED_MOVIE, RECEIVED, REFERENCE),
    *(SHEET, RECEIVED_STILL, REFERENCE_STILL),
)


@contextmanager
def staged(
    out: Path | None, *, overwrite: bool, subfolders: Sequence[str] = ()
) -> Generator[tuple[Path, Path]]:
    """Yields a scratch folder, and a stage whose files move to `out` if all goes well."""
    made = [] if out is None else [path for path in (out, *out.parents) if not path.exists()]
    try:
        if out is not None:
            for folder in (out, *(out / name for name in subfolders)):
                if not overwrite and (found := earlier(folder)):
                    raise BadInput(f"{found[0]} exists; choose another --out, or pass --overwrite")
            out.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".framemend-", dir=out)).absolute()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise BadInput(f"cannot write results to {out}: {reason}") from None
    try:
        stage = scratch / "stage"
        stage.mkdir()
        yield scratch, stage
        if out is not None and any(stage.iterdir()):
            _publish(stage, out, overwrite)
    except OSError as error:
        raise FramemendError(f"cannot write results to {out or scratch}: {error}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for path in made:
            with suppress(OSError):
                path.rmdir()  # only if nothing came of the run


def need_room(folder: Path, size: int) -> None:
    if (free := shutil.disk_usage(folder).free) < size:
        raise FramemendError(
            f"this run needs about {size / 1e6:,.0f} MB for its pictures, and {folder.parent} has "
            f"{free / 1e6:,.0f} MB free; set source.frames or source.size, or choose another --out"
        )


def write_whole(path: Path, text: str) -> None:
    """The file appears whole or not at all, even on a full disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(text, encoding="utf-8", errors="replace", newline="")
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


def as_written(cell: str) -> str:
    """A CSV cell without the apostrophe that kept it from being a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and _FORMULA.match(value):
        return "'" + value  # or a spreadsheet would take it for a formula
    return round(value, 6) if isinstance(value, float) else value


def earlier(folder: Path) -> list[Path]:
    """The files of an earlier run here. Those of a comparison lie in its subfolders too."""
    found = [folder / name for name in _OURS if (folder / name).exists()]
    with suppress(OSError, ValueError, TypeError, AttributeError):
        report = json.loads((folder / REPORT).read_bytes())
        found += [path for path in folder.iterdir() if path.name in report.get("files", [])]
        for path in folder.iterdir():
            found += earlier(path) if path.name in report.get("runs", {}) else []
    return list(dict.fromkeys(found))


def remove(files: Iterable[Path], out: Path) -> None:
    for path in files:
        path.unlink()
        if path.parent != out and not any(path.parent.iterdir()):
            path.parent.rmdir()


def _publish(stage: Path, out: Path, overwrite: bool) -> None:
    files = {out / p.relative_to(stage): p for p in stage.rglob("*") if p.is_file()}
    if not overwrite and any(target.exists() for target in files):
        aside = Path(tempfile.mkdtemp(prefix="also-", dir=out))
        _publish(stage, aside, overwrite)
        raise FramemendError(f"another run wrote to {out} meanwhile; these results are in {aside}")
    if overwrite:
        remove(earlier(out), out)
    for target in sorted(files, key=lambda path: path == out / REPORT):  # the report comes last
        target.parent.mkdir(exist_ok=True)
        files[target].replace(target)
