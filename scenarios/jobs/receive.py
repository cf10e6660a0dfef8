"""A receiver started on its own: it records what it shows, and reports what it can know."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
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
from ..drive import captures
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..drive.measured import Measured
from ..drive.offline import replay
from ..drive.recorder import Recorder
from ..reports import files, folder, report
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
        """It is only read: nothing is sent to the addresses in it."""
        ports = Counter(each.port for each in _captured(path))
        if not ports or (port is not None and port not in ports):
            busiest = ", ".join(str(number) for number, _ in ports.most_common(5))
            raise BadInput(
                f"{path}: holds no UDP" + (f" to port {port}; try {busiest}" if ports else "")
            )
        port = ports.most_common(1)[0][0] if port is None else port

        def feed(receiver: Receiver, stop: threading.Event, on_shown: OnShown) -> None:
            captured = takewhile(lambda _: not stop.is_set(), _captured(path))
            arrivals = ((now, datagram) for now, to, datagram in captured if to == port)
            for shown in replay(receiver, arrivals):
                on_shown(shown, False)
            if not receiver.counts.frames_sent:
                cause = (
                    receiver.transport.refusal
                    or receiver.transport.puzzle
                    or "there is no H.264 RTP"
                )
                raise BadInput(f"{path}: on port {port}, {cause}")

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


def _captured(path: Path) -> Iterator[captures.Captured]:
    try:
        with path.open("rb") as file:
            yield from captures.read(file)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}") from None
    except Malformed as error:
        raise BadInput(f"{path}: cannot be read as a capture: {error}") from None
