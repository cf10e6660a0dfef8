"""Finished runs, a file each, from which a sweep or an advice resumes."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..reports import folder
from .plan import Run


class RunStore:
    def __init__(self, out: Path) -> None:
        self._out, self._home = out, out / "runs"

    def create(self) -> None:
        self._home.mkdir(parents=True, exist_ok=True)

    def names(self) -> set[str]:
        return {path.stem for path in self._home.glob("*.json")}

    def find(self, run: Run) -> dict[str, Any] | None:
        try:
            return json.loads((self._home / f"{run.name}.json").read_bytes())
        except (OSError, ValueError):
            return None

    def keep(self, run: Run, answer: dict[str, Any]) -> None:
        if "error" not in answer:  # a failed run is tried again on resuming
            folder.write_json(self._home / f"{run.name}.json", answer)

    def clear(self) -> None:
        """Only if the report beside them shows them to be ours."""
        with suppress(OSError, ValueError, TypeError, AttributeError):
            if json.loads((self._out / folder.REPORT).read_bytes()).keys() & {"sweep", "advice"}:
                for name in self.names():
                    (self._home / f"{name}.json").unlink()
