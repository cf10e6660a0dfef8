"""An advice from start to end. As in a sweep, each finished run is a file, so that it resumes."""

import threading
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...common.scenario_files import inputs
from ...runs import output
from ...runs.batch.workers import Cluster, Local, Workers
from ...runs.drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..sweep.plan import plan
from ..sweep.store import RunStore
from . import excerpt, overlap, procedure, results
from .dispatch import Dispatcher, OnProgress
from .exposure import Seeds
from .procedure import Answer, Estimate
from .question import Question
from .trials import Trials


@dataclass(frozen=True)
class Advising:
    """How to answer a question. The `advise` command and the Python API each make one."""

    question: Question
    out: Path
    jobs: int | None = None
    cluster: str | None = None
    overwrite: bool = False
    on_progress: OnProgress = lambda done, total, left_s: None
    on_start: Callable[[Mapping[str, Any]], None] = lambda report: None

    def carry_out(self) -> tuple[dict[str, Any], Path]:
        """Return the report, which says if it stopped early or a scheme failed, and its folder."""
        question, digests = self.question, dict[str, str]()
        (run,) = plan(question.exposure.scenario, {}, 1, repr(question.terms), digests=digests)

        def is_same(_home: Path, report: Mapping[str, Any]) -> bool:
            """Whether a folder holds this advice, perhaps for fewer schemes."""
            asked = report.get("asked", {})
            return asked.get("name") == run.name and set(asked["schemes"]) <= set(question.named)

        reads = inputs.read_by(question.asked, *question.schemes.values())
        request = output.Request(self.out, self.overwrite, reads, results.FILES)
        workers = Cluster(self.cluster) if self.cluster else Local(self.jobs)
        with closing(workers), output.resume(request, is_same, "advice") as claim:
            writer = results.Writer(question, claim.stage, run.name, digests)
            with stop_on_interrupt() as stop:
                self.on_start(writer.begin())
                progress = self._advise(workers, RunStore(claim.stage), digests, stop)
                is_whole = not (progress.stopped or progress.failures)
                home = claim.home(is_whole=is_whole)
                report = writer.finish(progress, home, stop)
            if is_whole:
                claim.finish()
        return report, home

    def _advise(
        self, workers: Workers, store: RunStore, digests: dict[str, str], stop: threading.Event
    ) -> results.Progress:
        """Every offline run comes first, so that the live ones have the host to themselves."""
        question = self.question
        goal, ladder, count = question.goal, question.ladder, question.seeds
        scores = {"vmaf": "vmaf_mean" in goal.fields, "ssim": "ssim_mean" in goal.fields}
        dispatcher = Dispatcher(workers, store, digests, stop, self.on_progress, **scores)
        together = (overlap.usual_runs_at_once(question.schemes[name]) for name in question.rivals)
        dispatcher.expect_live(list(together), question.exposure.seconds, self.jobs or 1)
        excerpt_s = self._excerpt_s(dispatcher)
        seeds = {name: Seeds(question.exposure) for name in question.schemes}
        searches = {}
        for name, scenario in question.schemes.items():
            trials, is_rival = Trials(scenario, goal, ladder), name in question.rivals
            if is_rival:
                steps = procedure.estimate(scenario, goal, ladder, seeds[name], count)
            else:
                steps = procedure.for_our_scheme(trials, seeds[name], count, excerpt_s)
            searches[name] = steps, procedure.expected_runs(trials, count, estimating=is_rival)
        done = dispatcher.carry_out(searches, live=False)
        estimates = {name: each for name, each in done.items() if isinstance(each, Estimate)}

        searches = {}
        for name, estimate in estimates.items():
            scenario = question.schemes[name]
            fixed = procedure.is_fixed_stream(scenario)
            trials = Trials(scenario, goal, ladder, fixed_stream=fixed)
            steps = procedure.for_rival(trials, seeds[name], estimate)
            searches[name] = steps, procedure.EXPECTED_LIVE_RUNS
        if not dispatcher.stopped:
            done |= dispatcher.carry_out(searches, live=True)
        answers = {n: done[n] for n in question.schemes if isinstance(done.get(n), Answer)}
        unfinished = question.schemes.keys() - answers.keys() - dispatcher.failures.keys()
        stopped = dispatcher.stopped or (INTERRUPTED if unfinished else None)
        failures, rows = dispatcher.failures, dispatcher.rows
        return results.Progress(answers, estimates, failures, rows, stopped, excerpt_s)

    def _excerpt_s(self, dispatcher: Dispatcher) -> float | None:
        """Decide once for all schemes, since they are compared seed by seed."""
        if not self.question.excerpt_s:
            return None
        name, scenario = next(iter(self.question.schemes.items()))
        steps = excerpt.if_alike(scenario, self.question.excerpt_s)
        found = dispatcher.carry_out({name: (steps, 2)}, live=False)
        dispatcher.failures.clear()  # its own search will tell
        return found.get(name)
