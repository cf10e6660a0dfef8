"""What a command prints of its job: the progress, the figures once they are known, and then the
files or the failure."""

import sys
from collections.abc import Callable, Generator
from contextlib import contextmanager
from pathlib import Path

from ..common.errors import FramemendError
from ..reports import words
from ..reports.folder import PAGE
from ..runs.outcome import Audience, Outcome
from . import display


def _print_scores(outcome: Outcome) -> None:
    display.print_scores({scheme: result.report for scheme, result in outcome.results.items()})
    for line in words.left_out(outcome.left_out):
        print(line)
    print()


@contextmanager
def audience(
    *, no_video: bool, print_figures: Callable[[Outcome], None] = _print_scores
) -> Generator[Audience]:
    with display.progress() as steps:

        def on_figures(outcome: Outcome) -> None:
            steps.hide()
            print_figures(outcome)
            sys.stdout.flush()

        yield Audience(steps, on_figures, wants_video=not no_video)


def conclude(outcome: Outcome) -> None:
    """End `run`, `compare` or `score`. Raises FramemendError if it stopped early."""
    print_files(outcome)
    fail_if_stopped(outcome.failure, outcome.home if outcome.results else None)


def print_files(outcome: Outcome) -> None:
    if outcome.to_look_at:
        print(f"watch:  {outcome.home / outcome.to_look_at}")
    if outcome.results:
        print(f"report: {outcome.home / PAGE}")


def fail_if_stopped(failure: str | None, kept: Path | None) -> None:
    if failure:
        raise FramemendError(f"{failure}; what was measured is in {kept}" if kept else failure)
