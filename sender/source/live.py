"""A pipe, a camera, a screen or a stream. A thread reads it as it comes, and the sender takes a
picture in each frame's time."""

import math
import os
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from itertools import chain, count, islice
from typing import Any

import av
from av.container import InputContainer
from av.error import ExitError, FFmpegError
from av.video.reformatter import VideoReformatter

from ...common.errors import BadInput, FramemendError
from ...common.limits import check_size
from ...common.picture import Picture, VideoFormat
from ...common.settings import live
from ...common.settings.scenario import SourceSettings
from . import cadence
from .backlog import Backlog, CaptureCounts
from .clip import OPEN_OPTIONS, shape_of, stated_rates, video_in
from .normalize import Normalizer

_FIRST_FRAME_S, _STALL_S = 15.0, 5.0
_PATIENCE = 0.5  # of a frame's time, for which a frame that is due is waited for
_ROOM_S, _ROOM_BYTES = 8.0, 512 << 20  # for what a source has piled up while we were starting
_LEAST_ROOM = 4
_PIPE_BYTES = 1 << 20


class Live:
    """A `Source` that can be read once. Iterating it takes real time."""

    def __init__(
        self,
        settings: SourceSettings,
        stop: threading.Event | None = None,
        descriptor: int | None = None,
    ) -> None:
        """Waits for the first frame. `descriptor` stands for a pipe of another process."""
        self.name, self.notes = live.title(settings.path), list[str]()
        self.failure: str | None = None  # why it ended, unless in good order
        self.frames = 0  # that were taken, up to the last new one
        self.on_picture: Callable[[Picture], None] = lambda picture: None
        self._settings, self._closed = settings, False
        self._descriptor = live.descriptor(settings.path) if descriptor is None else descriptor
        self._change, self._opened = threading.Condition(), threading.Event()
        self._refusal: FramemendError | None = None
        threading.Thread(target=self._read, daemon=True).start()
        give_up_at = time.monotonic() + _FIRST_FRAME_S
        while not self._opened.wait(0.05):
            self._closed = time.monotonic() > give_up_at or bool(stop and stop.is_set())
            if self._closed:
                waited = f"in {_FIRST_FRAME_S:g} s" if time.monotonic() > give_up_at else "yet"
                raise FramemendError(f"{self.name}: no frame came {waited}")
        if self._refusal:
            raise self._refusal
        by_time = max(round(settings.seconds * self.format.fps), 1) if settings.seconds else None
        self.expected_frames = min(filter(None, (settings.frames, by_time)), default=0)

    @property
    def counts(self) -> CaptureCounts:
        return self._backlog.counts

    def __iter__(self) -> Iterator[Picture]:
        backlog, interval_s = self._backlog, 1 / float(self.format.fps)
        started_at = time.monotonic()
        picture, stall = self.first, math.ceil(max(_STALL_S / interval_s, 2))
        for number in islice(count(), self.expected_frames or None):
            due_at = started_at + number * interval_s
            with self._change:
                needed = backlog.needed(due_at)
                self._change.wait_for(
                    lambda needed=needed: len(backlog) >= needed or backlog.ended,
                    due_at + _PATIENCE * interval_s - time.monotonic(),
                )
                if self._closed or (backlog.ended and not backlog):
                    break
                fresh = backlog.take(needed)
                self._change.notify_all()
            if fresh:
                picture, self.frames = fresh, number + 1
            elif number - self.frames >= stall and not backlog:
                self.failure = f"{self.name} stalled: no frame came for {stall * interval_s:.0f} s"
                backlog.counts.repeated -= stall + 1
                break
            self.on_picture(picture)
            yield picture
        self.end()

    def paced(self) -> Iterator[Picture]:
        """For a reader that has no clock of its own."""
        started_at = time.monotonic()
        for frames, picture in enumerate(self, start=1):
            yield picture
            time.sleep(max(started_at + frames / self.format.fps - time.monotonic(), 0))

    def end(self, failure: str | None = None) -> None:
        """No more is taken, and the reader leaves after its next frame."""
        with self._change:
            self._closed, self.failure = True, self.failure or failure
            self._change.notify_all()

    def _read(self) -> None:
        try:
            with closing(self._open()) as container:
                self._capture(container)
            if not self._opened.is_set():
                raise BadInput(f"{self.name}: ended before its first frame")
        except (FFmpegError, OSError, FramemendError, ValueError) as error:
            reason = "no answer" if isinstance(error, ExitError) else getattr(error, "strerror", 0)
            if not self._opened.is_set():
                refusal = BadInput(f"{self.name}: cannot be read as video: {reason or 'no format'}")
                self._refusal = error if isinstance(error, FramemendError) else refusal
            elif not self._closed:
                self.failure = self.failure or f"{self.name} broke off: {reason or 'bad data'}"
        except Exception as error:  # on this thread, nobody else would hear of it
            failure = f"{self.name}: its reader failed: {type(error).__name__}: {error}"
            if self._opened.is_set():
                self.failure = self.failure or failure
            else:
                self._refusal = FramemendError(failure)
        finally:
            if self._opened.is_set():
                with self._change:
                    self._backlog.ended = True
                    self._change.notify_all()
            self._opened.set()

    def _open(self) -> InputContainer:
        settings, path, pipe = self._settings, self._settings.path, self._descriptor
        device, _, place = path.partition(":")
        device, options, self._real_time = device.lower(), dict[str, str](), None
        if pipe is None and not live.is_named(path) and stat.S_ISFIFO(os.stat(path).st_mode):  # noqa: PTH116
            pipe = os.open(path, os.O_RDONLY)
        if pipe is not None:
            if os.isatty(pipe):
                raise BadInput(
                    f"{self.name} is a terminal; pipe a video in, as in: "
                    "ffmpeg -re -i clip.mp4 -f yuv4mpegpipe - | framemend ..."
                )
            self._real_time = False if stat.S_ISREG(os.fstat(pipe).st_mode) else None
            _widen(pipe)
            return av.open(f"pipe:{pipe}", "r", **OPEN_OPTIONS)
        if not live.is_named(path):
            device, place = "v4l2", path
        elif live.HIDDEN in path and path == live.without_password(path):
            raise BadInput(f"{self.name}: its password was left out; give source.path again")
        elif device not in live.DEVICES:
            options = {"rtsp_flags": "prefer_tcp", "analyzeduration": "1000000"}
            timeouts = _FIRST_FRAME_S - 1, 2 * _STALL_S
            return av.open(path, "r", options=options, timeout=timeouts, **OPEN_OPTIONS)
        if not any(device in names.split(",") for names in av.formats_available):
            raise BadInput(f"{self.name}: this system's FFmpeg has no {device} device")
        self._real_time = device != "lavfi"
        if device != "lavfi":
            options["framerate"] = str(settings.fps or 30)
        if device in live.CAMERAS and settings.size:
            options["video_size"] = settings.size
        return av.open(place, "r", format=device, options=options, **OPEN_OPTIONS)

    def _capture(self, container: InputContainer) -> None:
        stream, scaler = video_in(container, self.name), VideoReformatter()
        frames = _decoded(container, stream)
        if (first := next(frames, None)) is None:
            return
        normalizer = Normalizer(first)
        size, aspect = shape_of(first, stream, normalizer, self._settings)
        check_size(*size, self.name)
        native, asked = cadence.find(stated_rates(stream), ()), self._settings.fps
        fps = Fraction(asked).limit_denominator(1001) if asked else native.fps
        self.format = VideoFormat(*size, fps, normalizer.matrix, aspect=aspect)
        self.notes = [*normalizer.notes, *([native.note] if native.note and not asked else ())]
        room = min(_ROOM_S * fps, _ROOM_BYTES / (1.5 * size[0] * size[1]))
        room = max(round(room if self._real_time is None else min(room, fps / 2)), _LEAST_ROOM)
        backlog = self._backlog = Backlog[Picture](1 / float(fps), room, real_time=self._real_time)
        thins, last_slot = fps < 0.95 * native.fps, None
        for number, frame in enumerate(normalizer.filtered(chain([first], frames))):
            stamp_s = number / float(native.fps) if frame.time is None else frame.time
            if thins and last_slot == (last_slot := math.floor(stamp_s * fps + 0.001)):
                continue
            picture = normalizer.picture(frame, *size, scaler)
            with self._change:
                backlog.add(time.monotonic(), stamp_s, picture)
                if not self._opened.is_set():
                    self.first = picture
                    self._opened.set()
                self._change.notify_all()
                self._change.wait_for(lambda: backlog.wants_more or self._closed)
            if self._closed:
                return


def _decoded(container: InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
    def decode(packet: Any) -> Iterator[av.VideoFrame]:
        with suppress(FFmpegError):  # as until a stream's first key frame
            yield from stream.codec_context.decode(packet)

    try:
        for packet in container.demux(stream):
            yield from decode(packet)
    except FFmpegError:
        yield from decode(None)
        raise


def _widen(pipe: int) -> None:
    """Or a large frame takes dozens of turns between the two processes."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
