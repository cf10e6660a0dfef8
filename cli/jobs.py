"""How a command ends once its job has: with the scores and files, or with the failure."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..common.errors import FramemendError
from . import display

if TYPE_CHECKING:
    from ..runs.outcome import Outcome


def conclude(outcome: "Outcome") -> None:
    """Print what `run`, `compare` or `score` found. Raises FramemendError if it stopped early."""
    from ..reports import words
    from ..reports.folder import PAGE

    out = outcome.home
    if outcome.results:
        display.print_scores({scheme: result.report for scheme, result in outcome.results.items()})
        for line in words.left_out(outcome.left_out):
            print(line)
        print(f"\nwatch:  {out / outcome.to_look_at}\nreport: {out / PAGE}")
    fail_if_stopped(outcome.failure, out if outcome.results else None)


def fail_if_stopped(failure: str | None, kept: Path | None) -> None:
    if failure:
        raise FramemendError(f"{failure}; what was measured is in {kept}" if kept else failure)
