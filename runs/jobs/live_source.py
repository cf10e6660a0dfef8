"""A run on a live source, and a recording of one for the jobs that must read their source twice.

Ctrl-C is the usual end of both, and no failure.
"""

from dataclasses import asdict
from typing import NamedTuple

from ...common.errors import BadInput, FramemendError
from ...common.scenario_files import inputs
from ...common.settings.scenario import Scenario
from ...reports import folder
from ...sender.source import open_live
from ...sender.source.backlog import CaptureCounts
from ...sender.stream import Stream
from .. import output
from ..drive import live, source_recording
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..drive.measured import Measured
from ..outcome import Audience, KeptPictures, Outcome, Progress
from ..results import files, pictures, report
from ..results.source import coded_anew


class Recording(NamedTuple):
    """What `record` tells of a recording, for the reports on it."""

    failure: str | None  # why it ended, unless in good order
    notes: list[str]
    lossy_codec: str | None


def file_name(scenario: Scenario) -> str:
    """Return the name under which a result keeps what its live source gave."""
    return folder.CAPTURED_STREAM if scenario.sender.passes_through else folder.CAPTURED


def stream(
    scenario: Scenario,
    request: output.Request,
    audience: Audience,
    *,
    with_vmaf: bool,
    lossless: bool,
    capture: bool,
    keep_pictures: bool,
) -> Outcome:
    name, outcome, total = scenario.scheme, Outcome(), scenario.source.frames or 0
    meter = audience.meter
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
        source = source_recording.recorded(spool)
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
        if isinstance(source, source_recording.RecordedSource):
            result.report["source"] = coded_anew(source.lossy_codec)
        if keep_pictures:
            shown = measured.pictures()
            outcome.pictures[name] = KeptPictures.of(shown, source, source.format.matrix)
        source.move_to(claim.stage / file_name(scenario))
        claim.is_precious = True
        if outcome.failure:
            claim.stopped_early()
        runs = {name: files.Run(sent.scenario, source, measured, result)}
        audience.on_figures(outcome)
        outcome.to_look_at = pictures.write(claim.stage, runs, audience)
        files.write_figures(
            claim, runs, digests, lossless=lossless, capture=capture, stopped=outcome.failure
        )
    outcome.home = claim.home
    return outcome


def record(scenario: Scenario, claim: output.Claim, progress: Progress) -> Recording:
    """Record the source into the claim's stage."""
    with stop_on_interrupt() as stop:
        source = open_live(scenario, stop)
        with source_recording.recording(source, claim.scratch):
            for frames, _ in enumerate(source.paced(), start=1):
                progress("recording, until Ctrl-C", frames, source.expected_frames)
                if stop.is_set():
                    source.end()
        source_recording.recorded(claim.scratch).move_to(claim.stage / file_name(scenario))
    claim.is_precious = True
    if source.failure:
        claim.stopped_early()
    return Recording(source.failure, source.notes, source.lossy_codec)
