"""What the page of a sweep shows, and the files that are made with it.

`page.write(home, content)` writes all of `FILES`, `curves.png` included, from the stored rows. A
caller draws nothing itself.
"""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...common.settings.layers import flatten
from ...reports import channel_words, figure_files, folder, labels, latex, page, paper_table, words
from . import exhibits, summary, sweep_rows

Report = Mapping[str, Any]

FILES = (folder.CURVES, folder.CURVES_PDF, folder.CURVES_SVG, folder.LATEX_TABLE, folder.PAGE)


def content(home: Path, report: Report) -> page.Content:
    """Return what the page shows, from the files in `home`."""
    keys, rows = sweep_rows.read(home, report)
    sweep, scenario = summary.Summary(keys, rows), report["scenario"]
    files = _files(sweep, report)
    return {
        "verdict": sweep.verdict(),
        "setting": setting(report, len(rows)),
        "link_lines": channel_words.each_link(scenario),
        "caveat": f"{sweep.caption()}.",
        "table": sweep.table(),
        "more_tables": [rates] if (rates := sweep.rate_differences()) else [],
        "notes": sweep.notes(),
        "figures": [("Curves", base64.b64encode(files.get(folder.CURVES, b"")).decode())],
        "attachments": files,
        "scenarios": {"before varying": page.as_toml(scenario)},
        "versions": report["versions"],
    }


def setting(report: Report, runs: int) -> str:
    """Return a sweep's title, which names its source, or counts them where that key is varied."""
    paths = report["sweep"]["vary"].get("source.path") or [""]
    scenario = {"source": {"path": paths[0]}} if paths[0] else report["scenario"]
    sources = f"{len(paths)} sources" if len(paths) > 1 else words.source_name(scenario)
    return f"{sources}: {words.counted(runs, 'run')}"


def table(sweep: summary.Summary, report: Report) -> paper_table.Table | None:
    """Return what `table.tex` shows, or None if no run has finished."""
    return exhibits.table(sweep, _scheme(report)) if sweep.fields else None


def _files(sweep: summary.Summary, report: Report) -> dict[str, bytes]:
    if not (psnr := table(sweep, report)):
        return {}
    figures = figure_files.of_charts(exhibits.charts(sweep, _scheme(report)))
    return figures | {folder.LATEX_TABLE: latex.as_latex(psnr).encode()}


def _scheme(report: Report) -> str:
    return labels.of_scheme(flatten(report["scenario"]))
