"""An advice from start to end. As in a sweep, each finished run is a file, so that it resumes."""

import json
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...common.errors import BadInput, FramemendError
from ...common.settings.layers import given
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..files import files_named
from ..reports import folder
from ..sweep.plan import plan
from ..sweep.store import RunStore
from ..sweep.workers import Cluster, Local, Workers
from . import procedure, results
from .dispatch import Dispatcher, OnProgress
from .exposure import Seeds
from .procedure import Answer, Estimate
from .question import Question
from .trials import Trials


@dataclass(frozen=True)
class Advising:
    question: Question
    out: Path
    jobs: int | None = None
    cluster: str | None = None
    overwrite: bool = False
    on_progress: OnProgress = lambda done, total, left_s: None
    on_start: Callable[[Mapping[str, Any]], None] = lambda report: None

    def carry_out(self) -> dict[str, Any]:
        """Returns the report, which says if it stopped early or a scheme failed."""
        question, store, digests = self.question, RunStore(self.out), dict[str, str]()
        (run,) = plan(question.exposure.scenario, {}, 1, repr(question.terms), digests=digests)
        writer = results.Writer(question, self.out, name=run.name)
        try:
            workers = Cluster(self.cluster) if self.cluster else Local(self.jobs)
            with stop_on_interrupt() as stop, closing(workers):
                self._claim_folder(store, run.name)
                self.on_start(writer.begin())
                progress = self._advise(workers, store, digests, stop)
            return writer.finish(progress)
        except OSError as error:
            raise FramemendError(f"cannot write results to {self.out}: {error}") from None

    def _advise(
        self, workers: Workers, store: RunStore, digests: dict[str, str], stop: threading.Event
    ) -> results.Progress:
        """Every offline run comes first, so that the live ones have the host to themselves."""
        question = self.question
        goal, ladder, count = question.goal, question.ladder, question.seeds
        vmaf = "vmaf_mean" in goal.fields
        dispatcher = Dispatcher(workers, store, digests, stop, self.on_progress, vmaf=vmaf)
        dispatcher.expect_live(len(question.rivals), question.exposure.seconds, self.jobs or 1)
        seeds = {name: Seeds(question.exposure) for name in question.schemes}
        searches = {}
        for name, scenario in question.schemes.items():
            trials, is_rival = Trials(scenario, goal, ladder), name in question.rivals
            if is_rival:
                steps = procedure.estimate(scenario, goal, ladder, seeds[name], count)
            else:
                steps = procedure.for_our_scheme(trials, seeds[name], count)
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
        return results.Progress(answers, estimates, dispatcher.failures, dispatcher.rows, stopped)

    def _claim_folder(self, store: RunStore, name: str) -> None:
        """The folder may hold this advice, perhaps for fewer schemes, but nothing else."""
        earlier = folder.earlier(self.out)
        if (advised := self.out / folder.ADVISED).exists() and advised not in earlier:
            earlier.append(advised)
        asked = None
        with suppress(OSError, ValueError, TypeError, LookupError):
            asked = json.loads((self.out / folder.REPORT).read_bytes())["asked"]
        if self.overwrite:
            _refuse_to_remove_inputs(earlier, self.question)
            store.clear()
            folder.remove(earlier, self.out)
        elif not isinstance(asked, dict):
            if earlier:
                raise BadInput(f"{earlier[0]} exists; choose another --out, or pass --overwrite")
        elif asked.get("name") != name or set(asked["schemes"]) - set(self.question.named):
            raise BadInput(
                f"{self.out} holds advice for other settings, files or schemes; repeat its command "
                "to resume it, choose another --out, or pass --overwrite"
            )
        store.create()


def _refuse_to_remove_inputs(earlier: Sequence[Path], question: Question) -> None:
    """As with a measurement's folder, whose traces the scenario names."""
    named = (path for each in question.schemes.values() for path in files_named(given(each)))
    inputs = {Path(path).resolve() for path in named}
    for path in earlier:
        if path.resolve() in inputs:
            raise BadInput(f"--overwrite would remove {path}, which is read; choose another --out")
