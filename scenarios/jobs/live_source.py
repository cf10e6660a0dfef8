"""A run on a live source, and a recording of one for the jobs that must read their source twice.

Ctrl-C is the usual end of both, and no failure.
"""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from ...common.errors import BadInput, FramemendError
from ...common.settings.scenario import Scenario
from ...sender.source.backlog import CaptureCounts
from ...sender.source.live import Live
from ...sender.stream import Stream
from ..drive import live, source_recording
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..drive.measured import Measured
from ..outcome import Outcome, Progress
from ..reports import files, folder, report


def stream(
    scenario: Scenario,
    out: Path | None,
    progress: Progress,
    *,
    overwrite: bool,
    with_vmaf: bool,
    lossless: bool,
    capture: bool,
) -> Outcome:
    name, outcome, total = scenario.scheme, Outcome(), scenario.source.frames or 0

    def meter(what: str, total: int) -> Callable[[int], None]:
        return lambda done: progress(what, done, total)

    _guard_recording(out, overwrite)
    with stop_on_interrupt() as stop, folder.staged(out, overwrite=overwrite) as (spool, stage):
        try:
            live.drive(scenario, spool, stop, meter(f"{name}, until Ctrl-C", total))
        except BadInput:
            raise
        except FramemendError as error:
            outcome.failure = str(error)
        if not (measured := Measured(spool)).shown:
            outcome.failure = INTERRUPTED if stop.is_set() else outcome.failure
            return outcome
        source = source_recording.RecordedSource(spool)
        del measured.shown[source.expected_frames :]
        outcome.failure, sent = outcome.failure or source.failure, Stream(scenario, source)
        result = outcome.results[name] = report.build(
            sent.scenario,
            measured,
            source,
            stream=sent,
            with_vmaf=with_vmaf,
            offline=False,
            stopped=outcome.failure,
            on_progress=meter(f"{name}: scoring", len(measured.shown)),
        )
        too_late = measured.sender.frames_dropped if measured.sender else 0
        counts = CaptureCounts(**source.counts).with_sender_drops(too_late)
        result.report["live_source"] = asdict(counts)
        source.move_to(stage / folder.CAPTURED)
        outcome.to_look_at = files.write(
            stage,
            {name: files.Run(sent.scenario, source, measured, result)},
            compared=False,
            lossless=lossless,
            capture=capture,
            stopped=outcome.failure,
            on_progress=meter("video", len(measured.shown)),
        )
    return outcome


def record(
    scenario: Scenario,
    out: Path,
    progress: Progress,
    *,
    overwrite: bool,
    on_note: Callable[[str], None] = lambda note: None,
) -> str | None:
    """Into `out`. Returns why the source ended, unless in good order. `on_note` gets what the
    reports on this recording should say of it."""
    _guard_recording(out, overwrite)
    with stop_on_interrupt() as stop, folder.staged(out, overwrite=overwrite) as (spool, stage):
        source = Live(scenario.source, stop)
        with source_recording.recording(source, spool):
            for frames, _ in enumerate(source.paced(), start=1):
                progress("recording, until Ctrl-C", frames, source.expected_frames)
                if stop.is_set():
                    source.end()
        source_recording.RecordedSource(spool).move_to(stage / folder.CAPTURED)
    for note in source.notes:
        on_note(note)
    return source.failure


def _guard_recording(out: Path | None, overwrite: bool) -> None:
    if out and not overwrite and (out / folder.CAPTURED).exists():
        raise BadInput(f"{out / folder.CAPTURED} exists; choose another --out, or pass --overwrite")
