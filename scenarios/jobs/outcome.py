"""What a job tells while it runs, and when it is done."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..drive.interrupt import INTERRUPTED
from ..reports.result import Result

Progress = Callable[[str, int, int], None]  # what is being done; frames done; in all, or 0


@dataclass
class Outcome:
    results: dict[str, Result] = field(default_factory=dict)  # by scheme
    failure: str | None = None  # why the job stopped early; the results so far are kept
    left_out: dict[str, str] = field(default_factory=dict)  # rivals, each with the reason
    notes: list[str] = field(default_factory=list)  # for the user, and in no report
    to_look_at: str = ""  # the name of the video or the sheet

    @property
    def interrupted(self) -> bool:
        return self.failure == INTERRUPTED
