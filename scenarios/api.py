"""The public functions that load a scenario and run it. The numeric libraries load when one is
called."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ..common.errors import FramemendError
from ..common.settings.scenario import Scenario
from ..reports.words import left_out
from ..runs import link_sources, loading
from ..runs.outcome import Audience, Outcome
from . import given
from .given import Schemes, in_keywords
from .notebooks import outside_the_event_loop
from .results import Comparison, Result


def load(
    scenario: str | PathLike[str] | Scenario | None = None,
    values: Mapping[str, Any] | None = None,
    *,
    links: Mapping[str, str | PathLike[str]] | None = None,
) -> Scenario:
    """Load a scenario from a file, a built-in name, another scenario or the defaults, with `values`
    on top.

    `values` has dotted keys, such as {"channel.loss": 0.1}; None unsets a key. A key that takes
    FILE.py:FUNCTION also takes any callable, which is copied as it is now. `links` takes a link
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
    video: bool = True,
    keep_pictures: bool = False,
) -> Result:
    """Stream one scenario and score it. Files are written only if `out` names a folder.

    `video=False` leaves the video out of those files, which saves time.
    With `keep_pictures`, the result holds its pictures and their originals in memory.
    Raises BadInput for a wrong file or setting, and FramemendError if the run fails.
    """
    how = {"offline": offline, "lossless": lossless, "overwrite": overwrite, "vmaf": vmaf}
    (result,) = _carry_out(
        given.checked(scenario), None, out, video=video, keep_pictures=keep_pictures, **how
    ).values()
    return result


def compare(
    scenario: Scenario,
    schemes: Schemes = (),
    *,
    out: str | PathLike[str] | None = None,
    offline: bool = False,
    lossless: bool = False,
    overwrite: bool = False,
    vmaf: bool = False,
    video: bool = True,
    seeds: int | None = None,
    each_link: bool = False,
    keep_pictures: bool = False,
) -> Comparison:
    """Run each scheme in turn as `run` does, with the same clip, channel, seed and budget.

    An entry may also be a scenario file, or a concealer of your own. `schemes` may also map names
    to tables of keys, such as {"Mine": {"scheme": "fec", "receiver.conceal": inpaint}}. With none,
    it takes a few schemes that suit the source. A rival that is not installed is left out, with a
    warning.

    Each result's `report` and `frames` are the first seed's. Further seeds run offline until the
    schemes can be told apart, or just as many as `seeds` says. A result's `seeds` has their
    figures, and `mean` the means of those.

    With `each_link`, the scheme that uses the most links also runs on each alone, as NAME-alone.
    """
    how = {"offline": offline, "lossless": lossless, "overwrite": overwrite, "vmaf": vmaf}
    how |= {"each_link": each_link, "keep_pictures": keep_pictures}
    return _carry_out(*given.with_schemes(scenario, schemes), out, video=video, seeds=seeds, **how)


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
    video: bool = True,
    keep_pictures: bool = False,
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
    how |= {"keep_pictures": keep_pictures, "audience": Audience(wants_video=video)}
    home = Path(out) if out is not None else None
    with in_keywords():
        outcome = job.score(Path(received), scenario, home, **how)
    return next(iter(_results_of(outcome).values()))


def _carry_out(
    scenario: Scenario,
    schemes: Sequence[str] | None,
    out: str | PathLike[str] | None,
    *,
    video: bool,
    **how: Any,
) -> Comparison:
    from ..runs.jobs.run import Job

    job = Job(Path(out) if out is not None else None, audience=Audience(wants_video=video), **how)
    with outside_the_event_loop(), in_keywords():
        outcome = job.carry_out(scenario, schemes)
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.failure:
        raise FramemendError(outcome.failure)
    for line in left_out(outcome.left_out):
        warnings.warn(line, stacklevel=3)
    return _results_of(outcome)


def _results_of(outcome: Outcome) -> Comparison:
    from ..runs.batch.tasks import FIGURES, figures_of

    results = Comparison()
    for name, result in outcome.results.items():
        report = result.report
        by_seed = outcome.seeds.get(name) or {report["scenario"]["seed"]: figures_of(report)}
        rows = [
            {"seed": seed} | {figure: by_seed[seed][figure] for figure in (*FIGURES, "warnings")}
            for seed in sorted(by_seed)
        ]
        results[name] = Result(report, result.frames, rows, name, outcome.pictures.get(name))
    return results
