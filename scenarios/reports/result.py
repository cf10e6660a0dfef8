"""What a run hands back to its caller."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Result:
    """One run: `report` is its report.json, and `frames` the rows of its frames.csv."""

    report: dict[str, Any]
    frames: list[dict[str, Any]]
