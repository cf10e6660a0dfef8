"""A run on a live source, and a recording of one for the jobs that must read their source twice.

Ctrl-C is the usual end of both, and no failure.
"""

from collections.abc import Callable
from dataclasses import asdict

from ...common.errors import BadInput, FramemendError
from ...common.scenario_files import inputs
from ...common.settings.scenario import Scenario
from ...reports import folder
from ...sender.source.backlog import CaptureCounts
from ...sender.source.live import Live
from ...sender.stream import Stream
from .. import output
from ..drive import live, source_recording
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..drive.measured import Measured
from ..outcome import KeptPictures, Outcome, Progress
from ..results import files, report


def stream(
    scenario: Scenario,
    request: output.Request,
    progress: Progress,
    *,
    with_vmaf: bool,
    lossless: bool,
    capture: bool,
    keep_pictures: bool,
) -> Outcome:
    name, outcome, total = scenario.scheme, Outcome(), scenario.source.frames or 0

    def meter(what: str, total: int) -> Callable[[int], None]:
        return lambda done: progress(what, done, total)

    digests = inputs.digests([scenario])
    with stop_on_interrupt() as stop, output.claim(request) as claim:
        spool = claim.scratch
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
        if keep_pictures:
            shown = measured.pictures()
            outcome.pictures[name] = KeptPictures.of(shown, source, source.format.matrix)
        source.move_to(claim.stage / folder.CAPTURED)
        claim.is_precious = True
        if outcome.failure:
            claim.stopped_early()
        runs = {name: files.Run(sent.scenario, source, measured, result)}
        on_progress = meter("video", len(measured.shown))
        outcome.to_look_at = files.write_pictures(claim.stage, runs, on_progress)
        files.write_figures(
            claim, runs, digests, lossless=lossless, capture=capture, stopped=outcome.failure
        )
    outcome.home = claim.home
    return outcome


def record(
    scenario: Scenario, claim: output.Claim, progress: Progress, notes: list[str]
) -> str | None:
    """Record the source into the claim's stage, and return why it ended, unless in good order.

    `notes` gets what the reports on this recording should say of it.
    """
    with stop_on_interrupt() as stop:
        source = Live(scenario.source, stop)
        with source_recording.recording(source, claim.scratch):
            for frames, _ in enumerate(source.paced(), start=1):
                progress("recording, until Ctrl-C", frames, source.expected_frames)
                if stop.is_set():
                    source.end()
        source_recording.RecordedSource(claim.scratch).move_to(claim.stage / folder.CAPTURED)
    claim.is_precious = True
    if source.failure:
        claim.stopped_early()
    notes += source.notes
    return source.failure
