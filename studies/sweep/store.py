"""Finished runs, a file each, from which a sweep or an advice resumes."""

import json
from pathlib import Path
from typing import Any

from ...reports import folder, ownership
from ...runs.batch.run import Run


class RunStore:
    """Holds the folder of a sweep's or an advice's runs. Each file has a run's figures, and under
    `values` what was varied for it."""

    def __init__(self, out: Path) -> None:
        self._out, self._home = out, out / folder.RUNS

    def names(self) -> set[str]:
        return {path.stem for path in ownership.own_files(self._out) if path.parent == self._home}

    def find(self, run: Run) -> dict[str, Any] | None:
        try:
            stored = json.loads((self._home / f"{run.name}.json").read_bytes())
        except (OSError, ValueError):
            return None
        return {name: figure for name, figure in stored.items() if name != "values"}

    def keep(self, run: Run, figures: dict[str, Any]) -> None:
        if "error" not in figures:  # a failed run is tried again on resuming
            self._home.mkdir(exist_ok=True)
            values = run.varied | {"seed": run.seed}
            folder.write_json(self._home / f"{run.name}.json", {"values": values} | figures)
