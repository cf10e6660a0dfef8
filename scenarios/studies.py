"""The public functions that ask one question of many runs, and `measure`."""

import atexit
import json
import shutil
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import TYPE_CHECKING, Any

from ..common.errors import BadInput, FramemendError
from ..common.settings.scenario import Scenario
from ..reports.words import left_out
from ..runs import loading
from ..runs.drive.interrupt import INTERRUPTED
from . import given
from .given import Schemes, in_keywords
from .notebooks import outside_the_event_loop
from .progress import counting_runs
from .results import Advice, Measurement, Sweep
from .views import View

if TYPE_CHECKING:
    from ..studies.sweep.job import Swept


def sweep(
    scenario: Scenario,
    schemes: Schemes = (),
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 5,
    out: str | PathLike[str] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    live: bool = False,
    overwrite: bool = False,
    vmaf: bool = False,
) -> Sweep:
    """Run each scheme at every combination of some keys' values, as `framemend sweep` does.

    `schemes` is as for `compare`; with none, the scenario's own runs. `vary` maps dotted keys to
    lists, such as {"channel.loss": [0.05, 0.1]}. With `out`, the same call resumes after a stop.

    The first run that fails raises FramemendError. A combination that cannot run is a warning, and
    its rows have an `error`.
    """
    from ..studies.sweep import job

    _check_count("seeds", seeds)
    _check_count("jobs", jobs)
    scenario, names = given.with_schemes(scenario, schemes)
    values = given.varied(vary or {})
    if names and "scheme" in values:
        raise BadInput('give the schemes once: as the second argument, or as vary["scheme"]')
    values = ({"scheme": names} if names else {}) | values
    how: dict[str, Any] = {"live": live, "vmaf": vmaf, "jobs": jobs, "cluster": cluster}
    how |= {"overwrite": overwrite, "stops_at_failure": True}
    with TemporaryDirectory(prefix="framemend-") as spare, outside_the_event_loop(), in_keywords():
        home = Path(spare if out is None else out)
        with counting_runs() as on_progress:
            swept = job.Sweep(scenario, values, seeds, home, **how).carry_out(on_progress)
        _raise_if_stopped(swept.stopped)
        for line in swept.summary.failures():
            warnings.warn(line, stacklevel=2)
        return _read(swept, values, is_kept=out is not None)


def _read(swept: "Swept", vary: Mapping[str, Sequence[Any]], *, is_kept: bool) -> Sweep:
    from ..reports import folder
    from ..studies.sweep import sweep_page

    summary, home = swept.summary, swept.home
    report = json.loads((home / folder.REPORT).read_bytes())
    paths = (home / name for name in sweep_page.FILES if name != folder.PAGE)
    files = {path.name: path.read_bytes() for path in paths if path.exists()}
    # A row holds each value's label, which is text. A number goes back as it was given.
    numbers = {(k, str(v)): v for k in vary for v in vary[k] if isinstance(v, int | float)}
    rows = [
        row | {key: numbers.get((key, row[key]), row[key] or None) for key in vary}
        for row in swept.rows
    ]
    view = View(
        f"{sweep_page.setting(report, len(rows))}. {summary.caption()}.",
        summary.table(),
        summary.verdict(),
        summary.notes(),
        draw=partial(files.get, folder.CURVES),
        brief=sweep_page.table(summary, report),
    )
    return Sweep(report, rows, files, home if is_kept else None, view)


def advise(
    scenario: Scenario,
    schemes: Schemes = (),
    *,
    find: str = "delay",
    at_least: Mapping[str, float] | None = None,
    at_most: Mapping[str, float] | None = None,
    seeds: int = 20,
    out: str | PathLike[str] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    overwrite: bool = False,
) -> Advice:
    """Find each scheme's least "delay" or "rate" that meets a goal, or its "max-rate".

    It does what `framemend advise` does, and `schemes` is as for `compare`. The goal bounds a
    report's figures, such as at_least={"psnr_y_p5": 35}. The answers are in `report["advice"]`, and
    `frames` is empty. With `out`, the same call resumes after a stop.
    """
    from ..studies.advice.goal import goal_of
    from ..studies.advice.job import Advising
    from ..studies.advice.question import ask

    _check_count("jobs", jobs)
    scenario, names = given.with_schemes(scenario, schemes)
    question = ask(scenario, names, find, goal_of(at_least or {}, at_most or {}), seeds)
    with TemporaryDirectory(prefix="framemend-") as spare, outside_the_event_loop(), in_keywords():
        home = Path(spare if out is None else out)
        report, _ = Advising(question, home, jobs, cluster, overwrite).carry_out()
    failures = [f"{name} failed: {why}" for name, why in report["failed"].items()]
    _raise_if_stopped(report["stopped"] or "; ".join(failures))
    for line in left_out(report["left_out"]):
        warnings.warn(line, stacklevel=2)
    return Advice(report, [])


def measure(
    files: str | PathLike[str] | Iterable[str | PathLike[str]],
    *,
    out: str | PathLike[str] | None = None,
    interval: float | None = None,
    overwrite: bool = False,
) -> Measurement:
    """Make a link of logs, a capture or a trace, as `framemend measure FILE...` does.

    The result's `scenario` replays it. `interval` is the time between pings in seconds, for a log
    that does not say. Without `out`, the scenario's traces last until Python ends.
    """
    from ..measure import from_logs, results

    paths = [Path(files)] if isinstance(files, str | PathLike) else [*map(Path, files)]
    if not paths:
        raise BadInput("measure needs a log, a capture or a trace")
    home = Path(mkdtemp(prefix="framemend-") if out is None else out)
    if out is None:
        atexit.register(shutil.rmtree, home, ignore_errors=True)
    with in_keywords():
        report = from_logs.measure(paths, home, overwrite=overwrite, interval_s=interval)
    return Measurement(report, loading.load(home / results.CHANNEL), None if out is None else home)


def _check_count(name: str, count: int | None) -> None:
    if count is not None and not (hasattr(count, "__index__") and count >= 1):
        raise BadInput(f"{name} = {count!r} is not allowed; use 1 or more")


def _raise_if_stopped(why: str | None) -> None:
    if why == INTERRUPTED:
        raise KeyboardInterrupt
    if why:
        raise FramemendError(why)
