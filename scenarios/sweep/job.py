"""A sweep from start to end. Each finished run is a file of its own, so a killed sweep resumes."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ...common.errors import BadInput, FramemendError
from ...common.passwords import labels
from ...common.settings.layers import given, resolve
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..formats import FORMAT, as_meant, as_stored, check
from ..reports import folder, page, plot
from ..reports.report import versions
from ..reports.summary import Summary
from . import runner, tasks
from .plan import Run, manner_of, plan
from .store import RunStore
from .workers import Cluster, Local


@dataclass(frozen=True)
class Sweep:
    scenario: Scenario
    vary: Mapping[str, Sequence[str]]
    seeds: int
    out: Path
    live: bool = False
    vmaf: bool = False
    jobs: int | None = None
    cluster: str | None = None
    overwrite: bool = False

    @cached_property
    def format(self) -> int:
        """A sweep stays in the format in which it was begun."""
        with suppress(OSError, ValueError, TypeError, LookupError):
            report = json.loads((self.out / folder.REPORT).read_bytes())
            if "sweep" in report and not self.overwrite:
                check(report, self.out)
                return report["format"]
        return FORMAT

    @cached_property
    def _store(self) -> RunStore:
        return RunStore(self.out)

    def carry_out(self, on_progress: Callable[[int, int], None]) -> tuple[Summary, str | None]:
        """Returns the results, and why it stopped early if it did."""
        manner = manner_of(live=self.live, vmaf=self.vmaf)
        runs = plan(self.scenario, self.vary, self.seeds, manner, self.format)
        for run in runs if not self.live else ():
            if (scheme := str(run.values.get("scheme")).strip().lower()) in RIVALS:
                raise BadInput(f"{scheme} is another program, which keeps real time; add --live")
        try:
            self._claim_folder(runs)
            answers = {run.name: self._store.find(run) for run in runs}
            stopped = self._work(runs, answers, on_progress)
            return self._write(runs, answers, stopped), stopped
        except OSError as error:
            raise FramemendError(f"cannot write results to {self.out}: {error}") from None

    def _claim_folder(self, runs: Sequence[Run]) -> None:
        """The folder may hold this sweep, or a smaller one that it extends, but nothing else."""
        kept = self._store.names()
        was_sweep = False
        with suppress(OSError, ValueError, TypeError):
            was_sweep = "sweep" in json.loads((self.out / folder.REPORT).read_bytes())
        earlier = folder.earlier(self.out)
        if not self.overwrite:
            if earlier and not was_sweep:
                raise BadInput(f"{earlier[0]} exists; choose another --out, or pass --overwrite")
            if was_sweep and not kept <= {run.name for run in runs}:
                raise BadInput(
                    f"{self.out} holds a sweep with other settings or files; repeat its command to "
                    "resume it, choose another --out, or pass --overwrite"
                )
        else:
            self._store.clear()
            folder.remove(earlier, self.out)
        self._store.create()
        self._describe("it has not finished")

    def _work(
        self, runs: Sequence[Run], answers: dict[str, Any], on_progress: Callable[[int, int], None]
    ) -> str | None:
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
                    self._store.keep(run, answer)
                    on_progress(len(runs) - len(to_do) + done, len(runs))
            except BadInput:
                raise
            except FramemendError as error:
                return str(error)
        return INTERRUPTED if any(answers[run.name] is None for run in to_do) else None

    def _write(self, runs: Sequence[Run], answers: dict[str, Any], stopped: str | None) -> Summary:
        columns = list(dict.fromkeys([*self.vary, "seed", *tasks.FIGURES, "warnings", "error"]))
        shown = {key: labels(key, values) for key, values in self.vary.items()}
        rows = [
            dict.fromkeys(columns)
            | {key: shown[key][value] for key, value in run.varied.items()}
            | {"seed": run.seed}
            | answer
            for run in runs
            if (answer := {"error": run.problem} if run.problem else answers[run.name])
        ]
        folder.write_csv(self.out / folder.RESULTS, columns, rows)
        summary = Summary(list(self.vary), rows)
        if panels := summary.panels():
            plot.write(self.out / folder.CURVES, "Means with 95 % intervals over seeds", panels)
        self._describe(stopped)
        page.write(self.out)
        return summary

    def _describe(self, stopped: str | None) -> None:
        vary = {key: [*labels(key, values).values()] for key, values in self.vary.items()}
        scenario = self.scenario
        if self.format == 2:
            scenario = resolve(as_meant(given(scenario), self.format))
        report = {
            "format": self.format,
            "scenario": as_stored(scenario),
            "sweep": {"vary": vary, "seeds": self.seeds},
            "driver": "live" if self.live else "offline",
            "stopped": stopped,
            "versions": versions(),
        }
        folder.write_json(self.out / folder.REPORT, report)
