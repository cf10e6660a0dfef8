"""A receiver started on its own: it records what it shows, and reports what it can know."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from ...common import udp
from ...common.errors import BadInput, FramemendError
from ...common.settings import Scenario
from ...receiver.core import Receiver
from ...receiver.mender import Shown
from ...receiver.process import serve
from ..job import Outcome, Progress
from ..results import files, folder, report
from ..results.measured import Measured
from .interrupt import INTERRUPTED, stop_on_interrupt
from .recorder import Recorder


def receive(
    scenario: Scenario,
    *,
    listen: udp.Address,
    wait_s: float,
    out: Path,
    lossless: bool,
    overwrite: bool,
    on_listening: Callable[[udp.Address], None],
    progress: Progress,
) -> Outcome:
    receiver, outcome = Receiver(scenario), Outcome()
    with stop_on_interrupt() as stop, folder.staged(out, overwrite=overwrite) as (spool, stage):
        with closing(Recorder(spool, receiver)) as recorder:

            def note(shown: Shown, slow: bool) -> None:
                recorder.on_shown(shown, slow)
                expected = receiver.session.expected_frames if receiver.session else 0
                progress(receiver.scenario.scheme, shown.frame + 1, expected)

            try:
                udp.run(
                    serve(
                        receiver,
                        listen=listen,
                        wait_s=wait_s,
                        stop=stop,
                        on_listening=on_listening,
                        on_shown=note,
                    )
                )
            except BadInput:
                raise
            except FramemendError as error:
                outcome.failure = str(error)
        if stop.is_set():
            outcome.failure = INTERRUPTED

        measured = Measured(spool)
        if measured.shown:
            scheme = receiver.scenario.scheme
            result = outcome.results[scheme] = report.build(
                receiver.scenario, measured, None, offline=False, stopped=outcome.failure
            )
            outcome.to_look_at = files.write(
                stage,
                {scheme: files.Run(receiver.scenario, None, measured, result)},
                compared=False,
                lossless=lossless,
                stopped=outcome.failure,
                on_progress=lambda done: progress("video", done, len(measured.shown)),
            )
    return outcome
