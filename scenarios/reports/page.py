"""report.html, made from nothing but the files that a run, sweep, advice or measurement stored."""

import base64
import csv
import io
import json
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from ...common.errors import BadInput
from ...common.passwords import hide_in_command
from .. import formats
from ..files import to_toml
from ..scoring import bjontegaard
from . import (
    advice_page,
    advice_words,
    folder,
    labels,
    link_plot,
    ownership,
    path_page,
    plot,
    summary,
    sweep_rows,
    verdict,
    words,
)

Report = Mapping[str, Any]

_COLUMNS = {  # heading: field, format
    "5th percentile dB": ("psnr_y_p5", ".1f"),
    "Worst dB": ("psnr_y_worst", ".1f"),
    "Colour dB": ("psnr_colour_mean", ".2f"),
    "SSIM": ("ssim_mean", ".3f"),
    "MAE": ("mae_y_mean", ".2f"),
    "VMAF": ("vmaf_mean", ".1f"),
    "Freezes": ("freezes", "d"),
    "Damaged frames": ("damaged_frames", "d"),
    "Late frames": ("late_frames", "d"),
    "kbit/s": ("wire_kbps", ".0f"),
    "Loss": ("measured_loss", ".1%"),
    "Burst": ("measured_burst", ".1f"),
}


def write_with_report(home: Path, report: dict[str, Any], *, has_page: bool = True) -> None:
    """Finish a result in a folder that holds nothing else: list its files in its report, and write
    that and the page."""
    last = [folder.REPORT, folder.PAGE] if has_page else [folder.REPORT]
    report["files"] = sorted([*ownership.names_under(home), *last])
    folder.write_json(home / folder.REPORT, report)
    if has_page:
        write(home)


def write(home: Path) -> Path:
    try:
        report = json.loads((home / folder.REPORT).read_bytes())
        formats.check(report, home)
        if "paper" in report:
            raise BadInput(f"{home}: holds a paper's tables and plots, which have no page")
        if "path" in report:
            content = _of_path(home, report)
        elif "advice" in report:
            content = _of_advice(home, report)
        else:
            content = _of_sweep(home, report) if "sweep" in report else _of_runs(home, report)
    except FileNotFoundError as error:
        raise BadInput(
            f"{home}: holds no {Path(error.filename).name}; give a run's --out"
        ) from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise BadInput(f"{home}: its results are damaged: {error!r}") from None
    templates = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(loader=templates, autoescape=True, trim_blocks=True)
    title, _, more = content.pop("verdict").partition(". ")
    content |= {"verdict": f"{title}." if more else title, "more": more}
    text = environment.get_template("report.html").render(stopped=report["stopped"], **content)
    folder.write_whole(home / folder.PAGE, text)
    return home / folder.PAGE


def _of_runs(home: Path, report: Report) -> dict[str, Any]:
    runs = report.get("runs") or {report["scenario"]["scheme"]: report}
    first = next(iter(runs.values()))
    frames, names = _frames(home, list(runs)), labels.of_runs(runs)
    for name, run in runs.items():  # reports up to format 3 lack this count
        run.setdefault("identical_frames", sum(row["psnr_y"] == "100.0" for row in frames[name]))
    flat = [
        {**run, **(run["channel"] or {}), "measured_loss": words.all_loss(run)}
        for run in runs.values()
    ]
    heading, field = words.headline(runs)
    columns = {heading: (field, ".2f")} | _COLUMNS
    if field == "psnr_y_pooled":
        del columns["Colour dB"]  # a mean of the frames' PSNR too
    columns = {title: how for title, how in columns.items() if flat[0].get(how[0]) is not None}
    rows = [
        [names[name], *(format(run[field] or 0, spec) for field, spec in columns.values())]
        for name, run in zip(runs, flat, strict=True)
    ]
    figures = []
    if first["video"]["still"]:
        figures.append(("The picture at each stage", _stored(home / folder.SHEET)))
    elif first["psnr_y_mean"] is not None:
        fps = first["video"]["fps"]
        figures.append(("Quality over time", _drawn([_over_time(frames, fps)])))
        for name in runs if words.link(runs) else ():
            if panels := link_plot.panels(frames[name], fps):
                figures.append((f"{name} on the link", _drawn(panels)))
        figures.append(("The worst frames", _stored(home / folder.WORST)))
    movies = [name for name in (folder.MOVIE, folder.RECEIVED_MOVIE) if (home / name).exists()]
    return {
        "verdict": verdict.of_runs(runs),
        "setting": words.setting(first),
        "caveat": words.evidence(runs),
        "table": [["Scheme", *columns], *rows],
        "more_tables": words.tables(runs),
        "notes": [*words.notes(runs), *words.left_out(report.get("left_out") or {})],
        "commands": {
            f"{name}, {role}": shlex.join(_as_shown(command, run))
            for name, run in runs.items()
            for role, command in (run.get("rival") or {}).get("commands", {}).items()
        },
        "figures": figures,
        "movie": movies[0] if movies else None,
        "scenarios": {name: _as_toml(run["scenario"]) for name, run in runs.items()},
        "versions": first["versions"],
    }


