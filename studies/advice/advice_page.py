"""An advice's page: the answer in plain words, and then the figures and curves behind it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...common.text import read_text
from ...reports import folder, page
from ...reports.plot import Panel, Pin
from ...scoring import bjontegaard
from . import advice_words, plain_words
from .carrying import CARRIED
from .goal import EXACT

Report = Mapping[str, Any]

CAPTION = "Means of a few seeds, with their range. A star is an answer, in its confirming runs"
_LABELS = {
    "psnr_y_p5": "5th percentile PSNR, dB",
    "psnr_y_mean": "mean PSNR, dB",
    "vmaf_mean": "VMAF",
    "frozen_s": "frozen time in a run, s (lower is better)",
    EXACT: "frames shown exactly as they were sent",
    CARRIED: "carried rate, kbit/s",
}


def content(home: Path, report: Report) -> page.Content:
    """Return what the page shows, from the files in `home`."""
    plots, advised = panels(report), home / folder.ADVISED
    scenarios = {"before searching": page.as_toml(report["scenario"])}
    if advised.exists():
        scenarios[advised.name] = read_text(advised)
    has_moments = bool(report.get("moments"))
    return {
        "template": "advice.html",
        "verdict": plain_words.answer(report),
        "setting": plain_words.setting(report),
        "to_expect": plain_words.to_expect(report),
        "moments": has_moments and page.stored(home / folder.MOMENTS),
        "moments_caption": has_moments and plain_words.caption(report),
        "links": plain_words.links(report),
        "comparison": plain_words.comparison(report),
        "summary": report["summary"],
        "goal": advice_words.goal(report),
        "to_paste": list(advice_words.to_paste(report)),
        "table": advice_words.table(report),
        "more_tables": [table] if (table := bjontegaard.table(report["bd_rate"])) else [],
        "notes": [*report["notes"], *advice_words.notes(report)],
        "figures": [(CAPTION, page.drawn(plots))] if plots else [],
        "scenarios": scenarios,
        "versions": report["versions"],
    }


def panels(report: Report) -> list[Panel]:
    carried = [CARRIED] if report["asked"]["find"] == "max-rate" else []
    fields = dict.fromkeys([*carried, *advice_words.fields(report), "psnr_y_mean"])
    return [_panel(report, field) for field in fields] if report["advice"] else []


def _panel(report: Report, field: str) -> Panel:
    asked = report["asked"]
    by_delay = asked["find"] == "delay"
    curves, bands, pins, rules = {}, {}, {}, {}
    goals = {
        f"goal: {side.replace('_', ' ')} {asked[side][field]:g}": asked[side][field]
        for side in ("at_least", "at_most")
        if field in asked[side]
    }
    for name, advice in report["advice"].items():
        points = [point for point in advice["curve"] if field in point]
        curves[name] = [(point["at"], point[field]["mean"]) for point in points]
        bands[name] = [(point[field]["lowest"], point[field]["highest"]) for point in points]
        if deciding := advice.get("deciding"):
            own = [point for point in deciding["curve"] if field in point]
            label = f"{name}, the run that rules out {deciding['at']:g} (seed {deciding['seed']})"
            curves[label] = [(point["at"], point[field]["mean"]) for point in own]
        if advice["met"] and (reached := advice["reached"].get(field)):
            at = advice["delay_ms" if by_delay else "wire_kbps"]
            label = f"{at:g} {'ms' if by_delay else 'kbit/s'}"
            pins[name] = Pin(at, reached["mean"], reached["lowest"], reached["highest"], label)
        if by_delay and (rule_ms := advice.get("four_round_trips_ms")):
            rules["four round trips"] = rule_ms + advice.get("lookahead_ms", 0)
        if asked["relative"] and field == "psnr_y_p5" and name == report["winner"]:
            bar = advice["confirmed"]["reference_db"] - asked["relative"]["within_db"]
            goals[f"goal for {name}, on average"] = bar
    return Panel(
        "",
        "play-out delay, ms" if by_delay else "budget on the wire, kbit/s",
        _LABELS.get(field, field),
        curves,
        log_x=True,
        bands=bands,
        pins=pins,
        levels=goals,
        verticals=rules,
    )
