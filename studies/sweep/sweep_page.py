"""What the page of a sweep shows, and the files that are made with it.

`page.write(home, content)` writes all of `FILES`, `curves.png` included, from the stored rows. A
caller draws nothing itself, and needs no `Summary.panels`. For a notebook, `table_html(summary)`
returns the table as an HTML fragment, and the curves are in `curves.png`.
"""

import html
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...reports import channel_words, folder, page, plot, words
from . import summary, sweep_rows

Report = Mapping[str, Any]

FILES = (folder.CURVES, folder.CURVES_PDF, folder.CURVES_SVG, folder.LATEX_TABLE, folder.PAGE)


def content(home: Path, report: Report) -> page.Content:
    """Return what the page shows, from the files in `home`."""
    keys, rows = sweep_rows.read(home, report)
    sweep = summary.Summary(keys, rows)
    scenario, panels = report["scenario"], sweep.panels()
    image = io.BytesIO()
    if panels:
        plot.write(image, sweep.caption(), panels)
    return {
        "attachments": {folder.CURVES: image.getvalue()} if panels else {},
        "verdict": sweep.verdict(),
        "setting": f"{words.source_name(scenario)}: {len(rows)} runs",
        "link_lines": channel_words.each_link(scenario),
        "caveat": f"{sweep.caption()}.",
        "table": sweep.table(),
        "more_tables": [table] if (table := sweep.rate_differences()) else [],
        "notes": sweep.notes(),
        "figures": [("Curves", page.drawn(panels))] if panels else [],
        "scenarios": {"before varying": page.as_toml(scenario)},
        "versions": report["versions"],
    }


def table_html(sweep: summary.Summary) -> str:
    """Return the sweep's means and intervals as an HTML `<table>`, in which names stay text."""
    lines = ("".join(f"<td>{html.escape(cell)}</td>" for cell in line) for line in sweep.table())
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
