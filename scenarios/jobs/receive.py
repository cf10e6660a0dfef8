"""A receiver started on its own: it records what it shows, and reports what it can know."""

import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from ...common import udp
from ...common.errors import BadInput, FramemendError, Malformed
from ...common.settings.scenario import Scenario
from ...common.text import read_text
from ...common.wire import sdp
from ...receiver.core import Receiver
from ...receiver.decoding.reconstructor import Shown
from ...receiver.process import serve
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..drive.measured import Measured
from ..drive.offline import replay
from ..drive.recorder import Recorder
from ..reports import files, folder, report
from .capture import Capture
from .run import Outcome, Progress

OnShown = Callable[[Shown, bool], None]
_Feed = Callable[[Receiver, threading.Event, OnShown], None]


def read_sdp(path: Path) -> sdp.Described:
    try:
        return sdp.parse(read_text(path))
    except Malformed as error:
        raise BadInput(f"{path}: {error}") from None


@dataclass(frozen=True)
class Reception:
    scenario: Scenario
    described: sdp.Described | None
    out: Path
    lossless: bool
    overwrite: bool
    progress: Progress

    def from_socket(
        self, listen: udp.Address, wait_s: float, on_listening: Callable[[udp.Address], None]
    ) -> Outcome:
        def feed(receiver: Receiver, stop: threading.Event, on_shown: OnShown) -> None:
            how = {"on_listening": on_listening, "on_shown": on_shown}
            udp.run(serve(receiver, listen=listen, wait_s=wait_s, stop=stop, **how))

        return self._record(Receiver(self.scenario, self.described), feed)

    def from_capture(self, path: Path, port: int | None) -> Outcome:
        capture = Capture(path, port, self.scenario, self.described)

        def feed(receiver: Receiver, stop: threading.Event, on_shown: OnShown) -> None:
            for shown in replay(
                receiver, takewhile(lambda _: not stop.is_set(), capture.arrivals())
            ):
                on_shown(shown, False)
            if not (receiver.counts.frames_sent or stop.is_set()):
                raise capture.refusal(receiver.transport.refusal or receiver.transport.puzzle)
            receiver.playback.notes += capture.notes()

        return self._record(Receiver(self.scenario, self.described, from_file=True), feed)

    def _record(self, receiver: Receiver, feed: _Feed) -> Outcome:
        outcome, staging = Outcome(), folder.staged(self.out, overwrite=self.overwrite)
        with stop_on_interrupt() as stop, staging as (spool, stage):
            with closing(Recorder(spool, receiver)) as recorder:

                def note(shown: Shown, slow: bool) -> None:
                    recorder.on_shown(shown, slow)
                    stream = receiver.transport.stream
                    expected = stream.session.expected_frames if stream else 0
                    self.progress("receiving", shown.frame + 1, max(expected, shown.frame + 1))

                try:
                    feed(receiver, stop, note)
                except BadInput:
                    raise
                except FramemendError as error:
                    outcome.failure = str(error)
            if stop.is_set():
                outcome.failure = INTERRUPTED

            measured, scenario = Measured(spool), receiver.scenario
            if measured.shown:
                result = report.build(
                    scenario, measured, None, offline=False, stopped=outcome.failure
                )
                result.report["warnings"] += receiver.playback.notes
                outcome.results[scenario.scheme] = result
                outcome.to_look_at = files.write(
                    stage,
                    {scenario.scheme: files.Run(scenario, None, measured, result)},
                    compared=False,
                    lossless=self.lossless,
                    stopped=outcome.failure,
                    on_progress=lambda done: self.progress("video", done, len(measured.shown)),
                )
        return outcome
