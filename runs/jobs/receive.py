"""A receiver started on its own: it records what it shows, and reports what it can know."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from ...common import udp
from ...common.errors import BadInput, FramemendError, Malformed
from ...common.scenario_files import inputs
from ...common.settings.layers import changed
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...common.text import read_text
from ...common.wire import sdp
from ...receiver.core import Receiver, final_format
from ...receiver.decoding.reconstructor import Shown
from ...receiver.process import serve
from ...receiver.transport.incoming import buffer_ms
from ...receiver.transport_half import Transport
from ...reports import folder
from .. import output
from ..drive import disk
from ..drive.interrupt import INTERRUPTED, stop_on_interrupt
from ..drive.measured import Measured
from ..drive.offline import replay
from ..drive.pipe import Pipe
from ..drive.recorder import Recorder
from ..outcome import Audience, Outcome
from ..results import files, pictures, report
from .direct_movie import DirectMovie
from .pcap_video import PcapVideo

_MAX_MS = 60_000  # that a scenario can state

OnShown = Callable[[Shown, bool], None]
_Feed = Callable[[Receiver, threading.Event, OnShown], None]


def read_sdp(path: Path) -> sdp.Described:
    try:
        return sdp.parse(read_text(path))
    except Malformed as error:
        raise BadInput(f"{path}: {error}") from None


@dataclass(frozen=True)
class ReceiveJob:
    """How to carry out `receive`, from a socket or from a capture file."""

    scenario: Scenario
    described: sdp.Described | None
    out: Path | None  # with none, nothing is kept
    lossless: bool
    overwrite: bool
    audience: Audience
    pipe: int | None = None  # a descriptor, for Y4M
    reads: Sequence[Path] = ()  # the capture and the SDP file

    def from_socket(
        self, listen: udp.Address, wait_s: float, on_listening: Callable[[udp.Address], None]
    ) -> Outcome:
        def feed(receiver: Receiver, stop: threading.Event, on_shown: OnShown) -> None:
            how = {"on_listening": on_listening, "on_shown": on_shown}
            udp.run(serve(receiver, listen=listen, wait_s=wait_s, stop=stop, **how))

        receiver = Receiver(self.scenario, self.described)
        pipe_size = self.scenario.source.width_and_height
        return self._receive(receiver, feed, timed=True, pipe_size=pipe_size)

    def from_capture(
        self, path: Path, port: int | None, *, host: str | None = None, flow: int | None = None
    ) -> Outcome:
        """Receive the video sent to this `port` and `host`, or the `flow` that a note numbers."""
        capture = PcapVideo(path, port, self.scenario, self.described, host=host, flow=flow)

        def feed(receiver: Receiver, stop: threading.Event, on_shown: OnShown) -> None:
            for shown in replay(
                receiver, takewhile(lambda _: not stop.is_set(), capture.arrivals())
            ):
                on_shown(shown, False)
            if not (receiver.counts.frames_sent or stop.is_set()):
                transport = receiver.transport
                raise capture.refusal(
                    transport.refusal or transport.bare.refusal or transport.ambiguity
                )
            receiver.playback.notes += capture.notes()

        pipe_size = self.scenario.source.width_and_height
        if self.pipe is not None and pipe_size is None:
            unused = Transport(self.scenario, self.described, from_file=True)
            if video := final_format(unused, capture.arrivals()):
                pipe_size = video.width, video.height
        receiver = Receiver(self.scenario, self.described, from_file=True)
        return self._receive(receiver, feed, timed=False, pipe_size=pipe_size)

    def _receive(
        self, receiver: Receiver, feed: _Feed, *, timed: bool, pipe_size: tuple[int, int] | None
    ) -> Outcome:
        if self.scenario.scheme in RIVALS:
            raise BadInput(f"{self.scenario.scheme} is another program; use run or compare")
        pipe = None if self.pipe is None else Pipe(self.pipe, receiver, timed=timed, size=pipe_size)
        outcome, frames = Outcome(), 0

        def watch(stop: threading.Event, keep: OnShown) -> None:
            def note(shown: Shown, slow: bool) -> None:
                nonlocal frames
                if pipe:
                    pipe.on_shown(shown)
                keep(shown, slow)
                stream, frames = receiver.transport.stream, frames + 1
                expected = stream.session.expected_frames if stream else 0
                self.audience.progress("receiving", frames, expected)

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
            stream = receiver.transport.stream
            endless = stream and (stream.session.live or (stream.third_party and timed))
            if stop.is_set() and not (endless or (pipe and frames)):
                outcome.failure = outcome.failure or INTERRUPTED

        with stop_on_interrupt() as stop:
            if self.out:
                self._record(receiver, outcome, partial(watch, stop), stop, timed=timed)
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
        self,
        receiver: Receiver,
        outcome: Outcome,
        watch: Callable[[OnShown], None],
        stop: threading.Event,
        *,
        timed: bool,
    ) -> None:
        """Record the stream, and write its folder. A live stream's pictures wait on disk for its
        video, since coding that could make them late. Those of a capture go straight into it."""
        digests = inputs.digests([self.scenario])
        with output.claim(self._request()) as claim:
            spool, written_bytes = claim.scratch, 0
            wants_video = self.audience.wants_video
            spools = self.lossless or (timed and wants_video)
            movie = None if spools else DirectMovie(claim, receiver, is_wanted=wants_video)
            with closing(Recorder(spool, receiver, movie)) as recorder:

                def keep(shown: Shown, slow: bool) -> None:
                    nonlocal written_bytes
                    recorder.on_shown(shown, slow)
                    if movie:
                        return movie.on_shown(shown)
                    written_bytes += sum(plane.nbytes for plane in shown.picture.planes)
                    if not stop.is_set() and disk.is_nearly_full(spool, written_bytes):
                        outcome.failure = disk.NEARLY_FULL
                        stop.set()

                watch(keep)
            measured, scenario = Measured(spool), _as_received(receiver)
            if not measured.shown:
                return
            result = report.build(scenario, measured, None, offline=False, stopped=outcome.failure)
            result.report["warnings"] += receiver.playback.notes
            outcome.results[scenario.scheme] = result
            runs = {scenario.scheme: files.Run(scenario, None, measured, result)}
            self.audience.on_figures(outcome)
            if movie and wants_video and not measured.video.still:
                outcome.to_look_at = folder.RECEIVED_MOVIE
            else:
                outcome.to_look_at = pictures.write(claim.stage, runs, self.audience)
            if outcome.failure:
                claim.stopped_early()
            files.write_figures(
                claim, runs, digests, lossless=self.lossless, stopped=outcome.failure
            )
        outcome.home = claim.home

    def _request(self) -> output.Request:
        """Return the request for the folder. It names the files of both a clip and a still, since
        it is not yet known which will come."""
        alone: dict[str, Any] = {
            "lossless": self.lossless,
            "has_source": False,
            "has_router": False,
        }
        writes = [*files.names(still=False, **alone), *files.names(still=True, **alone)]
        reads = [*self.reads, *inputs.read_by(self.scenario)]
        return output.Request(self.out, self.overwrite, reads, writes)


def _as_received(receiver: Receiver) -> Scenario:
    """Return the receiver's scenario, with the look-ahead and the concealment that a stream of
    whole frames really had."""
    scenario, stream = receiver.scenario, receiver.transport.stream
    if not (stream and stream.session.codec):
        return scenario
    session, copies = stream.session, scenario.receiver.conceal == "copy"
    lookahead_ms = session.lookahead_ms if session.held else 0
    really = {
        "sender.lookahead_ms": min(math.ceil(10 * lookahead_ms) / 10, _MAX_MS),
        "receiver.delay_ms": min(round(buffer_ms(scenario, session) + lookahead_ms, 1), _MAX_MS),
        "receiver.conceal": "copy" if copies else "ffmpeg",
    }
    return changed(scenario, really)


def _piped(frames: int, pipe: Pipe) -> Iterator[str]:
    yield f"{frames} frames were shown."
    if pipe.size and pipe.outgrown_by:
        own, larger = ("{}x{}".format(*size) for size in (pipe.size, pipe.outgrown_by))
        yield f"A pipe has one size, and this had {own}. For all detail, set source.size={larger}."
    if pipe.closed.is_set():
        yield "The reader closed the pipe."
    elif pipe.left_out:
        yield f"The reader was too slow for {pipe.left_out} of them, which were left out."
