"""The files of `measure`. None of them holds an address, or the name of a log."""

from pathlib import Path
from typing import Any

import tomli_w

from ..common.scenario_files.formats import FORMAT
from ..reports import folder, page
from ..runs.results.report import versions
from ..traces import checks, files
from ..traces.recording import rows
from ..traces.recording.model import Recording, Way
from ..traces.steps import Steps
from . import figures, fit, path_page, replay, words
from .replay import Keys

CHANNEL, FITTED, NETEM = "channel.toml", "fitted.toml", "netem.txt"
_SCATTERED = {"channel": "fitted-channel.csv", "reply": "fitted-reply.csv"}
FILES = (CHANNEL, FITTED, NETEM, *path_page.TRACES.values(), *_SCATTERED.values())


def write(home: Path, recording: Recording, *, probed: bool, stopped: str | None) -> dict[str, Any]:
    """Write a measurement into an empty folder, and return its report."""
    ways = {"channel": recording.there, "reply": recording.back}
    there, back = (figures.of(recording, way) for way in ways.values())
    replayed: dict[str, Keys] = {}
    fitted: dict[str, Keys] = {}
    netem: dict[str, str] = {}
    length_s = rows.length_s(recording)
    for table, way in ways.items():
        name = path_page.TRACES[table]
        if trace := replay.trace_of(way, length_s):
            if not probed:
                _check(recording, way, trace)
            folder.write_whole(home / name, trace)
        replayed[table] = replay.keys_of(recording, way, name if trace else None)
        model = fit.fitted(recording, way)
        fitted[table], netem[table] = model.keys, fit.netem(model)
        if model.scattered:
            folder.write_whole(home / _SCATTERED[table], f"duration_s,loss\n1,{model.scattered}\n")
            fitted[table] |= {"trace": _SCATTERED[table]}

    length = path_page.duration(1000 * recording.length_s)
    origin = f"{length} of a real path, from {recording.source}"
    _write_scenario(home / CHANNEL, f"A replay of {origin}", replayed)
    _write_scenario(
        home / FITTED, f"A model, with no stalls or changes of rate, of {origin}", fitted
    )
    folder.write_whole(home / NETEM, _netem_text(netem))
    report = {
        "format": FORMAT,
        "measured_with": recording.source,
        "seconds": round(recording.length_s, 3),
        "stopped": stopped,
        "summary": words.summary(there, back),
        "unknown": [*words.unknowns(there, back, probed=probed)],
        "notes": recording.notes,
        "path": there,
        "path_back": back,
        "fitted": fitted,
        "netem": netem["channel"],
        "netem_reply": netem["reply"],
        "versions": versions(),
    }
    page.write_with_report(home, report, path_page.content)
    return report


def _check(recording: Recording, way: Way, text: str) -> None:
    """Read a trace back as the router will, and hold it against the figures of its direction."""
    trace = files.parse(text)
    assert isinstance(trace, Steps)
    checks.check_trace(recording.source, trace, way)


def _write_scenario(path: Path, description: str, tables: dict[str, Keys]) -> None:
    folder.write_whole(path, tomli_w.dumps({"description": description} | tables))


def _netem_text(netem: dict[str, str]) -> str:
    return (
        f"# The way there. Bursts are counted at {fit.NETEM_PACKETS_PER_S} packets a second.\n"
        f"{netem['channel']}\n# The way back.\n{netem['reply']}\n"
    )
