"""`run`, `compare` and `score`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common.errors import FramemendError
from ..common.settings.scenario import Scenario
from ..scenarios.reports import words
from . import display

if TYPE_CHECKING:
    from ..scenarios.jobs.outcome import Outcome


def carry_out(scenario: Scenario, schemes: Sequence[str] | None, out: Path, **how: Any) -> None:
    from ..scenarios.jobs.run import Job

    with display.progress() as progress:
        outcome = Job(out, progress=progress, **how).carry_out(scenario, schemes)
    _conclude(outcome, out)


def score(received: Path, scenario: Scenario, out: Path, **how: Any) -> None:
    from ..scenarios.jobs.score import score

    with display.progress() as progress:
        outcome = score(received, scenario, out, progress=progress, **how)
    _conclude(outcome, out)


def _conclude(outcome: "Outcome", out: Path) -> None:
    from ..scenarios.reports.folder import PAGE

    if outcome.results:
        display.print_scores({scheme: result.report for scheme, result in outcome.results.items()})
        for line in words.left_out(outcome.left_out):
            print(line)
        print(f"\nwatch:  {out / outcome.to_look_at}\nreport: {out / PAGE}")
    fail_if_stopped(outcome.failure, out if outcome.results else None)


def fail_if_stopped(failure: str | None, kept: Path | None) -> None:
    if failure:
        raise FramemendError(f"{failure}; what was measured is in {kept}" if kept else failure)
