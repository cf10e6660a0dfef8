"""Runs a comparison's further seeds offline, on all cores."""

import threading
import time
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

from ...common.errors import FramemendError
from ...common.settings.layers import given
from ...common.settings.scenario import Scenario
from ..batch import runner, tasks
from ..batch.run import Run, stream_name
from ..batch.workers import Local, Workers
from ..outcome import Progress
from .further_seeds import FurtherSeeds

MOST_S = 45.0  # after this long no further seed begins, unless the first look still lacks it
_SEEDS_AT_ONCE = 4  # so that the schemes advance together, and a stop leaves seeds that pair up


class SeedRunner:
    """Hands the runs that `FurtherSeeds` wants to worker processes. A comparison's job has one."""

    def __init__(
        self,
        seeds: FurtherSeeds,
        scenarios: Mapping[str, Scenario],
        scratch: Path,
        coded: dict[str | None, tasks.Coded],
    ) -> None:
        """`coded` has the streams that need no coding again, by name."""
        self._coded = coded
        self._seeds, self._scenarios, self._scratch = seeds, scenarios, scratch
        self._streams = {name: stream_name(scenario) for name, scenario in scenarios.items()}
        self._began_at: float | None = None

    @contextmanager
    def in_idle_time(self) -> Generator[None]:
        """Work during the `with` block, but only on cores that nothing else wants."""
        over, workers = threading.Event(), Local(None, idle=True, scratch=self._scratch)
        self._began_at = time.monotonic()
        with closing(workers), ThreadPoolExecutor(1) as beside:
            # If it fails, `finish` meets the same failure, and tells of it.
            beside.submit(self._work, workers, over, lambda *_: None, is_bounded=False)
            try:
                yield
            finally:
                over.set()
                workers.close()

    def finish(self, stop: threading.Event, progress: Progress) -> None:
        """Run what is still wanted, within the bound. Raises FramemendError if a run fails."""
        self._began_at = self._began_at or time.monotonic()
        if self._seeds.wanted() and not self._is_out_of_time():
            with closing(Local(None, scratch=self._scratch)) as workers:
                self._work(workers, stop, progress, is_bounded=True)

    def _is_out_of_time(self) -> bool:
        assert self._began_at
        return time.monotonic() - self._began_at > MOST_S and self._seeds.has_first_look

    def _work(
        self, workers: Workers, stop: threading.Event, progress: Progress, *, is_bounded: bool
    ) -> None:
        asked = set[tuple[str, int]]()

        def more() -> list[Run]:
            next_few = self._seeds.wanted()[
                : _SEEDS_AT_ONCE * max(len(self._streams), workers.slots)
            ]
            new = [each for each in next_few if each not in asked]
            asked.update(new)
            return [self._run(name, seed) for name, seed in new]

        how = {"live": False, "vmaf": False}
        for run, figures in runner.results([], workers, stop, more=more, kept=self._coded, **how):
            name = run.varied["scheme"]
            if "error" in figures:
                raise FramemendError(f"{name}, seed {run.seed}: {figures['error']}")
            self._seeds.add(name, run.seed, figures)
            done = self._seeds.runs
            progress("further seeds", done, done + len(self._seeds.wanted()))
            if is_bounded and self._is_out_of_time():
                return

    def _run(self, name: str, seed: int) -> Run:
        values = given(self._scenarios[name]) | {"seed": seed}
        return Run({"scheme": name}, seed, values, f"{name} {seed}", self._streams[name])
