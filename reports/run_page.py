"""What the page of a run or a comparison shows."""

import shlex
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..common.passwords import hide_in_command
from . import each_link, folder, link_plot, links_plot, page, plot, run_tables, words

Report = Mapping[str, Any]


def content(home: Path, report: Report) -> page.Content:
    """Return what the page shows, from the files in `home`."""
    stored = report.get("runs") or {report["scenario"]["scheme"]: report}
    runs = {name: dict(run) for name, run in stored.items()}
    first = next(iter(runs.values()))
    frames = _by_run(home / folder.TABLE, list(runs))
    for name, run in runs.items():  # reports up to format 3 lack this count
        run.setdefault("identical_frames", sum(row["psnr_y"] == "100.0" for row in frames[name]))
    figures = []
    if first["video"]["still"]:
        figures.append(("The picture at each stage", page.stored(home / folder.SHEET)))
    elif first["psnr_y_mean"] is not None:
        fps = first["video"]["fps"]
        figures.append(("Quality over time", page.drawn([_over_time(frames, fps)])))
        for name, series in _link_series(home, runs).items():
            draw = partial(links_plot.write, frames=frames[name], series=series, fps=fps)
            figures.append((f"{name}, link by link", page.drawn_by(draw)))
        for name in runs if run_tables.link_matters(runs) else ():
            is_alone = runs[name].get("together_in")
            if not is_alone and (panels := link_plot.panels(frames[name], fps)):
                figures.append((f"{name}: rates and delays over time", page.drawn(panels)))
        figures.append(("The worst frames", page.stored(home / folder.WORST)))
    movies = [name for name in (folder.MOVIE, folder.RECEIVED_MOVIE) if (home / name).exists()]
    return {
        "verdict": words.conclusion(runs),
        "setting": words.setting(first),
        "caveat": words.evidence(runs),
        "link_lines": words.links_described(runs),
        "table": run_tables.scores(runs, run_tables.ON_PAGE),
        "titled_tables": [each_link.table(runs), *run_tables.further(runs)],
        "notes": [*words.notes(runs), *words.left_out(report.get("left_out") or {})],
        "commands": {
            f"{name}, {role}": shlex.join(_as_shown(command, run))
            for name, run in runs.items()
            for role, command in (run.get("rival") or {}).get("commands", {}).items()
        },
        "figures": figures,
        "movie": movies[0] if movies else None,
        "poster": folder.POSTER if folder.POSTER in report.get("files", ()) else None,
        "scenarios": {name: page.as_toml(run["scenario"]) for name, run in runs.items()},
        "versions": first["versions"],
    }


def _link_series(home: Path, runs: Mapping[str, Report]) -> dict[str, list[dict[str, str]]]:
    """Return the rows in links.csv of each run that sent on several links."""
    if not (any(run.get("links") for run in runs.values()) and (home / folder.LINKS).exists()):
        return {}
    by_run = _by_run(home / folder.LINKS, list(runs))
    return {name: rows for name, rows in by_run.items() if len({r["link"] for r in rows}) > 1}


def _by_run(path: Path, names: list[str]) -> dict[str, list[dict[str, str]]]:
    frames = {name: list[dict[str, str]]() for name in names}
    for row in folder.read_csv(path):
        frames[row.get("scheme") or names[0]].append(row)
    return frames


def _over_time(frames: Mapping[str, list[dict[str, str]]], fps: float) -> plot.Panel:
    curves, marks = {}, {}
    for name, rows in frames.items():
        curves[name] = [(int(row["frame"]) / fps, float(row["psnr_y"])) for row in rows]
        marks[name] = [int(row["frame"]) / fps for row in rows if float(row["lost_share"] or 0)]
    title = "Each frame's PSNR. A tick at the bottom marks a frame that lost pixels"
    return plot.Panel(title, "seconds", "PSNR, dB", curves, marks=marks)


def _as_shown(command: list[str], run: Report) -> list[str]:
    return hide_in_command(command) if run["scenario"]["scheme"] == "program" else command
