"""`run`, `compare` and `score`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..common.errors import FramemendError
from ..common.settings.scenario import Scenario
from . import display

if TYPE_CHECKING:
    from ..runs.outcome import Outcome


@dataclass(frozen=True)
class RunOptions:
    """The flags of `run` and `compare`."""

    offline: bool
    lossless: bool
    overwrite: bool
    vmaf: bool
    capture: bool
    seeds: int | None = None


@dataclass(frozen=True)
class ScoreOptions:
    """The flags of `score`."""

    overwrite: bool
    vmaf: bool
    offset: int | None
    in_order: bool
    overlap: bool
    received_size: str | None


def carry_out(
    scenario: Scenario, schemes: Sequence[str] | None, out: Path, options: RunOptions
) -> None:
    from ..runs.jobs.run import Job

    with display.progress() as progress:
        job = Job(
            out,
            progress=progress,
            offline=options.offline,
            lossless=options.lossless,
            overwrite=options.overwrite,
            vmaf=options.vmaf,
            capture=options.capture,
            seeds=options.seeds,
        )
        outcome = job.carry_out(scenario, schemes)
    _conclude(outcome)


def score(received: Path, scenario: Scenario, out: Path, options: ScoreOptions) -> None:
    from ..runs.jobs.score import score

    with display.progress() as progress:
        outcome = score(
            received,
            scenario,
            out,
            progress=progress,
            overwrite=options.overwrite,
            with_vmaf=options.vmaf,
            offset=options.offset,
            in_order=options.in_order,
            overlap=options.overlap,
            received_size=options.received_size,
        )
    _conclude(outcome)


def _conclude(outcome: "Outcome") -> None:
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
