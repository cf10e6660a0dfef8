"""`run` and `compare`."""

from collections.abc import Sequence
from pathlib import Path

from ..common.errors import FramemendError
from . import display
from .arguments import new_folder, scenario_from


def carry_out(
    name: str | None,
    sets: list[str] | None,
    schemes: Sequence[str] | None,
    out: Path | None,
    offline: bool,
    lossless: bool,
    overwrite: bool,
    vmaf: bool,
) -> None:
    scenario = scenario_from(name, sets)
    from ..scenarios.job import Job
    from ..scenarios.results.folder import PAGE

    out = out or new_folder(name or "run")
    with display.progress() as progress:
        outcome = Job(out, offline, lossless, overwrite, vmaf, progress).carry_out(
            scenario, schemes
        )
    if outcome.results:
        display.print_scores({scheme: result.report for scheme, result in outcome.results.items()})
        print(f"\nwatch:  {out / outcome.to_look_at}\nreport: {out / PAGE}")
    fail_if_stopped(outcome.failure, out if outcome.results else None)


def fail_if_stopped(failure: str | None, kept: Path | None) -> None:
    if failure:
        raise FramemendError(f"{failure}; what was measured is in {kept}" if kept else failure)
