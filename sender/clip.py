"""Any video that PyAV reads, as upright 8-bit 4:2:0 pictures, a frame at a time."""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from fractions import Fraction
from itertools import islice
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.error import FFmpegError
from av.stream import Disposition
from av.video.reformatter import VideoReformatter

from ..common.convert import to_yuv420
from ..common.errors import BadInput
from ..common.keys import MAX_PIXELS, MAX_SIDE
from ..common.picture import Picture, VideoFormat
from ..common.settings import SourceSettings
from .samples import locate

_FALLBACK_FPS = Fraction(25)
BT601 = 6
# PyAV 18 refuses a file whose tags are not UTF-8 unless told otherwise; 19 has no such option.
_OPEN_OPTIONS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__ < "19" else {}


class Clip:
    def __init__(self, settings: SourceSettings) -> None:
        self._name = settings.path
        self._path = locate(settings.path)
        self._limit = settings.frames
        self.unreadable_packets = 0

        with self._open() as (container, stream):
            self._native_fps = _frame_rate(stream)
            first = next(self._decode(container, stream), None)
        if first is None:
            raise BadInput(f"{self._name}: no frame of its video can be decoded")
        self._turns = round(first.rotation / 90) % 4
        width, height = first.width, first.height
        if self._turns % 2:
            width, height = height, width
        width, height = settings.width_and_height or (width, height)
        if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
            raise BadInput(f"{self._name}: {width}x{height} is too large; set source.size")
        self._resample = settings.fps is not None
        fps = Fraction(settings.fps).limit_denominator(1001) if settings.fps else self._native_fps
        is_rgb = first.format.is_rgb or first.format.has_palette
        self.format = VideoFormat(width, height, fps, BT601 if is_rgb else first.colorspace)
        self.expected_frames = self._count_frames()

    def __iter__(self) -> Iterator[Picture]:
        scaler = VideoReformatter()
        with self._open() as (container, stream):
            frames: Iterable[av.VideoFrame] = self._decode(container, stream)
            if self._resample:
                frames = _resampled(frames, self._native_fps, self.format.fps)
            for frame in islice(frames, self._limit):
                yield self._convert(frame, scaler)

    @contextmanager
    def _open(self) -> Iterator[tuple[InputContainer, av.VideoStream]]:
        try:
            # The protocol is named, so that a colon in a file name never becomes a URL.
            container = av.open(f"file:{self._path}", **_OPEN_OPTIONS)
        except FFmpegError as error:
            raise BadInput(f"{self._name}: cannot be read as video: {error.strerror}") from None
        with closing(container):
            videos = [
                stream
                for stream in container.streams.video
                if not stream.disposition & Disposition.attached_pic
            ]
            if not videos:
                raise BadInput(f"{self._name}: has no video stream")
            if not videos[0].codec_context:
                raise BadInput(f"{self._name}: FFmpeg has no decoder for its video")
            # One thread: FFmpeg's threads conceal a damaged file differently from run to run.
            videos[0].codec_context.thread_count = 1
            yield container, videos[0]

    def _decode(self, container: InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
        self.unreadable_packets = 0
        for packet in self._packets(container, stream):
            try:
                yield from stream.codec_context.decode(packet)
            except FFmpegError:
                self.unreadable_packets += 1

    def _packets(self, container: InputContainer, stream: av.VideoStream) -> Iterator[Any]:
        """Ends with None, which flushes a decoder, even where the file is cut short."""
        try:
            yield from (packet for packet in container.demux(stream) if packet.size)
        except FFmpegError:
            self.unreadable_packets += 1
        yield None

    def _count_frames(self) -> int:
        """Close to the true count, without decoding. Headers often have none, or a false one."""
        scale = self.format.fps / self._native_fps
        enough = math.ceil(self._limit / scale) if self._limit else None
        with self._open() as (container, stream):
            shown = (p for p in self._packets(container, stream) if p and not p.is_discard)
            count = max(1, round(sum(1 for _ in islice(shown, enough)) * scale))
        return min(count, self._limit or count)

    def _convert(self, frame: av.VideoFrame, scaler: VideoReformatter) -> Picture:
        width, height = self.format.width, self.format.height
        if self._turns % 2:
            width, height = height, width
        planes = to_yuv420(frame, width, height, scaler).planes
        return Picture(
            tuple(np.rot90(p, self._turns).copy() for p in planes) if self._turns else planes
        )


def _frame_rate(stream: av.VideoStream) -> Fraction:
    for rate in (stream.guessed_rate, stream.average_rate):
        if rate and 0.1 <= (fps := Fraction(rate.numerator, rate.denominator)) <= 1000:
            return fps.limit_denominator(1001)
    return _FALLBACK_FPS


def _resampled(
    frames: Iterable[av.VideoFrame], native: Fraction, fps: Fraction
) -> Iterator[av.VideoFrame]:
    """Drop or repeat frames as FFmpeg's `fps` filter does: each starts at its nearest slot."""

    def slot(seconds: Fraction) -> int:
        return math.floor(seconds * fps + Fraction(1, 2))

    held, origin, seconds, filled = None, None, -1 / native, 0
    for frame in frames:
        seconds += 1 / native
        if frame.pts is not None and (base := frame.time_base):
            stamp = frame.pts * Fraction(base.numerator, base.denominator)
            origin = stamp - seconds if origin is None else origin
            seconds = stamp - origin
        while held and filled < slot(seconds):
            filled += 1
            yield held
        held = frame
    while held and filled < max(1, slot(seconds + 1 / native)):
        filled += 1
        yield held
