"""What the page of a sweep shows, and the files that are made with it.

`page.write(home, content)` writes all of `FILES`, `curves.png` included, from the stored rows. A
caller draws nothing itself. For a notebook, `table_html(summary)` returns the table as an HTML
fragment, and the curves are in `curves.png`.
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
    files = _files(sweep, labels.of_scheme(flatten(scenario)))
    return {
        "verdict": sweep.verdict(),
        "setting": f"{words.source_name(scenario)}: {len(rows)} runs",
        "link_lines": channel_words.each_link(scenario),
        "caveat": f"{sweep.caption()}.",
        "table": sweep.table(),
        "more_tables": [table] if (table := sweep.rate_differences()) else [],
        "notes": sweep.notes(),
        "figures": [("Curves", base64.b64encode(files.get(folder.CURVES, b"")).decode())],
        "attachments": files,
        "scenarios": {"before varying": page.as_toml(scenario)},
        "versions": report["versions"],
    }


def table_html(sweep: summary.Summary) -> str:
    """Return what `table.tex` shows as an HTML `<table>`, or nothing if no run has finished."""
    return paper_table.as_html(exhibits.table(sweep, "The scenario")) if sweep.fields else ""


def _files(sweep: summary.Summary, scheme: str) -> dict[str, bytes]:
    if not sweep.fields:
        return {}
    table = latex.as_latex(exhibits.table(sweep, scheme)).encode()
    return figure_files.of_charts(exhibits.charts(sweep, scheme)) | {folder.LATEX_TABLE: table}