def _frames(home: Path, names: list[str]) -> dict[str, list[dict[str, str]]]:
    frames = {name: list[dict[str, str]]() for name in names}
    with (home / folder.TABLE).open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            frames[row.get("scheme") or names[0]].append(row)
    return frames


def _over_time(frames: Mapping[str, list[dict[str, str]]], fps: float) -> plot.Panel:
    curves, marks = {}, {}
    for name, rows in frames.items():
        curves[name] = [(int(row["frame"]) / fps, float(row["psnr_y"])) for row in rows]
        marks[name] = [int(row["frame"]) / fps for row in rows if float(row["lost_share"] or 0)]
    title = "A tick below marks a frame that lost pixels"
    return plot.Panel(title, "seconds", "PSNR, dB", curves, marks=marks)


def _of_sweep(home: Path, report: Report) -> dict[str, Any]:
    keys, rows = sweep_rows.read(home, report)
    sweep = summary.Summary(keys, rows)
    scenario, panels = report["scenario"], sweep.panels()
    return {
        "verdict": sweep.verdict(),
        "setting": f"{words.source_name(scenario)}: {len(rows)} runs",
        "caveat": f"{sweep.caption()}.",
        "table": sweep.table(),
        "more_tables": [table] if (table := sweep.rate_differences()) else [],
        "notes": sweep.notes(),
        "figures": [("Curves", _drawn(panels))] if panels else [],
        "scenarios": {"before varying": _as_toml(scenario)},
        "versions": report["versions"],
    }


def _of_advice(home: Path, report: Report) -> dict[str, Any]:
    panels, advised = advice_page.panels(report), home / folder.ADVISED
    scenarios = {"before searching": _as_toml(report["scenario"])}
    if advised.exists():
        scenarios[advised.name] = advised.read_text(encoding="utf-8")
    return {
        "verdict": report["summary"],
        "setting": f"{words.source_name(report['scenario'])}. {advice_words.goal(report)}",
        "caveat": "The table's figures are means of the confirming runs.",
        "table": advice_words.table(report),
        "more_tables": [table] if (table := bjontegaard.table(report["bd_rate"])) else [],
        "notes": [*report["notes"], *advice_words.notes(report)],
        "figures": [(advice_page.CAPTION, _drawn(panels))] if panels else [],
        "scenarios": scenarios,
        "versions": report["versions"],
    }


def _of_path(home: Path, report: Report) -> dict[str, Any]:
    length = path_page.duration(1000 * report["seconds"])
    stored = [home / name for name in report["files"] if name.endswith(".toml")]
    netem = {"netem, there": report["netem"], "netem, back": report["netem_reply"]}
    return {
        "verdict": report["summary"],
        "setting": f"{length}, from {report['measured_with']}",
        "caveat": "A path may be quite different at another time.",
        "table": path_page.table(report),
        "notes": [*(f"Not known: {each}" for each in report["unknown"]), *report["notes"]],
        "figures": [(title, _drawn([panel])) for title, panel in path_page.panels(home, report)],
        "scenarios": {path.name: path.read_text(encoding="utf-8") for path in stored},
        "commands": {name: line for name, line in netem.items() if line},
        "versions": report["versions"],
    }


def _as_toml(scenario: Report) -> str:
    """Reports up to format 3 may hold secrets, which their pages must not show."""
    return to_toml(formats.without_secrets(scenario))


def _as_shown(command: list[str], run: Report) -> list[str]:
    return hide_in_command(command) if run["scenario"]["scheme"] == "program" else command


def _drawn(panels: list[plot.Panel]) -> str:
    image = io.BytesIO()
    plot.write(image, "", panels, width=11)
    return base64.b64encode(image.getvalue()).decode()


def _stored(path: Path) -> str | None:
    return base64.b64encode(path.read_bytes()).decode() if path.exists() else None
