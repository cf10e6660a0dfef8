"""A run or a comparison from start to end: check, stream, score, write."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...common.errors import BadInput, FramemendError
from ...common.settings.scenario import Scenario
from ...common.wire import messages
from ...receiver.core import Receiver
from ...sender.source import open_source
from ...sender.stream import Stream
from ..drive import live, offline, y4m
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..drive.measured import Measured
from ..files import variant
from ..reports import files, folder, report
from ..reports.result import Result
from ..scoring import vmaf

_CLIP_SCHEMES = ("plain", "mdc-amhc", "mdc-ecdh", "auto")
_STILL_SCHEMES = ("bilinear", "ecdh", "qim", "digest")

Progress = Callable[[str, int, int], None]  # what is being done; frames done; frames in all


@dataclass
class Outcome:
    results: dict[str, Result] = field(default_factory=dict)  # by scheme
    failure: str | None = None  # why the job stopped early; the results so far are kept
    to_look_at: str = ""  # the name of the video or the sheet

    @property
    def interrupted(self) -> bool:
        return self.failure == INTERRUPTED


@dataclass(frozen=True)
class Job:
    out: Path | None
    offline: bool = False
    lossless: bool = False
    overwrite: bool = False
    vmaf: bool = False
    capture: bool = False
    progress: Progress = lambda what, done, total: None

    def carry_out(self, scenario: Scenario, schemes: Sequence[str] | None) -> Outcome:
        """With `schemes` it is a comparison, and each run gets a subfolder. Empty, it is the usual
        ones for a clip or a still."""
        if self.lossless and self.out is None:
            raise BadInput("lossless pictures need an output folder")
        planned = _plan(scenario, schemes)
        for stream in planned.values() if self.vmaf else ():
            vmaf.check(stream.source.format)
        names = list(planned) if schemes is not None else []
        outcome, runs = Outcome(), dict[str, files.Run]()
        with (
            stop_on_interrupt() as stop,
            folder.staged(self.out, overwrite=self.overwrite, subfolders=names) as (scratch, stage),
        ):
            sources = [stream.source for stream in planned.values()]
            sizes = (s.expected_frames * y4m.frame_bytes(s.format) for s in sources)
            folder.need_room(scratch, sum(sizes) * (1 + self.lossless))
            for scheme, stream in planned.items():
                settings, source = stream.scenario, stream.source
                spool = scratch / scheme
                spool.mkdir()
                outcome.failure = self._stream(scheme, stream, spool, stop)
                measured = Measured(spool)
                if measured.shown:
                    result = outcome.results[scheme] = report.build(
                        settings,
                        measured,
                        source,
                        stream=stream,
                        with_vmaf=self.vmaf,
                        offline=self.offline,
                        stopped=outcome.failure,
                        on_progress=self._meter(f"{scheme}: scoring", len(measured.shown)),
                    )
                    runs[scheme] = files.Run(settings, source, measured, result)
                if stop.is_set() and len(runs) < len(planned):
                    outcome.failure = outcome.failure or INTERRUPTED
                if outcome.failure:
                    break
            if self.out and runs:
                frames = min(len(run.result.frames) for run in runs.values())
                outcome.to_look_at = files.write(
                    stage,
                    runs,
                    compared=bool(names),
                    lossless=self.lossless,
                    capture=self.capture,
                    stopped=outcome.failure,
                    on_progress=self._meter("video", frames),
                )
        return outcome

    def _meter(self, what: str, total: int) -> Callable[[int], None]:
        return lambda done: self.progress(what, done, total)

    def _stream(self, name: str, stream: Stream, spool: Path, stop: threading.Event) -> str | None:
        meter = self._meter(name, stream.source.expected_frames)
        try:
            if self.offline:
                offline.drive(stream.scenario, stream.sender(), stream.coder(), spool, stop, meter)
            else:
                live.drive(stream.scenario, spool, stop, meter)
        except FramemendError as error:
            return str(error)
        return INTERRUPTED if stop.is_set() else None


def _plan(scenario: Scenario, schemes: Sequence[str] | None) -> dict[str, Stream]:
    """Each run's stream, with its settled scenario. All are checked before the first starts."""
    if isinstance(schemes, str):
        raise BadInput('name the schemes in a list, such as ["plain", "mdc-amhc"]')
    if schemes is not None and not schemes:
        schemes = _STILL_SCHEMES if open_source(scenario).format.still else _CLIP_SCHEMES
    planned = {}
    for name in schemes or [scenario.scheme]:
        label, run = variant(scenario, name)
        if label in planned and planned[label].scenario.scheme != name:
            raise BadInput(f"two of the entries would be called {label}; rename one")
        stream = Stream(run)
        receiver = Receiver(stream.scenario)
        receiver.receive(0, messages.pack(stream.session))
        if receiver.transport.refusal:
            raise BadInput(receiver.transport.refusal)
        planned[label] = stream
    return planned
