"""Hands the runs that the searches ask for to a sweep's workers, and their figures back."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import harmonic_mean
from typing import Any

from ...common.errors import BadInput, FramemendError
from ...common.passwords import hide_in_value
from ...common.settings.layers import flatten
from ...common.settings.scenario import Scenario
from ...runs.batch import runner
from ...runs.batch.run import Group, Run
from ...runs.batch.workers import Workers
from ...runs.drive.interrupt import INTERRUPTED
from ..sweep.plan import manner_of, plan
from ..sweep.store import RunStore
from .carrying import without_dead_links
from .overlap import runs_at_once
from .procedure import EXPECTED_LIVE_RUNS
from .trials import PERFECT_LINK, Steps

OnProgress = Callable[[int, int, float | None], None]  # runs done, expected in all; seconds left

# Of each run, for results.csv.
KEYS = ("receiver.delay_ms", "sender.wire_kbps", "sender.gop", "parity.share", "rival.gop")
KEYS += ("rival.kbps", "rival.options", "seed", "sender.lookahead_ms")
_AROUND_LIVE_RUN_S = 6.0  # to code the clip, connect, settle and score
_STILL_TO_COME = 5  # runs, of a search that has outlasted what was expected


@dataclass
class _Search:
    label: str
    steps: Steps[Any]
    expected: int  # runs
    asked: int = 0
    batch: list[tuple[Scenario, Run]] = field(default_factory=list)  # that it waits for


class Dispatcher:
    """Runs the searches side by side for `Advising`, and keeps each run's row and each failure."""

    def __init__(
        self,
        workers: Workers,
        store: RunStore,
        digests: dict[str, str],
        stop: threading.Event,
        on_progress: OnProgress,
        *,
        vmaf: bool,
        ssim: bool,
    ) -> None:
        self.rows: list[dict[str, Any]] = []
        self.failures: dict[str, str] = {}
        self.stopped: str | None = None
        self._workers, self._store, self._digests = workers, store, digests
        self._stop, self._on_progress, self._vmaf = stop, on_progress, vmaf
        self._ssim = ssim
        self._answers: dict[str, dict[str, Any]] = {}  # by the run's name
        self._ordered: set[str] = set()
        self._to_order: list[Run] = []
        self._searches: list[_Search] = []  # that go on
        self._returned: dict[str, Any] = {}
        self._live = False
        self._later_runs, self._live_run_s, self._live_at_once = 0, 0.0, 1

    def expect_live(self, together: Sequence[int], seconds: float, at_once: int) -> None:
        """Announce the live searches, so that the time left includes them from the start. Each is
        given by how many of its runs go `together` in one of the `at_once` workers."""
        self._later_runs, self._live_at_once = len(together) * EXPECTED_LIVE_RUNS, at_once
        self._live_run_s = (seconds + _AROUND_LIVE_RUN_S) / at_once / harmonic_mean(together or [1])

    def carry_out(
        self, searches: Mapping[str, tuple[Steps[Any], int]], *, live: bool
    ) -> dict[str, Any]:
        """Run searches, each given with its expected runs. Return the results of those that end."""
        self._searches = [_Search(label, *each) for label, each in searches.items()]
        self._returned, self._live = {}, live
        if live:
            self._later_runs = 0
        self._advance_all()
        self._tell(self._live_run_s if live else None)
        started = time.monotonic()
        how: dict[str, Any] = {"live": live, "vmaf": self._vmaf, "more": self._take_orders}
        how["ssim"] = self._ssim
        how["at_once"] = self._live_at_once if live else None
        try:
            results = runner.results((), self._workers, self._stop, **how)
            for count, (run, answer) in enumerate(results, start=1):
                self._answers[run.name] = answer
                self._store.keep(run, answer)
                self._advance_all()
                self._tell((time.monotonic() - started) / count)
        except BadInput:
            raise
        except FramemendError as error:
            self.stopped = str(error)
        if self._searches:
            self.stopped = self.stopped or INTERRUPTED
        return self._returned

    def _take_orders(self) -> list[Run]:
        runs, self._to_order = self._to_order, []
        return runs

    def _advance_all(self) -> None:
        for search in list(self._searches):
            try:
                while all(run.name in self._answers for _, run in search.batch):
                    self._advance(search)
            except StopIteration as end:
                self._returned[search.label] = end.value
                self._searches.remove(search)
            except FramemendError as error:
                self.failures[search.label] = str(error)
                self._searches.remove(search)

    def _advance(self, search: _Search) -> None:
        answers = [without_dead_links(each, self._answers[run.name]) for each, run in search.batch]
        for (scenario, _), answer in zip(search.batch, answers, strict=True):
            if "error" in answer:
                raise FramemendError(answer["error"])
            if scenario.description == PERFECT_LINK:  # its row would pass for the channel's
                continue
            keys = flatten(scenario.model_dump())
            row = {"scheme": search.label, "driver": "live" if self._live else "offline"}
            self.rows.append(row | {key: keys[key] for key in KEYS} | answer)
        wanted = search.steps.send(list(answers)) if search.batch else next(search.steps)
        search.batch = [(scenario, self._order(scenario, search.label)) for scenario in wanted]
        search.asked += len(wanted)

    def _order(self, scenario: Scenario, label: str) -> Run:
        manner = manner_of(live=self._live, vmaf=self._vmaf)
        (run,) = plan(scenario, {}, 1, manner, digests=self._digests)
        if run.problem:
            raise BadInput(run.problem)
        keys = flatten(scenario.model_dump())
        varied = {key: hide_in_value(key, keys[key]) for key in ("scheme", *KEYS)}
        most = runs_at_once(scenario)
        run = run._replace(varied=varied, group=Group(label, most) if most > 1 else None)
        if run.name not in self._ordered:
            self._ordered.add(run.name)
            if stored := self._store.find(run):
                self._answers[run.name] = stored
            else:
                self._to_order.append(run)
        return run

    def _tell(self, run_s: float | None) -> None:
        done = len(self._answers)
        left = len(self._ordered) - done
        left += sum(max(each.expected - each.asked, _STILL_TO_COME) for each in self._searches)
        left_s = None if run_s is None else left * run_s + self._later_runs * self._live_run_s
        self._on_progress(done, done + left + self._later_runs, left_s)
