"""A receiver started on its own: it records what it shows, and reports what it can know."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from pathlib import Path

from ...common import udp
from ...common.errors import BadInput, FramemendError, Malformed
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...common.text import read_text
from ...common.wire import sdp
from ...receiver.core import Receiver
from ...receiver.decoding.reconstructor import Shown
from ...receiver.process import serve
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..drive.measured import Measured
from ..drive.offline import replay
from ..drive.pipe import Pipe
from ..drive.recorder import Recorder
from ..outcome import Outcome, Progress
from ..reports import files, folder, report
from .pcap_video import PcapVideo

OnShown = Callable[[Shown, bool], None]
_Feed = Callable[[Receiver, threading.Event, OnShown], None]


def read_sdp(path: Path) -> sdp.Described:
    try:
        return sdp.parse(read_text(path))
    except Malformed as error:
        raise BadInput(f"{path}: {error}") from None


@dataclass(frozen=True)
class ReceiveJob:
    scenario: Scenario
    described: sdp.Described | None
    out: Path | None  # with none, nothing is kept
    lossless: bool
    overwrite: bool
    progress: Progress
    pipe: int | None = None  # a descriptor, for Y4M

    def from_socket(
        self, listen: udp.Address, wait_s: float, on_listening: Callable[[udp.Address], None]
    ) -> Outcome:
        def feed(receiver: Receiver, stop: threading.Event, on_shown: OnShown) -> None:
            how = {"on_listening": on_listening, "on_shown": on_shown}
            udp.run(serve(receiver, listen=listen, wait_s=wait_s, stop=stop, **how))

        return self._receive(Receiver(self.scenario, self.described), feed, timed=True)

    def from_capture(
        self, path: Path, port: int | None, *, host: str | None = None, flow: int | None = None
    ) -> Outcome:
        """Of the video sent to this `port` and `host`, or of the `flow` that a warning numbers."""
        capture = PcapVideo(path, port, self.scenario, self.described, host=host, flow=flow)

        def feed(receiver: Receiver, stop: threading.Event, on_shown: OnShown) -> None:
            for shown in replay(
                receiver, takewhile(lambda _: not stop.is_set(), capture.arrivals())
            ):
                on_shown(shown, False)
            if not (receiver.counts.frames_sent or stop.is_set()):
                raise capture.refusal(receiver.transport.refusal or receiver.transport.ambiguity)
            receiver.playback.notes += capture.notes()

        receiver = Receiver(self.scenario, self.described, from_file=True)
        return self._receive(receiver, feed, timed=False)

    def _receive(self, receiver: Receiver, feed: _Feed, *, timed: bool) -> Outcome:
        if self.scenario.scheme in RIVALS:
            raise BadInput(f"{self.scenario.scheme} is another program; use run or compare")
        pipe = None if self.pipe is None else Pipe(self.pipe, receiver, timed=timed)
        outcome, frames = Outcome(), 0

        def watch(stop: threading.Event, keep: OnShown) -> None:
            def note(shown: Shown, slow: bool) -> None:
                nonlocal frames
                if pipe:
                    pipe.on_shown(shown)
                keep(shown, slow)
                stream, frames = receiver.transport.stream, frames + 1
                self.progress("receiving", frames, stream.session.expected_frames if stream else 0)

            try:
                feed(receiver, stop, note)
            except BadInput:
                raise
            except FramemendError as error:
                outcome.failure = str(error)
            finally:
                if pipe:
                    pipe.close()
            receiver.playback.notes += receiver.transport.notes
            endless = (stream := receiver.transport.stream) and stream.session.live
            if stop.is_set() and not (endless or (pipe and frames)):
                outcome.failure = INTERRUPTED

        with stop_on_interrupt() as stop:
            if self.out:
                self._record(receiver, outcome, partial(watch, stop))
            else:

                def forget(_shown: Shown, _slow: bool) -> None:
                    receiver.transport.late_frames.clear()
                    if pipe and pipe.closed.is_set():
                        stop.set()

                watch(stop, forget)
        if pipe and frames:
            outcome.notes = [*_piped(min(frames, receiver.counts.frames_sent), pipe)]
            outcome.notes += [] if self.out else receiver.playback.notes
        return outcome

    def _record(
        self, receiver: Receiver, outcome: Outcome, watch: Callable[[OnShown], None]
    ) -> None:
        with folder.staged(self.out, overwrite=self.overwrite) as (spool, stage):
            with closing(Recorder(spool, receiver)) as recorder:
                watch(recorder.on_shown)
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


def _piped(frames: int, pipe: Pipe) -> Iterator[str]:
    yield f"{frames} frames were shown."
    if pipe.closed.is_set():
        yield "The reader closed the pipe."
    elif pipe.left_out:
        yield f"The reader was too slow for {pipe.left_out} of them, which were left out."
