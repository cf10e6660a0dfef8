"""Gathers the evidence for a comparison's verdict, and gives each report its `seeds`."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from tempfile import TemporaryDirectory

from ...common.errors import FramemendError
from ...common.settings.layers import changed
from ..batch import tasks
from ..drive.interrupt import INTERRUPTED
from ..drive.measured import Measured
from ..outcome import Outcome, Result
from ..results import report
from . import entries
from .entries import Entry
from .further_seeds import FurtherSeeds
from .seed_runner import SeedRunner
from .streaming import Streamer


class Judge:
    """Holds the further seeds of one comparison. Its job calls `finish` once the first are scored.

    Our own schemes are judged offline, where the host has no say. Other programs keep real time,
    so beside them all runs are live, and there are further seeds only if the user asks for them.
    """

    def __init__(
        self, planned: Mapping[str, Entry], count: int | None, streamer: Streamer, scratch: Path
    ) -> None:
        """`count` is the number of seeds, or None for as many as it takes to tell."""
        self._asked = {name: entry.asked for name, entry in planned.items()}
        self._count, self._streamer, self._scratch = count, streamer, scratch
        self._offline = FurtherSeeds(self._asked, count, live=False)
        self._runner = SeedRunner(self._offline, self._asked, scratch, streamer.coded)

    @property
    def will_run_offline(self) -> bool:
        if self._streamer.is_evidence or self._count == 1:
            return False
        return len(self._asked) > 1 or self._count is not None

    def in_idle_time(self) -> AbstractContextManager[None]:
        """Run offline seeds during the `with` block, on cores that nothing else wants."""
        return self._runner.in_idle_time()

    def finish(self, outcome: Outcome) -> str | None:
        """Run the seeds that are still wanted, and return why that stopped early, if it did."""
        results = outcome.results
        if self._streamer.is_evidence:
            return None if self._count in (None, 1) else self._live(outcome)
        fell_behind = any(result.report["host_fell_behind"] for result in results.values())
        if not (self.will_run_offline or (fell_behind and len(results) > 1)):
            return None
        if self._streamer.crew is None:
            _add_first_seed(self._offline, results)
        stop = self._streamer.stop
        try:
            self._runner.finish(stop, self._streamer.progress)
        except FramemendError as error:
            # It gets no `seeds`, since those on which a scheme fails would be missing.
            return str(error)
        _tell(self._offline, outcome)
        return INTERRUPTED if stop.is_set() else None

    def _live(self, outcome: Outcome) -> str | None:
        results = outcome.results
        seeds = FurtherSeeds({name: self._asked[name] for name in results}, self._count, live=True)
        _add_first_seed(seeds, results)
        failure = None
        for name, seed in seeds.wanted():
            entry = entries.prepared(changed(self._asked[name], {"seed": seed}), live=True)
            with TemporaryDirectory(dir=self._scratch) as spool:
                failure, _ = self._streamer.one(f"{name}, seed {seed}", entry, Path(spool))
                if failure:
                    break
                measured = Measured(Path(spool))
                result = report.build(entry.scenario, measured, entry.source, offline=False)
            seeds.add(name, seed, tasks.figures_of(result.report))
        _tell(seeds, outcome)
        return failure


def _add_first_seed(seeds: FurtherSeeds, results: Mapping[str, Result]) -> None:
    for name, result in results.items():
        seeds.add(name, result.report["scenario"]["seed"], tasks.figures_of(result.report))


def _tell(seeds: FurtherSeeds, outcome: Outcome) -> None:
    outcome.seeds = seeds.figures
    for name, figures in seeds.reported().items():
        outcome.results[name].report["seeds"] = figures
