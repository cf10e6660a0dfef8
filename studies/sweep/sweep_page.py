"""What the page of a sweep shows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...reports import channel_words, page, words
from . import summary, sweep_rows

Report = Mapping[str, Any]


def content(home: Path, report: Report) -> page.Content:
    """Return what the page shows, from the files in `home`."""
    keys, rows = sweep_rows.read(home, report)
    sweep = summary.Summary(keys, rows)
    scenario, panels = report["scenario"], sweep.panels()
    return {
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
