"""What `run` and `compare` make of a `report.json` that is not a single run's."""

import json
from pathlib import Path
from typing import Any

from ..common.errors import BadInput
from ..common.settings.layers import changed, given
from ..common.settings.scenario import Scenario
from ..common.text import read_text

_SET_BY_NAME = ("sender.congestion", "sender.scheduler")


def refuse_advice(name: str | None) -> None:
    """An advice's report holds the scenario that was asked about, and not the advised one."""
    if "advice" in _report(name):
        advised = Path(name or "").with_name("advised.toml")
        raise BadInput(f"{name}: is an advice's report; to run what it advises, name {advised}")


def compared(name: str | None, scenario: Scenario) -> tuple[Scenario, list[str], bool]:
    """Return the scenario, the entries and `each_link` of the comparison whose report this is. Any
    other scenario has no entries."""
    runs = _report(name).get("runs", {})
    entries = [label for label, run in runs.items() if not run.get("together_in")]
    if entries:
        # The report holds its first run's keys, with those that a + in that entry's name set.
        named = entries[0].split("+")[1:]
        own = (key for key in _SET_BY_NAME if given(scenario).get(key) in named)
        scenario = changed(scenario, dict.fromkeys(own))
        scenario._file = Path(name or "").absolute()
    return scenario, entries, len(entries) < len(runs)


def _report(name: str | None) -> dict[str, Any]:
    """Return the report that a command's scenario is, which has been loaded, or else nothing."""
    is_report = name is not None and name.lower().endswith(".json")
    return json.loads(read_text(Path(name or ""))) if is_report else {}
