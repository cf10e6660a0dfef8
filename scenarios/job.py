"""A run or a comparison from start to end: check, stream, score, write."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ..common.errors import BadInput, FramemendError
from ..common.settings import Scenario, changed
from ..sender.source import Source
from ..sender.stream import Stream, with_rate
from . import y4m
from .api import Result
from .drive import live, offline
from .drive.interrupt import stop_on_interrupt
from .files import REPORT_FORMAT, check_parts
from .results import folder, movie, report
from .results.measured import Measured

INTERRUPTED = "interrupted"

Progress = Callable[[str, int, int], None]  # what is being done; frames done; frames in all


@dataclass
class Outcome:
    results: dict[str, Result] = field(default_factory=dict)  # by scheme
    failure: str | None = None  # why the job stopped early; the results so far are kept

    @property
    def interrupted(self) -> bool:
        return self.failure == INTERRUPTED


@dataclass(frozen=True)
class Job:
    out: Path | None
    offline: bool = False
    lossless: bool = False
    overwrite: bool = False
    progress: Progress = lambda what, done, total: None

    def carry_out(self, scenario: Scenario, schemes: Sequence[str] | None) -> Outcome:
        """With `schemes` it is a comparison, and each run gets a subfolder."""
        if self.lossless and self.out is None:
            raise BadInput("lossless pictures need an output folder")
        source = Source(scenario.source)
        runs = _runs(with_rate(scenario, source), schemes)
        names = [run.scheme for run in runs] if schemes is not None else []
        outcome, measurements = Outcome(), {}
        with (
            stop_on_interrupt() as stop,
            folder.staged(self.out, overwrite=self.overwrite, subfolders=names) as (scratch, stage),
        ):
            clip_bytes = source.expected_frames * y4m.frame_bytes(source.format)
            folder.need_room(scratch, clip_bytes * len(runs) * (1 + self.lossless))
            for run in runs:
                spool = scratch / run.scheme
                spool.mkdir()
                outcome.failure = self._stream(run, source, spool, stop)
                measured = Measured(spool)
                if measured.shown:
                    measurements[run.scheme] = measured
                    outcome.results[run.scheme] = report.build(
                        run,
                        measured,
                        source,
                        offline=self.offline,
                        stopped=outcome.failure,
                        on_progress=self._meter(f"{run.scheme}: scoring", len(measured.shown)),
                    )
                if stop.is_set() and run is not runs[-1]:
                    outcome.failure = outcome.failure or INTERRUPTED
                if outcome.failure:
                    break
            if self.out and outcome.results:
                self._write(stage, source, outcome, measurements, compared=bool(names))
        return outcome

    def _meter(self, what: str, total: int) -> Callable[[int], None]:
        return lambda done: self.progress(what, done, total)

    def _stream(
        self, scenario: Scenario, source: Source, spool: Path, stop: threading.Event
    ) -> str | None:
        drive = offline.drive if self.offline else live.drive
        try:
            drive(scenario, spool, stop, self._meter(scenario.scheme, source.expected_frames))
        except FramemendError as error:
            return str(error)
        return INTERRUPTED if stop.is_set() else None

    def _write(
        self,
        stage: Path,
        source: Source,
        outcome: Outcome,
        measurements: dict[str, Measured],
        *,
        compared: bool,
    ) -> None:
        results = outcome.results
        panels = [movie.Panel("source", source)]
        panels += [movie.Panel(s, measurements[s].pictures(), r.frames) for s, r in results.items()]
        frames = min(len(result.frames) for result in results.values())
        movie.write(stage / folder.MOVIE, source.format, panels, self._meter("video", frames))

        for scheme, result in results.items():
            home = stage / scheme if compared else stage
            write_run(home, result, measurements[scheme], lossless=self.lossless)
            if self.lossless:
                reference = islice(source, len(result.frames))
                y4m.write(home / folder.REFERENCE, source.format, reference)
        if compared:
            reports = {scheme: result.report for scheme, result in results.items()}
            summary = {"format": REPORT_FORMAT, "stopped": outcome.failure}
            summary["scenario"] = next(iter(reports.values()))["scenario"]
            folder.write_json(stage / folder.REPORT, summary | {"runs": reports})
            rows = ({"scheme": s} | row for s, result in results.items() for row in result.frames)
            folder.write_csv(stage / folder.TABLE, ("scheme", *report.COLUMNS), rows)


def write_run(home: Path, result: Result, measured: Measured, *, lossless: bool) -> None:
    home.mkdir(exist_ok=True)
    folder.write_json(home / folder.REPORT, result.report)
    folder.write_csv(home / folder.TABLE, report.COLUMNS, result.frames)
    if lossless:
        y4m.truncate(measured.pictures_path, measured.video, len(result.frames))
        measured.pictures_path.replace(home / folder.RECEIVED)


def _runs(scenario: Scenario, schemes: Sequence[str] | None) -> list[Scenario]:
    """All are checked before the first starts."""
    names = [scenario.scheme] if schemes is None else schemes
    if isinstance(names, str) or not names:
        raise BadInput("name the schemes to compare, such as plain,mdc-amhc")
    runs = {run.scheme: run for run in (changed(scenario, {"scheme": name}) for name in names)}
    for run in runs.values():
        check_parts(run)
        if run.mark.kind != "none":
            Stream(run)
    return list(runs.values())
