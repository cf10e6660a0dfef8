"""A run or a comparison from start to end: check, stream, score, judge, write."""

import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from ...common.errors import BadInput, FramemendError
from ...common.host import yield_to_other_threads
from ...common.scenario_files import inputs
from ...common.settings.layers import changed
from ...common.settings.live import is_live
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...reports import folder
from ...scoring import vmaf
from ...sender.source.coded.live import check_reference
from .. import output, rivals
from ..batch import pool
from ..drive import live, y4m
from ..drive.interrupt import stop_on_interrupt
from ..outcome import Audience, KeptPictures, Outcome
from ..results import files, pictures, report
from ..results.source import coded_anew
from . import entries, live_source
from .entries import Entry
from .judging import Judge
from .streaming import Streamed, Streamer

_MAX_SEEDS = 1000
_RIVAL_COPIES = 5  # of the clip, that a rival's tries keep on disk
# Up to 640x360 at 30 fps a live run leaves most of two cores idle. Beyond it, even work that yields
# would slow the stream, through the caches and the cores' shared halves.
_MOST_PIXELS_PER_S_BESIDE = 8e6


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
    each_link: bool = False  # a comparison also runs every link alone
    keep_pictures: bool = False  # in memory, in the outcome
    audience: Audience = field(default_factory=Audience)
    _crew: live.Crew = field(default_factory=live.Crew, init=False)
    _recordings: list[live_source.Recording] = field(default_factory=list, init=False)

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
        request = output.Request(
            self.out, self.overwrite, reads, [*writes, live_source.file_name(scenario)]
        )
        how = {"with_vmaf": self.vmaf, "lossless": self.lossless, "capture": self.capture}
        how |= {"keep_pictures": self.keep_pictures}
        return live_source.stream(scenario, request, self.audience, **how)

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
        check_reference(scenario.source)
        stand_in = changed(scenario, {"source.path": "carphone", "source.frames": 2})
        planned = self._ready(stand_in, schemes, {})
        codec = next(iter(planned.values())).asked.sender.codec  # a scheme's name may set it
        recorded = changed(scenario, {"sender.codec": codec})
        request = self._request(recorded, planned, compared=schemes is not None)
        outcome = Outcome()
        with output.claim(request) as claim:
            recording = live_source.record(recorded, claim, self.audience.progress)
            self._recordings.append(recording)
            path = claim.stage / live_source.file_name(recorded)
            clip = {"source.path": str(path), "source.seconds": None}
            planned = self._ready(changed(scenario, clip), schemes, outcome.left_out)
            with stop_on_interrupt() as stop:
                self._run(planned, claim, stop, outcome, compared=schemes is not None)
        outcome.home, outcome.failure = claim.home, outcome.failure or recording.failure
        return outcome

    def _ready(
        self, scenario: Scenario, schemes: Sequence[str] | None, left_out: dict[str, str]
    ) -> dict[str, Entry]:
        """Return the entries that can run. Rivals that are not installed go into `left_out`."""
        planned = entries.plan(scenario, schemes, live=not self.offline, each_link=self.each_link)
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
            writes.append(live_source.file_name(scenario))
        reads = inputs.read_by(scenario, *(entry.asked for entry in planned.values()))
        return output.Request(self.out, self.overwrite, reads, writes)

    def _needs_pictures(self, planned: Collection[Entry]) -> bool:
        """Whether the runs' pictures are wanted for more than their scores. The sheet of worst
        frames sets each run's beside the others'."""
        is_shown = self.out is not None and (self.audience.wants_video or len(planned) > 1)
        return is_shown or self.lossless or self.vmaf or self.keep_pictures

    def _room_for(self, planned: Collection[Entry]) -> int:
        if self.offline and not self._needs_pictures(planned):
            return 0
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
        crew, has_rival = None if self.offline else self._crew, _has_rival(planned.values())
        streamer = Streamer(
            crew,
            stop,
            self.audience.progress,
            self.capture,
            needs_pictures=self._needs_pictures(planned.values()),
            is_evidence=has_rival,
            shares_streams=compared,
        )
        judge = Judge(planned, self.seeds, streamer, claim.scratch)
        meanwhile = compared and judge.will_run_offline and self._leaves_idle_time(planned)
        with judge.in_idle_time() if meanwhile else nullcontext():
            streamed = streamer.all(planned, claim.scratch, outcome)
            runs = self._score_all(planned, streamed, meanwhile=meanwhile)
        outcome.results = {name: run.result for name, run in runs.items()}
        for name, run in runs.items() if self.keep_pictures else ():
            shown, source = run.measured.pictures(), planned[name].source
            outcome.pictures[name] = KeptPictures.of(shown, source, source.format.matrix)
        if compared and runs and not outcome.failure:
            outcome.failure = judge.finish(outcome)
        if runs:
            self.audience.on_figures(outcome)
        if self.out and runs:
            outcome.to_look_at = pictures.write(claim.stage, runs, self.audience)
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

    def _leaves_idle_time(self, planned: Mapping[str, Entry]) -> bool:
        """Whether the further seeds and the scoring can run while the first runs stream."""
        video = next(iter(planned.values())).source.format
        is_small = video.width * video.height * video.fps <= _MOST_PIXELS_PER_S_BESIDE
        return pool.CAN_IDLE and is_small and not (self.offline or video.still)

    def _score_all(
        self, planned: Mapping[str, Entry], streamed: Iterable[Streamed], *, meanwhile: bool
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

    def _score(self, entry: Entry, run: Streamed, *, quietly: bool = False) -> files.Run:
        name, measured, stopped, scorer = run
        meter = self.audience.meter(f"{name}: scoring", len(measured.shown))
        result = report.build(
            entry.scenario,
            measured,
            entry.source,
            stream=entry.stream,
            with_vmaf=self.vmaf,
            offline=self.offline,
            stopped=stopped,
            scorer=scorer,
            on_progress=(lambda _: None) if quietly else meter,
        )
        for recording in self._recordings:
            result.report["warnings"] += recording.notes
            result.report["source"] = result.report["source"] or coded_anew(recording.lossy_codec)
        result.report["together_in"] = entry.together_in
        if better := entry.better_gop:
            result.report["gop_trial"] = better._asdict()
            if better.gop != entry.scenario.sender.gop and better.gain_db >= 1:
                result.report["warnings"].append(
                    f"It is far from its best key-frame interval: sender.gop = {better.gop} gave "
                    f"{better.gain_db:.1f} dB more than {better.than} in a short trial, so leads "
                    "over it are overstated. Leave sender.gop out to have it chosen."
                )
        return files.Run(entry.scenario, entry.source, measured, result, entry.stream)


def _has_rival(planned: Collection[Entry]) -> bool:
    return any(entry.stream is None for entry in planned)
