"""Streams the entries of a run or a comparison, one at a time, each by the driver that it needs."""

import shutil
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...common.errors import FramemendError
from ...common.settings.layers import given
from ...scoring.scores import Scorer
from .. import rivals
from ..batch import tasks
from ..batch.run import stream_name
from ..drive import live
from ..drive.interrupt import INTERRUPTED
from ..drive.measured import Measured
from ..drive.scored import ScoredRun
from ..outcome import Outcome, Progress
from ..results import report
from .entries import Entry


class Streamed(NamedTuple):
    """A run that showed something, and is ready for its report."""

    name: str
    measured: Measured
    stopped: str | None  # why, if it ended early
    scorer: Scorer | None  # if it was scored as it went


@dataclass(frozen=True)
class Streamer:
    """Holds what all the runs of one job share. The job and its live judging stream through it."""

    crew: live.Crew | None  # None for the virtual clock
    stop: threading.Event
    progress: Progress
    capture: bool
    needs_pictures: bool  # for more than their scores. A live run's wait on disk in any case
    is_evidence: bool  # these live runs decide the verdict, as they do beside another program
    shares_streams: bool  # later runs may send the same stream as an offline one
    coded: dict[str | None, tasks.Coded] = field(default_factory=dict)  # by `stream_name`

    def all(
        self, planned: Mapping[str, Entry], scratch: Path, outcome: Outcome
    ) -> Iterator[Streamed]:
        """Stream each in turn until one of ours fails. `outcome` gets the failures."""
        for name, entry in planned.items():
            (spool := scratch / f"spool-{name}").mkdir()
            outcome.failure, scorer = self.one(name, entry, spool)
            if outcome.failure and not (entry.stream or outcome.interrupted):  # the others go on
                outcome.left_out[name], outcome.failure = outcome.failure, None
            elif (measured := Measured(spool)).shown:
                yield Streamed(name, measured, outcome.failure, scorer)
            if outcome.failure:
                break
        if self.crew:
            self.crew.close()

    def one(self, what: str, entry: Entry, spool: Path) -> tuple[str | None, Scorer | None]:
        """Stream into an empty folder. Return why that stopped early, if it did, and the scorer of
        a run that was scored as it went.

        A run of ours that is evidence gets a second try if the host fell behind. A rival's search
        repeats its own.
        """
        failure, scorer = self._once(what, entry, spool)
        if failure or not (self.is_evidence and entry.stream):
            return failure, scorer
        if not report.host_fell_behind(entry.scenario, Measured(spool)):
            return None, scorer
        shutil.rmtree(spool)
        spool.mkdir()
        return self._once(f"{what}, again", entry, spool)

    def _once(self, what: str, entry: Entry, spool: Path) -> tuple[str | None, Scorer | None]:
        scenario, source, stream, stop = entry.scenario, entry.source, entry.stream, self.stop
        scorer = None

        def meter(done: int) -> None:
            self.progress(what, done, source.expected_frames)

        try:
            if stream is None:
                rivals.drive(scenario, source, spool, stop, meter, keep_arrivals=self.capture)
            elif self.crew:
                self.crew.drive(scenario, spool, stop, meter)
            else:
                name = stream_name(entry.asked) if self.shares_streams else None
                earlier = self.coded.get(name)
                run = ScoredRun(stream, earlier and earlier.frames)
                scorer, frames = run.scorer, run.keep_frames() if name else None
                run.drive(
                    spool,
                    stop,
                    meter,
                    keep_pictures=self.needs_pictures or source.format.still,
                    keep_datagrams=self.capture or scenario.mark.kind != "none",
                )
                if frames and not stop.is_set():
                    self.coded[name] = tasks.Coded.of(given(entry.asked), stream, frames)
        except FramemendError as error:
            return str(error), scorer
        return INTERRUPTED if stop.is_set() else None, scorer
