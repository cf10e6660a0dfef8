"""A run or a comparison from start to end: check, stream, score, write."""

import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import NamedTuple

from ...common.errors import BadInput, FramemendError
from ...common.settings.layers import changed
from ...common.settings.live import is_live
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...common.wire import messages
from ...receiver.core import Receiver
from ...sender.source import Source, open_source
from ...sender.stream import Stream
from .. import rivals
from ..drive import deadline, live, offline, y4m
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..drive.measured import Measured
from ..files import variant
from ..outcome import Outcome, Progress, Result
from ..reports import files, folder, report
from ..scoring import key_interval, vmaf
from ..scoring.confidence import estimate
from ..scoring.quality import mse, psnr
from . import live_source

_CLIP_SCHEMES = ("plain", "mdc-amhc", "mdc-ecdh", "nack", "auto")
_STILL_SCHEMES = ("bilinear", "ecdh", "qim", "digest")
_MAX_SEEDS = 1000
_RIVAL_COPIES = 5  # of the clip, that a rival's tries keep on disk


class _Entry(NamedTuple):
    scenario: Scenario  # settled
    source: Source
    stream: Stream | None  # None for another program


@dataclass(frozen=True)
class Job:
    out: Path | None
    offline: bool = False
    lossless: bool = False
    overwrite: bool = False
    vmaf: bool = False
    capture: bool = False
    seeds: int = 1
    progress: Progress = lambda what, done, total: None
    _crew: live.Crew = field(default_factory=live.Crew, init=False)
    _recording_notes: list[str] = field(default_factory=list, init=False)

    def carry_out(self, scenario: Scenario, schemes: Sequence[str] | None) -> Outcome:
        """With `schemes` it is a comparison, and each run gets a subfolder. Empty, it is the usual
        ones for a clip or a still."""
        if self.lossless and self.out is None:
            raise BadInput("lossless pictures need an output folder")
        if not 1 <= self.seeds <= _MAX_SEEDS:
            raise BadInput(f"seeds = {self.seeds} is not allowed; use 1 to {_MAX_SEEDS}")
        if not is_live(scenario.source.path):
            return self._on_clip(scenario, schemes)
        if schemes is not None or self.offline or scenario.scheme in RIVALS:
            return self._on_recording(scenario, schemes)
        how = {"overwrite": self.overwrite, "with_vmaf": self.vmaf, "lossless": self.lossless}
        return live_source.stream(scenario, self.out, self.progress, capture=self.capture, **how)

    def _on_recording(self, scenario: Scenario, schemes: Sequence[str] | None) -> Outcome:
        """A live source is recorded first, so that every scheme gets the same pictures."""
        self._plan(changed(scenario, {"source.path": "carphone", "source.frames": 2}), schemes)
        with TemporaryDirectory(prefix="framemend-") as spare:
            home = self.out or Path(spare)
            failure = live_source.record(
                scenario,
                home,
                self.progress,
                overwrite=self.overwrite,
                on_note=self._recording_notes.append,
            )
            clip = {"source.path": str((home / folder.CAPTURED).absolute()), "source.seconds": None}
            outcome = self._on_clip(changed(scenario, clip), schemes)
        outcome.failure = outcome.failure or failure
        return outcome

    def _ready(self, planned: dict[str, _Entry], left_out: dict[str, str]) -> dict[str, _Entry]:
        """Without the rivals that are not installed, which go into `left_out`."""
        for name, entry in planned.items():
            if self.vmaf:
                vmaf.check(entry.source.format)
            if not entry.stream and (lacking := rivals.missing(entry.scenario)):
                left_out[name] = lacking
        if left_out.keys() == planned.keys():
            raise FramemendError("; ".join(left_out.values()))
        return {name: entry for name, entry in planned.items() if name not in left_out}

    def _room_for(self, entries: Collection[_Entry]) -> int:
        sizes = [e.source.expected_frames * y4m.frame_bytes(e.source.format) for e in entries]
        takes = _RIVAL_COPIES * any(not entry.stream for entry in entries)
        return sum(sizes) * (1 + self.lossless) + max(sizes) * takes

    def _on_clip(self, scenario: Scenario, schemes: Sequence[str] | None) -> Outcome:
        with closing(self._crew):
            if not (self.offline or scenario.scheme in RIVALS):
                self._crew.start(scenario)
            return self._run(scenario, schemes)

    def _run(self, scenario: Scenario, schemes: Sequence[str] | None) -> Outcome:
        """Nothing is scored until all have streamed, so that each has the host to itself."""
        outcome = Outcome()
        planned = self._ready(self._plan(scenario, schemes), outcome.left_out)
        names, absent = list(planned) if schemes is not None else [], [*outcome.left_out]
        with (
            stop_on_interrupt() as stop,
            folder.staged(self.out, overwrite=self.overwrite, subfolders=names) as (scratch, stage),
        ):
            folder.need_room(scratch, self._room_for(planned.values()))
            streamed = self._stream_all(planned, scratch, stop, outcome)
            self._crew.close()
            checks = "plain" in names and len(names) > 1 and not outcome.failure
            with ThreadPoolExecutor(1) as beside:
                doubt = checks and beside.submit(key_interval.warning, *planned["plain"][:2])
                runs = {
                    name: self._score(name, planned[name], *each) for name, each in streamed.items()
                }
            outcome.results = {name: run.result for name, run in runs.items()}
            if doubt and (warning := doubt.result()):
                outcome.results["plain"].report["warnings"].append(warning)
            if names and runs and not outcome.failure:
                outcome.failure = self._repeat(scenario, schemes, outcome.results, scratch, stop)
            if self.out and runs:
                frames = min(len(run.result.frames) for run in runs.values())
                outcome.to_look_at = files.write(
                    stage,
                    runs,
                    compared=bool(names),
                    lossless=self.lossless,
                    capture=self.capture,
                    left_out=outcome.left_out,
                    stopped=outcome.failure,
                    on_progress=self._meter("video", frames),
                )
        failed = (name for name in outcome.left_out if name not in absent)
        failures = "; ".join(f"{name} failed: {outcome.left_out[name]}" for name in failed)
        outcome.failure = outcome.failure or failures or None
        return outcome

    def _stream_all(
        self, planned: dict[str, _Entry], scratch: Path, stop: threading.Event, outcome: Outcome
    ) -> dict[str, tuple[Measured, str | None]]:
        """Those that showed anything, each with why it stopped early."""
        streamed = {}
        for name, entry in planned.items():
            (spool := scratch / name).mkdir()
            outcome.failure = self._stream(name, entry, spool, stop)
            if outcome.failure and not (entry.stream or outcome.interrupted):  # the others go on
                outcome.left_out[name], outcome.failure = outcome.failure, None
            elif (measured := Measured(spool)).shown:
                streamed[name] = measured, outcome.failure
            if outcome.failure:
                break
        return streamed

    def _score(
        self, name: str, entry: _Entry, measured: Measured, stopped: str | None
    ) -> files.Run:
        result = report.build(
            entry.scenario,
            measured,
            entry.source,
            stream=entry.stream,
            with_vmaf=self.vmaf,
            offline=self.offline,
            stopped=stopped,
            on_progress=self._meter(f"{name}: scoring", len(measured.shown)),
        )
        result.report["warnings"] += self._recording_notes
        return files.Run(entry.scenario, entry.source, measured, result, entry.stream)

    def _repeat(
        self,
        scenario: Scenario,
        schemes: Sequence[str] | None,
        results: dict[str, Result],
        scratch: Path,
        stop: threading.Event,
    ) -> str | None:
        """Run the other seeds, and add to each report those that all the schemes finished."""
        rounds, failure = [{n: r.report["psnr_y_mean"] for n, r in results.items()}], None
        for seed in range(scenario.seed + 1, scenario.seed + self.seeds):
            scores = {}
            planned = self._plan(changed(scenario, {"seed": seed}), schemes)
            for name, entry in ((name, planned[name]) for name in results):
                with TemporaryDirectory(dir=scratch) as spool:
                    if failure := self._stream(f"{name}, seed {seed}", entry, Path(spool), stop):
                        break
                    pairs = zip(entry.source, Measured(Path(spool)).pictures(), strict=False)
                    scores[name] = mean(psnr(mse(a.y, b.y)) for a, b in pairs)
            if failure:
                break
            rounds.append(scores)
        for name, result in results.items() if len(rounds) > 1 else ():
            own = [scores[name] for scores in rounds]
            leads = {
                other: estimate([scores[name] - scores[other] for scores in rounds])._asdict()
                for other in results
                if other != name
            }
            result.report["seeds"] = {"psnr_y_mean": own, "mean": mean(own), "leads": leads}
        return failure

    def _meter(self, what: str, total: int) -> Callable[[int], None]:
        return lambda done: self.progress(what, done, total)

    def _stream(self, name: str, entry: _Entry, spool: Path, stop: threading.Event) -> str | None:
        (scenario, source, stream), meter = entry, self._meter(name, entry.source.expected_frames)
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

    def _plan(self, scenario: Scenario, schemes: Sequence[str] | None) -> dict[str, _Entry]:
        """All are checked before the first starts."""
        if isinstance(schemes, str):
            raise BadInput('name the schemes in a list, such as ["plain", "mdc-amhc"]')
        if schemes is not None and not schemes:
            schemes = _STILL_SCHEMES if open_source(scenario).format.still else _CLIP_SCHEMES
        names = schemes or [scenario.scheme]
        has_rival = any(variant(scenario, name)[1].scheme in RIVALS for name in names)
        if has_rival and scenario.receiver.decode_ms is None:  # then all keep to its deadline
            scenario = changed(scenario, {"receiver.decode_ms": deadline.DECODE_MS})
        planned = dict[str, _Entry]()
        for name in names:
            label, run = variant(scenario, name)
            if label in planned and planned[label].scenario.scheme != name:
                raise BadInput(f"two of the entries would be called {label}; rename one")
            if run.scheme in RIVALS:
                source = open_source(run)
                run = rivals.settle(run, source, live=not self.offline)
                planned[label] = _Entry(run, source, None)
                continue
            stream = Stream(run)
            receiver = Receiver(stream.scenario)
            receiver.receive(0, messages.pack(stream.session))
            if receiver.transport.refusal:
                raise BadInput(receiver.transport.refusal)
            planned[label] = _Entry(stream.scenario, stream.source, stream)
        if len({entry.scenario.sender.preset for entry in planned.values()}) > 1:
            raise BadInput(
                "sender.preset must be the same for every scheme of a comparison; "
                "to compare presets, use sweep --vary sender.preset=A,B"
            )
        return planned
