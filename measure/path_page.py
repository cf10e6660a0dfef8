"""The page of a measured path, from its report and its traces."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..common.text import read_text
from ..reports import page
from ..reports.plot import Panel, Points
from ..traces.recording.model import Floats, Series

Report = Mapping[str, Any]

TRACES = {"channel": "channel.csv", "reply": "reply.csv"}
_WAYS = {"there": ("path", "channel"), "back": ("path_back", "reply")}
_POINTS = 600  # of a curve over time
_FIT_POINTS = 60


def content(home: Path, report: Report) -> page.Content:
    """Return what the page shows, from the files in `home`."""
    length = duration(1000 * report["seconds"])
    stored = [home / name for name in report["files"] if name.endswith(".toml")]
    netem = {"netem, there": report["netem"], "netem, back": report["netem_reply"]}
    return {
        "verdict": report["summary"],
        "setting": f"{length}, from {report['measured_with']}",
        "caveat": "A path may be quite different at another time.",
        "table": table(report),
        "notes": [*(f"Not known: {each}" for each in report["unknown"]), *report["notes"]],
        "figures": [(title, page.drawn([panel])) for title, panel in panels(home, report)],
        "scenarios": {path.name: read_text(path) for path in stored},
        "commands": {name: line for name, line in netem.items() if line},
        "versions": report["versions"],
    }


def duration(ms: float) -> str:
    return f"{_rounded(ms)} ms" if ms < 1000 else f"{_rounded(ms / 1000)} s"


def rate(kbps: float) -> str:
    return f"{_rounded(kbps)} kbit/s" if kbps < 1000 else f"{_rounded(kbps / 1000)} Mbit/s"


def share(fraction: float) -> str:
    return f"{_rounded(100 * fraction, digits=2)} %"


def _rounded(value: float, digits: int = 3) -> str:
    return np.format_float_positional(value, digits, fractional=False, unique=False, trim="-")


def _size(count: float) -> str:
    return f"{_rounded(count / 1000)} kB"


# Each row of the table: its field, how that is written, and the field that makes it a lower bound.
_ROWS: dict[str, tuple[str, Callable[[float], str], str | None]] = {
    "Mean rate": ("rate_kbps", rate, "rate_at_least"),
    "Queue depth, as a delay": ("queue_ms", duration, "queue_at_least"),
    "Queue depth, in bytes": ("queue_bytes", _size, "queue_at_least"),
    "Token bucket size": ("bucket_bytes", _size, None),
    "Packet loss": ("loss", share, None),
    "Packet loss outside outages": ("scattered_loss", share, None),
    "Number of outages": ("outages", str, None),
    "Mean length of an outage": ("burst_ms", duration, None),
    "Median delay above the minimum": ("extra_delay_ms_p50", duration, None),
    "95th percentile delay above the minimum": ("extra_delay_ms_p95", duration, None),
    "Number of stalls": ("stalls", str, None),
    "Reordered packets": ("reordered", share, None),
}


def table(report: Report) -> list[list[str]]:
    """Return a row for each figure that is known of either way."""
    rows = [["", "The way there", "The way back"]]
    ways = report["path"], report["path_back"]
    for title, (field, written, bound) in _ROWS.items():
        if all(way[field] is None for way in ways):
            continue
        if field == "burst_ms" and not any(way["outages"] for way in ways):
            continue
        cells = [title]
        for way in ways:
            at_least = "at least " if bound and way[bound] else ""
            cells.append("not known" if way[field] is None else at_least + written(way[field]))
        rows.append(cells)
    return rows


def panels(home: Path, report: Report) -> list[tuple[str, Panel]]:
    """Each with its heading. Those of which nothing is known are left out."""
    rates: dict[str, Points] = {}
    delays: dict[str, Points] = {}
    losses: dict[str, Points] = {}
    for name, (field, direction) in _WAYS.items():
        trace, way = _trace(home / TRACES[direction], report), report[field]
        if "rate_kbps" in trace:
            rates[name] = _over_time(trace["rate_kbps"], _means)
        elif way["rate_kbps"] is not None:
            flat = Series.of([0], [way["rate_kbps"]], report["seconds"])
            rates[f"{name}, at least"] = _over_time(flat, _means)
        if "delay_ms" in trace:
            delays[name] = _over_time(trace["delay_ms"], _peaks)
        if "loss" in trace:
            losses[name] = [(x, 100 * y) for x, y in _over_time(trace["loss"], _means)]
    found = {
        "Rate": Panel("", "seconds", "kbit/s", rates, from_zero=True),
        "Delay": Panel(
            "A stall shows as a spike", "seconds", "ms above the minimum", delays, from_zero=True
        ),
        "Packet loss": Panel("An outage shows as a spike", "seconds", "%", losses, from_zero=True),
        "The outages' lengths against the fit": _lengths(report),
    }
    return [(heading, panel) for heading, panel in found.items() if panel.curves]


def _trace(path: Path, report: Report) -> dict[str, Series]:
    if path.name not in report["files"]:
        return {}
    with path.open(encoding="utf-8-sig") as file:
        _, *headings = file.readline().strip().split(",")
        durations_ms, *columns = np.loadtxt(file, delimiter=",", ndmin=2).T
    edges_s = np.cumsum(np.r_[0, durations_ms]) / 1000
    return {
        heading: Series.of(edges_s[:-1], column, float(edges_s[-1]))
        for heading, column in zip(headings, columns, strict=True)
    }


def _over_time(series: Series, reduce: Callable[[Series, Floats], Floats]) -> Points:
    edges_s = np.linspace(0, series.end_s, _POINTS + 1)
    return [*zip((edges_s[:-1] + edges_s[1:]) / 2, reduce(series, edges_s), strict=True)]


def _means(series: Series, edges_s: Floats) -> Floats:
    totals = np.cumsum(np.r_[0, series.values * series.durations_s])
    return np.diff(np.interp(edges_s, np.r_[series.starts_s, series.end_s], totals)) / edges_s[1]


def _peaks(series: Series, edges_s: Floats) -> Floats:
    peaks = series.at(edges_s[:-1])
    np.maximum.at(peaks, np.searchsorted(edges_s, series.starts_s, "right") - 1, series.values)
    return peaks


def _lengths(report: Report) -> Panel:
    curves: dict[str, Points] = {}
    for name, (field, _) in _WAYS.items():
        if not (lengths_ms := sorted(report[field]["outages_ms"] or [])):
            continue
        steps = [(0.0, 100.0)]
        for at, length_ms in enumerate(lengths_ms):
            steps += [(length_ms, 100 - 100 * done / len(lengths_ms)) for done in (at, at + 1)]
        mean_ms = report[field]["burst_ms"]
        curves[name] = steps
        curves[f"fitted, {name}"] = [
            (x, 100 * math.exp(-x / mean_ms))
            for x in np.linspace(0, max(lengths_ms[-1], 3 * mean_ms), _FIT_POINTS)
        ]
    title = "If the two curves differ, replay the recording and not the fitted model"
    return Panel(
        title, "length of an outage, ms", "% of outages that last longer", curves, from_zero=True
    )
