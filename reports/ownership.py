"""Which files in a folder belong to a result of ours. Only those are ever removed or moved."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import folder

# A sweep that was stored before these files existed does not list them, but `framemend report` adds
# them. Each then says inside who wrote it, which tells it from a user's file of the same name.
STAMP = "Written by framemend"
STAMPED = (folder.CURVES_PDF, folder.CURVES_SVG, folder.LATEX_TABLE)

_STORED_RUN = re.compile(r"[0-9a-f]{24}\.json")


def report_in(home: Path) -> dict[str, Any] | None:
    """Return the folder's report.json, unless it has none or another program wrote it."""
    with suppress(OSError, ValueError, RecursionError):
        report = json.loads((home / folder.REPORT).read_bytes())
        if isinstance(report, dict) and isinstance(report.get("format"), int):
            kinds = report.keys() & {"scenario", "measured_with", "paper"}
            return report if kinds and "stopped" in report else None
    return None


def own_files(home: Path) -> list[Path]:
    """Return the files that the result in this folder lists, with its report.json last."""
    if (report := report_in(home)) is None:
        return []
    names = [name for name in _listed(report) if name != folder.REPORT]
    if "sweep" in report:
        names += [name for name in STAMPED if _is_stamped(home / name)]
    others = _replaced_subfolders(home, report)
    names = [name for name in names if str(name).partition("/")[0] not in others]
    paths = [home / name for name in dict.fromkeys(names) if _is_within(home, name)]
    if report.keys() & {"sweep", "advice"} and _is_within(home, f"{folder.RUNS}/any"):
        # A killed sweep could not have listed its runs, so they are known by their names.
        stored = (home / folder.RUNS).glob("*.json")
        paths += [path for path in stored if _STORED_RUN.fullmatch(path.name)]
    return [path for path in (*paths, home / folder.REPORT) if path.is_file()]


def names_under(home: Path) -> list[str]:
    """Return the name of each file in a folder and its subfolders, as a report lists them."""
    files = (path for path in home.rglob("*") if path.is_file())
    return sorted(path.relative_to(home).as_posix() for path in files)


def remove(files: Iterable[Path], home: Path) -> None:
    """Remove these files, and each subfolder of `home` that this leaves empty."""
    subfolders = set[Path]()
    for path in files:
        path.unlink(missing_ok=True)
        subfolders.add(path.parent)
    for subfolder in subfolders - {home}:
        with suppress(OSError):
            subfolder.rmdir()


def _is_stamped(path: Path) -> bool:
    with suppress(OSError):
        return path.is_file() and STAMP.encode() in path.read_bytes()
    return False


def _replaced_subfolders(home: Path, report: Mapping[str, Any]) -> set[str]:
    """Return the subfolders of a comparison in which a later result has taken its run's place."""
    replaced = set[str]()
    for name, run in report["runs"].items() if isinstance(report.get("runs"), dict) else ():
        if isinstance(run, dict) and (there := report_in(home / name)):
            figures = run.keys() - {"scenario", "inputs"}  # those name paths from another folder
            if any(there.get(field) != run[field] for field in figures):
                replaced.add(name)
    return replaced


def _is_within(home: Path, name: object) -> bool:
    """Whether a listed file lies in `home`. A report may come from anyone, so neither `..` nor a
    linked folder may lead out of it."""
    if not isinstance(name, str) or "\0" in name or Path(name).is_absolute():
        return False
    real_home = Path(os.path.realpath(home))
    return Path(os.path.realpath((home / name).parent)) == (real_home / name).parent


def _listed(report: Mapping[str, Any]) -> list[Any]:
    listed = files if isinstance(files := report.get("files"), list) else []
    if report["format"] <= 3:
        with suppress(LookupError, TypeError, AttributeError):
            return [*listed, *_always_written(report)]
    return listed


def _always_written(report: Mapping[str, Any]) -> Iterator[str]:
    """Yield the files that this kind of result always wrote, since reports up to format 3 list few
    or none.

    What an option added, such as capture.pcap, cannot be told from a stranger's file, and stays.
    """
    if "paper" in report:
        return
    yield folder.PAGE
    if report.keys() & {"sweep", "advice"}:
        yield from (folder.RESULTS, folder.CURVES)
    elif "measured_with" not in report:
        runs = report.get("runs") or {".": report}
        first = next(iter(runs.values()))
        yield folder.TABLE
        if first["video"]["still"]:
            yield folder.SHEET
        elif first["psnr_y_mean"] is None:
            yield folder.RECEIVED_MOVIE
        else:
            yield from (folder.MOVIE, folder.WORST)
        for name, run in runs.items():
            if name != ".":
                yield from (f"{name}/{folder.TABLE}", f"{name}/{folder.REPORT}")
            if run["channel"] and not run.get("alignment"):
                yield f"{name}/{folder.LOSSES}"
