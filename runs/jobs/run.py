"""A run or a comparison from start to end: check, stream, score, judge, write."""

import shutil
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from ...common.errors import BadInput, FramemendError
from ...common.host import yield_to_other_threads
from ...common.scenario_files import inputs
from ...common.settings.layers import changed
from ...common.settings.live import is_live
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...reports import folder
from ...scoring import vmaf
from .. import output, rivals
from ..batch import pool, tasks
from ..drive import live, offline, y4m
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..drive.measured import Measured
from ..outcome import Outcome, Progress, Result
from ..results import files, report
from . import entries, live_source
from .entries import Entry
from .further_seeds import FurtherSeeds
from .seed_runner import SeedRunner

_MAX_SEEDS = 1000
_RIVAL_COPIES = 5  # of the clip, that a rival's tries keep on disk
# Up to 640x360 at 30 fps a live run leaves most of two cores idle. Beyond it, even work that yields
# would slow the stream, through the caches and the cores' shared halves.
_MOST_PIXELS_PER_S_BESIDE = 8e6


class _Streamed(NamedTuple):
    name: str
    measured: Measured
    stopped: str | None  # why, if it ended early


@dataclass(frozen=True)
class Job:
    """How to carry out `run` or `compare`. The command line and the Python API each make one."""

    out: Path | None
    offline: bool = False
    lossless: bool = False
    overwrite: bool = False
    vmaf: bool = False
    capture: bool = False
    seeds: int | None = None  # for a comparison; None for as many as it takes to tell
    progress: Progress = lambda what, done, total: None
    _crew: live.Crew = field(default_factory=live.Crew, init=False)
    _recording_notes: list[str] = field(default_factory=list, init=False)

    def carry_out(self, scenario: Scenario, schemes: Sequence[str] | None) -> Outcome:
        """Run the scenario, or compare `schemes` on it, with a subfolder for each. An empty list
        stands for the usual ones for a clip or a still."""
        if self.lossless and self.out is None:
            raise BadInput("lossless pictures need an output folder")
        if self.seeds is not None and not 1 <= self.seeds <= _MAX_SEEDS:
            raise BadInput(f"seeds = {self.seeds} is not allowed; use 1 to {_MAX_SEEDS}")
        with closing(self._crew):
            if not is_live(scenario.source.path):
                return self._on_clip(scenario, schemes)
            if schemes is not None or self.offline or scenario.scheme in RIVALS:
                return self._on_recording(scenario, schemes)
        writes = files.names(still=False, lossless=self.lossless, capture=self.capture)
        reads = inputs.read_by(scenario)
        request = output.Request(self.out, self.overwrite, reads, [*writes, folder.CAPTURED])
        how = {"with_vmaf": self.vmaf, "lossless": self.lossless, "capture": self.capture}
        return live_source.stream(scenario, request, self.progress, **how)

    def _on_clip(self, scenario: Scenario, schemes: Sequence[str] | None) -> Outcome:
        if not (self.offline or scenario.scheme in RIVALS):
            self._crew.start(scenario)
        outcome = Outcome()
        planned = self._ready(scenario, schemes, outcome.left_out)
        request = self._request(scenario, planned, compared=schemes is not None)
        with stop_on_interrupt() as stop, output.claim(request) as claim:
            self._run(planned, claim, stop, outcome, compared=schemes is not None)
        outcome.home = claim.home
        return outcome

    def _on_recording(self, scenario: Scenario, schemes: Sequence[str] | None) -> Outcome:
        """Record a live source first, so that every scheme gets the same pictures."""
        stand_in = changed(scenario, {"source.path": "carphone", "source.frames": 2})
        planned = self._ready(stand_in, schemes, {})
        request = self._request(scenario, planned, compared=schemes is not None)
        outcome = Outcome()
        with output.claim(request) as claim:
            failure = live_source.record(scenario, claim, self.progress, self._recording_notes)
            clip = {"source.path": str(claim.stage / folder.CAPTURED), "source.seconds": None}
            planned = self._ready(changed(scenario, clip), schemes, outcome.left_out)
            with stop_on_interrupt() as stop:
                self._run(planned, claim, stop, outcome, compared=schemes is not None)
        outcome.home, outcome.failure = claim.home, outcome.failure or failure
        return outcome

    def _ready(
        self, scenario: Scenario, schemes: Sequence[str] | None, left_out: dict[str, str]
    ) -> dict[str, Entry]:
        """Return the entries that can run. Rivals that are not installed go into `left_out`."""
        planned = entries.plan(scenario, schemes, live=not self.offline)
        for name, entry in planned.items():
            if self.vmaf:
                vmaf.check(entry.source.format)
            if not entry.stream and (lacking := rivals.missing(entry.scenario)):
                left_out[name] = lacking
        if left_out.keys() == planned.keys():
            raise FramemendError("; ".join(left_out.values()))
        return {name: entry for name, entry in planned.items() if name not in left_out}

    def _request(
        self, scenario: Scenario, planned: Mapping[str, Entry], *, compared: bool
    ) -> output.Request:
        writes = files.names(
            still=next(iter(planned.values())).source.format.still,
            lossless=self.lossless,
            capture=self.capture,
            subfolders=list(planned) if compared else [],
        )
        if is_live(scenario.source.path):
            writes.append(folder.CAPTURED)
        reads = inputs.read_by(scenario, *(entry.asked for entry in planned.values()))
        return output.Request(self.out, self.overwrite, reads, writes)

    def _room_for(self, planned: Collection[Entry]) -> int:
        sizes = [e.source.expected_frames * y4m.frame_bytes(e.source.format) for e in planned]
        room = 2 * sum(sizes) if self.lossless else sum(sizes)
        return room + _RIVAL_COPIES * max(sizes) if _has_rival(planned) else room

    def _run(
        self,
        planned: dict[str, Entry],
        claim: output.Claim,
        stop: threading.Event,
        outcome: Outcome,
        *,
        compared: bool,
    ) -> None:
        absent = [*outcome.left_out]
        folder.need_room(claim.scratch, self._room_for(planned.values()))
        digests = inputs.digests(entry.asked for entry in planned.values()) if self.out else {}
        planned = entries.with_fair_key_intervals(planned)
        asked = {name: entry.asked for name, entry in planned.items()}
        seeds = FurtherSeeds(asked, self.seeds, live=False)
        runner = SeedRunner(seeds, asked, claim.scratch)
        has_idle_time = compared and self._has_idle_time(planned)
        with runner.in_idle_time() if has_idle_time else nullcontext():
            streamed = self._stream_all(planned, claim.scratch, stop, outcome)
            runs = self._score_all(planned, streamed, meanwhile=has_idle_time)
            if self.out and runs:
                frames = min(len(run.result.frames) for run in runs.values())
                meter = self._meter("video", frames)
                outcome.to_look_at = files.write_pictures(claim.stage, runs, meter)
        outcome.results = {name: run.result for name, run in runs.items()}
        if compared and runs and not outcome.failure:
            ran = {name: planned[name] for name in runs}
            if _has_rival(planned.values()):
                outcome.failure = self._judge_live(ran, outcome.results, claim.scratch, stop)
            else:
                outcome.failure = self._judge_offline(seeds, runner, outcome.results, stop)
        if self.out and runs:
            if outcome.failure:
                claim.stopped_early()
            files.write_figures(
                claim,
                runs,
                digests,
                compared=compared,
                lossless=self.lossless,
                capture=self.capture,
                left_out=outcome.left_out,
                stopped=outcome.failure,
            )
        failed = (name for name in outcome.left_out if name not in absent)
        failures = "; ".join(f"{name} failed: {outcome.left_out[name]}" for name in failed)
        outcome.failure = outcome.failure or failures or None

    def _has_idle_time(self, planned: Mapping[str, Entry]) -> bool:
        """Whether the further seeds and the scoring can run while the live runs stream."""
        if self.offline or self.seeds == 1 or _has_rival(planned.values()):
            return False
        if len(planned) == 1 and self.seeds is None:
            return False
        video = next(iter(planned.values())).source.format
        is_small = video.width * video.height * video.fps <= _MOST_PIXELS_PER_S_BESIDE
        return pool.CAN_IDLE and is_small and not video.still

    def _stream_all(
        self, planned: dict[str, Entry], scratch: Path, stop: threading.Event, outcome: Outcome
    ) -> Iterator[_Streamed]:
        """Stream each in turn, and yield those that showed anything."""
        for name, entry in planned.items():
            (spool := scratch / f"spool-{name}").mkdir()
            outcome.failure = self._stream(name, entry, spool, stop)
            if _has_rival(planned.values()) and not outcome.failure:
                outcome.failure = self._again_if_behind(name, entry, spool, stop)
            if outcome.failure and not (entry.stream or outcome.interrupted):  # the others go on
                outcome.left_out[name], outcome.failure = outcome.failure, None
            elif (measured := Measured(spool)).shown:
                yield _Streamed(name, measured, outcome.failure)
            if outcome.failure:
                break
        self._crew.close()

    def _score_all(
        self, planned: Mapping[str, Entry], streamed: Iterable[_Streamed], *, meanwhile: bool
    ) -> dict[str, files.Run]:
        """Score each run `meanwhile`, as the next streams, or else once none needs the host."""
        if not meanwhile:
            return {run.name: self._score(planned[run.name], run) for run in list(streamed)}
        with ThreadPoolExecutor(1, initializer=yield_to_other_threads) as beside:
            scoring = {
                run.name: beside.submit(self._score, planned[run.name], run, quietly=True)
                for run in streamed
            }
        return {name: future.result() for name, future in scoring.items()}

    def _again_if_behind(
        self, name: str, entry: Entry, spool: Path, stop: threading.Event
    ) -> str | None:
        """Beside a rival the live run is the evidence, so one of ours gets a second try if the host
        fell behind. A rival's search repeats its own."""
        if entry.stream is None or not report.host_fell_behind(entry.scenario, Measured(spool)):
            return None
        shutil.rmtree(spool)
        spool.mkdir()
        return self._stream(f"{name}, again", entry, spool, stop)

    def _score(self, entry: Entry, run: _Streamed, *, quietly: bool = False) -> files.Run:
        name, measured, stopped = run
        meter = self._meter(f"{name}: scoring", len(measured.shown))
        result = report.build(
            entry.scenario,
            measured,
            entry.source,
            stream=entry.stream,
            with_vmaf=self.vmaf,
            offline=self.offline,
            stopped=stopped,
            on_progress=(lambda _: None) if quietly else meter,
        )
        result.report["warnings"] += self._recording_notes
        if better := entry.better_gop:
            result.report["gop_trial"] = better._asdict()
            if better.gop != entry.scenario.sender.gop and better.gain_db >= 1:
                result.report["warnings"].append(
                    f"It is far from its best key-frame interval: sender.gop = {better.gop} gave "
                    f"{better.gain_db:.1f} dB more than {better.than} in a short trial, so leads "
                    "over it are overstated. Leave sender.gop out to have it chosen."
                )
        return files.Run(entry.scenario, entry.source, measured, result, entry.stream)

    def _judge_offline(
        self,
        seeds: FurtherSeeds,
        runner: SeedRunner,
        results: Mapping[str, Result],
        stop: threading.Event,
    ) -> str | None:
        """Give each report its `seeds`, all on the virtual clock, where the host has no say.
        Returns why that stopped early, if it did."""
        fell_behind = any(result.report["host_fell_behind"] for result in results.values())
        if (self.seeds == 1 and not fell_behind) or (self.seeds is None and len(results) == 1):
            return None
        for name, result in results.items() if self.offline else ():
            seeds.add(name, result.report["scenario"]["seed"], tasks.figures_of(result.report))
        try:
            runner.finish(stop, self.progress)
        except FramemendError as error:
            return str(error)
        finally:
            for name, figures in seeds.reported().items():
                results[name].report["seeds"] = figures
        return INTERRUPTED if stop.is_set() else None

    def _judge_live(
        self,
        planned: Mapping[str, Entry],
        results: Mapping[str, Result],
        scratch: Path,
        stop: threading.Event,
    ) -> str | None:
        """As `_judge_offline`, for a comparison with other programs. They keep real time, so there
        are further seeds only if the user asks for them."""
        if self.seeds in (None, 1):
            return None
        asked = {name: entry.asked for name, entry in planned.items()}
        seeds, failure = FurtherSeeds(asked, self.seeds, live=True), None
        for name, result in results.items():
            seeds.add(name, result.report["scenario"]["seed"], tasks.figures_of(result.report))
        for name, seed in seeds.wanted():
            entry = entries.prepared(changed(asked[name], {"seed": seed}), live=True)
            what = f"{name}, seed {seed}"
            with TemporaryDirectory(dir=scratch) as spool:
                failure = self._stream(what, entry, Path(spool), stop)
                if failure := failure or self._again_if_behind(what, entry, Path(spool), stop):
                    break
                measured = Measured(Path(spool))
                result = report.build(entry.scenario, measured, entry.source, offline=False)
            seeds.add(name, seed, tasks.figures_of(result.report))
        for name, figures in seeds.reported().items():
            results[name].report["seeds"] = figures
        return failure

    def _meter(self, what: str, total: int) -> Callable[[int], None]:
        return lambda done: self.progress(what, done, total)

    def _stream(self, name: str, entry: Entry, spool: Path, stop: threading.Event) -> str | None:
        scenario, source, stream = entry.scenario, entry.source, entry.stream
        meter = self._meter(name, source.expected_frames)
        try:
            if stream is None:
                rivals.drive(scenario, source, spool, stop, meter, keep_arrivals=self.capture)
            elif self.offline:
                offline.drive(scenario, stream.sender(), stream.coder(), spool, stop, meter)
            else:
                self._crew.drive(scenario, spool, stop, meter)
        except FramemendError as error:
            return str(error)
        return INTERRUPTED if stop.is_set() else None


def _has_rival(planned: Collection[Entry]) -> bool:
    return any(entry.stream is None for entry in planned)
