"""The functions behind the public names. The numeric libraries load when one is called."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..common.errors import BadInput, FramemendError
from ..common.settings.scenario import Scenario
from ..reports.words import left_out
from ..runs import link_sources, loading
from ..runs.drive.interrupt import INTERRUPTED
from ..runs.outcome import Result


def load(
    scenario: str | PathLike[str] | None = None,
    values: Mapping[str, Any] | None = None,
    *,
    links: Mapping[str, str | PathLike[str]] | None = None,
) -> Scenario:
    """Load a scenario from a file or a built-in name, or the defaults, with `values` on top.

    `values` has dotted keys, such as {"channel.loss": 0.1}; None unsets a key. `links` takes a link
    from the channel of each scenario that it names, as `--link` does. Raises BadInput.
    """
    return loading.load(scenario, values, links=link_sources.read((links or {}).items()))


def run(
    scenario: Scenario,
    *,
    out: str | PathLike[str] | None = None,
    offline: bool = False,
    lossless: bool = False,
    overwrite: bool = False,
    vmaf: bool = False,
) -> Result:
    """Stream one scenario and score it. Files are written only if `out` names a folder.

    Raises BadInput for a wrong file or setting, and FramemendError if the run fails.
    """
    how = {"offline": offline, "lossless": lossless, "overwrite": overwrite, "vmaf": vmaf}
    return _carry_out(scenario, None, out, **how)[scenario.scheme]


def compare(
    scenario: Scenario,
    schemes: Sequence[str] = (),
    *,
    out: str | PathLike[str] | None = None,
    offline: bool = False,
    lossless: bool = False,
    overwrite: bool = False,
    vmaf: bool = False,
    seeds: int | None = None,
    each_link: bool = False,
) -> dict[str, Result]:
    """Run each scheme in turn as `run` does, with the same clip, channel, seed and budget.

    An entry may also be a scenario file, or FILE.py:FUNCTION for a concealer of your own. With
    none, it takes a few schemes that suit the source. A rival that is not installed is left out,
    with a warning.

    The results are the first seed's. Further seeds run offline until the schemes can be told
    apart, or just as many as `seeds` says. Each report's `seeds` has their figures, the paired
    leads, and the `winner` if there is one.

    With `each_link`, the scheme that uses the most links also runs on each alone, as NAME-alone.
    """
    how = {"offline": offline, "lossless": lossless, "overwrite": overwrite, "vmaf": vmaf}
    return _carry_out(scenario, schemes, out, seeds=seeds, each_link=each_link, **how)


def score(
    received: str | PathLike[str],
    source: str | PathLike[str] | Scenario,
    *,
    out: str | PathLike[str] | None = None,
    offset: int | None = None,
    in_order: bool = False,
    overlap: bool = False,
    received_size: str | None = None,
    overwrite: bool = False,
    vmaf: bool = False,
) -> Result:
    """Line a received video up with its source, and score it, as `framemend score` does.

    `source` is a path, or a scenario whose `source` keys describe it. With `overlap`, the
    source frames after the received video's end are left out, as suits an excerpt.
    """
    from ..runs.jobs import score as job

    scenario = (
        source if isinstance(source, Scenario) else load(None, {"source.path": fspath(source)})
    )
    how: dict[str, Any] = {"offset": offset, "in_order": in_order, "received_size": received_size}
    how |= {"overlap": overlap, "overwrite": overwrite, "with_vmaf": vmaf}
    how |= {"progress": lambda *_: None}
    outcome = job.score(Path(received), scenario, Path(out) if out is not None else None, **how)
    return next(iter(outcome.results.values()))


def advise(
    scenario: Scenario,
    schemes: Sequence[str] = (),
    *,
    find: str = "delay",
    at_least: Mapping[str, float] | None = None,
    at_most: Mapping[str, float] | None = None,
    seeds: int = 20,
    out: str | PathLike[str] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    overwrite: bool = False,
) -> Result:
    """Find each scheme's least "delay" or "rate" that meets a goal, or its "max-rate".

    It does what `framemend advise` does. The goal bounds a report's figures, such as
    at_least={"psnr_y_p5": 35}. The answers are in `report["advice"]`, and `frames` is empty. With
    `out`, the same call resumes after a stop.
    """
    from ..studies.advice.goal import goal_of
    from ..studies.advice.job import Advising
    from ..studies.advice.question import ask

    if jobs is not None and jobs < 1:
        raise BadInput(f"jobs = {jobs} is not allowed; use 1 or more")
    question = ask(scenario, schemes, find, goal_of(at_least or {}, at_most or {}), seeds)
    with TemporaryDirectory(prefix="framemend-") as spare:
        home = Path(spare if out is None else out)
        report, _ = Advising(question, home, jobs, cluster, overwrite).carry_out()
    if report["stopped"] == INTERRUPTED:
        raise KeyboardInterrupt
    failures = [f"{name} failed: {why}" for name, why in report["failed"].items()]
    if report["stopped"] or failures:
        raise FramemendError(report["stopped"] or "; ".join(failures))
    for line in left_out(report["left_out"]):
        warnings.warn(line, stacklevel=2)
    return Result(report, [])


def _carry_out(
    scenario: Scenario, schemes: Sequence[str] | None, out: str | PathLike[str] | None, **how: Any
) -> dict[str, Result]:
    from ..runs.jobs.run import Job

    outcome = Job(Path(out) if out is not None else None, **how).carry_out(scenario, schemes)
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.failure:
        raise FramemendError(outcome.failure)
    for line in left_out(outcome.left_out):
        warnings.warn(line, stacklevel=3)
    return outcome.results
