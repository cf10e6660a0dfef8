"""What a job tells while it runs, and when it is done."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .drive.interrupt import INTERRUPTED

Progress = Callable[[str, int, int], None]  # what is being done; frames done; in all, or 0


@dataclass(frozen=True)
class Result:
    """One run: `report` is its report.json, and `frames` the rows of its frames.csv."""

    report: dict[str, Any]
    frames: list[dict[str, Any]]


@dataclass
class Outcome:
    """What the command line is to tell of a job."""

    results: dict[str, Result] = field(default_factory=dict)  # by scheme
    failure: str | None = None  # why the job stopped early; the results so far are kept
    left_out: dict[str, str] = field(default_factory=dict)  # rivals, each with the reason
    notes: list[str] = field(default_factory=list)  # for the user, and in no report
    home: Path = field(default_factory=Path)  # where its files are, if it wrote any
    to_look_at: str = ""  # the name of the video or the sheet

    @property
    def interrupted(self) -> bool:
        return self.failure == INTERRUPTED
