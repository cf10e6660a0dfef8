"""A sweep from start to end. Each finished run is a file of its own, so a killed sweep resumes."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...common import plugins
from ...common.errors import BadInput, FramemendError
from ...common.scenario_files import inputs
from ...common.scenario_files.formats import FORMAT, as_stored, without_secrets
from ...common.settings.part_keys import with_functions
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...reports import folder, ownership, page
from ...runs import output
from ...runs.batch import runner, tasks
from ...runs.batch.run import Run
from ...runs.batch.workers import Cluster, Local
from ...runs.drive.interrupt import INTERRUPTED, stop_on_interrupt
from ...runs.results.report import versions
from . import sweep_page
from .axes import axes_of, on_equal_terms
from .plan import manner_of, plan
from .store import RunStore
from .summary import Summary

_FILES = (folder.RESULTS, *sweep_page.FILES)

Answers = dict[str, dict[str, Any] | None]  # the figures of each run, by its name


class Swept(NamedTuple):
    """Holds how a sweep ended, as `Sweep.carry_out` returns it."""

    summary: Summary
    stopped: str | None  # why, if it ended early
    home: Path  # where its files are
    rows: list[dict[str, Any]]  # those of results.csv


@dataclass(frozen=True)
class Sweep:
    """What to vary, and how to run it. The `sweep` command and the Python API each make one."""

    scenario: Scenario
    vary: Mapping[str, Sequence[Any]]
    seeds: int
    out: Path
    live: bool = False
    vmaf: bool = False
    jobs: int | None = None
    cluster: str | None = None
    overwrite: bool = False
    stops_at_failure: bool = False  # or else the other runs go on
    _digests: dict[str, str] = field(default_factory=dict, init=False)

    def carry_out(self, on_progress: Callable[[int, int], None]) -> Swept:
        manner = manner_of(live=self.live, vmaf=self.vmaf)
        runs = plan(self.scenario, self.vary, self.seeds, manner, digests=self._digests)
        for run in runs if not self.live else ():
            if (scheme := str(run.values.get("scheme")).strip().lower()) in RIVALS:
                raise BadInput(f"{scheme} is another program, which keeps real time; add --live")
        names = {run.name for run in runs}

        def is_same(home: Path, report: Mapping[str, Any]) -> bool:
            """Whether the folder holds this sweep, or a smaller one that it extends."""
            is_sweep = "sweep" in report and report["format"] == FORMAT
            return is_sweep and RunStore(home).names() <= names

        reads = inputs.read_by(self.scenario)
        reads += [file for path in self._digests for file in inputs.members(path)]
        request = output.Request(self.out, self.overwrite, reads, _FILES)
        with output.resume(request, is_same, "sweep") as claim:
            self._describe(claim.stage, claim.stage, folder.UNFINISHED)
            store = RunStore(claim.stage)
            if claim.stage != self.out:
                self._keep_baselines(runs, store)
            answers: Answers = {run.name: store.find(run) for run in runs}
            stopped = self._work(runs, store, answers, on_progress)
            is_whole = not stopped and not any("error" in (each or ()) for each in answers.values())
            rows, home = self._write(claim.stage, runs, answers), claim.home(is_whole=is_whole)
            self._describe(claim.stage, home, stopped)
            page.write(claim.stage, sweep_page.content)
            if is_whole:
                claim.finish()
        return Swept(Summary(list(self.vary), rows), stopped, home, rows)

    def _keep_baselines(self, runs: Sequence[Run], store: RunStore) -> None:
        """Take over the runs with no function of the user's from the sweep that is overwritten.

        That is done only where such functions are all that has changed. Otherwise the reason to
        overwrite may be one that a run's name does not cover.
        """
        report, earlier = ownership.report_in(self.out) or {}, RunStore(self.out)
        if self.live or "sweep" not in report or report.get("versions") != versions():
            return
        workable = [run for run in runs if not run.problem]
        new = [run for run in workable if not earlier.find(run)]
        if new and all(map(_has_own_part, new)):
            for run in workable:
                if not _has_own_part(run) and (figures := earlier.find(run)):
                    store.keep(run, figures)

    def _work(
        self,
        runs: Sequence[Run],
        store: RunStore,
        answers: Answers,
        on_progress: Callable[[int, int], None],
    ) -> str | None:
        """Run what has no answer yet, and return why that stopped early, if it did."""
        to_do = list({r.name: r for r in runs if not r.problem and not answers[r.name]}.values())
        on_progress(len(runs) - len(to_do), len(runs))
        if not to_do:
            return None
        # Live runs share the host's clock and cores, so by default they take turns.
        workers = Cluster(self.cluster) if self.cluster else Local(self.jobs or int(self.live))
        with stop_on_interrupt() as stop, closing(workers):
            results = runner.results(to_do, workers, stop, live=self.live, vmaf=self.vmaf)
            try:
                for done, (run, answer) in enumerate(results, start=1):
                    answers[run.name] = answer
                    store.keep(run, answer)
                    on_progress(len(runs) - len(to_do) + done, len(runs))
                    if "error" in answer and self.stops_at_failure and not stop.is_set():
                        which = [*run.varied.values(), f"seed {run.seed}"]
                        return f"{', '.join(which)}: {answer['error']}"
            except BadInput:
                raise
            except FramemendError as error:
                return str(error)
        return INTERRUPTED if any(answers[run.name] is None for run in to_do) else None

    def _write(self, stage: Path, runs: Sequence[Run], answers: Answers) -> list[dict[str, Any]]:
        """Write results.csv, and return its rows."""
        columns = list(dict.fromkeys([*self.vary, "seed", *tasks.FIGURES, "warnings", "error"]))
        rows = [
            dict.fromkeys(columns) | run.varied | {"seed": run.seed} | answer
            for run in runs
            if (answer := {"error": run.problem} if run.problem else answers[run.name])
        ]
        folder.write_csv(stage / folder.RESULTS, columns, rows)
        return [{column: row[column] for column in columns} for row in rows]

    def _describe(self, stage: Path, home: Path, stopped: str | None) -> None:
        """Write the report into `stage`, for a result that will be in `home`."""
        axes, namer = axes_of(self.scenario, self.vary), inputs.Namer(home, self._digests)
        vary = {key: [choice.label for choice in choices] for key, choices in axes.items()}
        schemes = {
            label: without_secrets(namer.in_keys(_as_json(keys)))
            for label, keys in axes.get("scheme", ())
        }
        report = {
            "format": FORMAT,
            "scenario": as_stored(on_equal_terms(self.scenario, axes)),
            "sweep": {"vary": vary, "seeds": int(self.seeds), "schemes": schemes},
            "driver": "live" if self.live else "offline",
            "stopped": stopped,
            "files": [*_FILES, folder.REPORT],
            "versions": versions(),
        }
        folder.write_json(stage / folder.REPORT, namer.in_report(report))


def _has_own_part(run: Run) -> bool:
    parts: list[Any] = []
    with_functions(run.values, lambda _, part: parts.append(part))
    return any(plugins.is_plugin(str(part)) for part in parts)


def _as_json(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return a scheme's keys with whole paths, and with text for what JSON cannot hold."""
    return json.loads(json.dumps(inputs.with_absolute_paths(keys, Path.cwd()), default=str))
