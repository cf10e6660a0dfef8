"""Any video that PyAV reads, as 8-bit 4:2:0 pictures at an even rate, a frame at a time."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from fractions import Fraction
from itertools import chain, islice
from typing import Any

import av
from av.container import InputContainer
from av.error import FFmpegError
from av.stream import Disposition
from av.video.reformatter import VideoReformatter

from ...common.errors import BadInput, BadSetting
from ...common.limits import check_size
from ...common.picture import Picture, VideoFormat
from ...common.settings.scenario import SourceSettings
from . import cadence
from .normalize import Normalizer
from .samples import locate

_MAX_FILE_BYTES = 200 * 10**9
_MIN_PACKETS_SCANNED = 1000
# PyAV 18 refuses a file whose tags are not UTF-8 unless told otherwise; 19 has no such option.
OPEN_OPTIONS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__ < "19" else {}


class VideoFile:
    """Opens a file's video, and notes whether it proves damaged. `Clip` and `CodedFile` read
    through it."""

    def __init__(self, settings: SourceSettings) -> None:
        self.name, self._path = settings.path, locate(settings.path)
        if self._path.stat().st_size > _MAX_FILE_BYTES:
            raise BadInput(f"{self.name}: is over the limit of 200 GB; cut a part out of it")
        self.is_raw = self._path.suffix.lower() == ".yuv"
        self._how = self._raw(settings) if self.is_raw else {}
        self.damaged = False

    @contextmanager
    def open(self) -> Generator[tuple[InputContainer, av.VideoStream]]:
        try:
            # The protocol is named, so that a colon in a file name never becomes a URL.
            container = av.open(f"file:{self._path}", "r", **OPEN_OPTIONS, **self._how)
        except FFmpegError as error:
            cut = "; it may be cut short" if self._path.suffix.lower() in (".mp4", ".mov") else ""
            raise BadInput(f"{self.name}: cannot be read as video: {error.strerror}{cut}") from None
        with closing(container):
            yield container, video_in(container, self.name)

    def decode(self, container: InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
        flush = av.Packet()
        flush.time_base = stream.time_base or Fraction(1)
        for packet in chain(self.packets(container, stream), [flush]):
            try:
                yield from stream.codec_context.decode(packet)
            except FFmpegError:
                self.damaged = True

    def packets(self, container: InputContainer, stream: av.VideoStream) -> Iterator[Any]:
        """Yield the packets, as far as the file can be read."""
        try:
            for packet in container.demux(stream):
                self.damaged |= packet.is_corrupt
                if packet.size:
                    yield packet
        except FFmpegError:
            self.damaged = True

    def _raw(self, settings: SourceSettings) -> dict[str, Any]:
        """Return FFmpeg's options for raw video. A .yuv file says nothing of itself, so the keys
        that change other clips describe it."""
        if not (size := settings.width_and_height):
            raise BadInput(f"{self.name}: raw video needs its size, such as source.size=352x288")
        try:
            planes = av.VideoFrame(*size, settings.pixel_format).format.components
        except ValueError:
            raise BadSetting(
                "source.pixel_format", "is unknown; use a name such as yuv420p"
            ) from None
        frame_bytes = sum(part.width * part.height * -(-part.bits // 8) for part in planes)
        if self._path.stat().st_size % frame_bytes:
            raise BadInput(
                f"{self.name}: is not a whole number of {settings.size} {settings.pixel_format} "
                "frames; check source.size and source.pixel_format"
            )
        options = {"video_size": settings.size, "pixel_format": settings.pixel_format}
        return {"format": "rawvideo", "options": options | {"framerate": str(settings.fps or 30)}}


class Clip:
    """A video file as a `Source`. Each iteration opens and decodes it anew."""

    def __init__(self, settings: SourceSettings) -> None:
        self._file = VideoFile(settings)
        self._name, self._limit = settings.path, settings.frames

        with self._file.open() as (container, stream):
            if not settings.size:
                check_size(stream.codec_context.width, stream.codec_context.height, self._name)
            first = next(self._file.decode(container, stream), None)
            if first is None:
                raise BadInput(f"{self._name}: no frame of its video can be decoded")
            self._normalizer = Normalizer(first)
            size, aspect = shape_of(first, stream, self._normalizer, settings)
        check_size(*size, self._name)

        wanted = Fraction(settings.fps).limit_denominator(1001) if settings.fps else None
        self._native, packets = self._scan(wanted)
        fps = wanted or self._native.fps
        self._resample = fps != self._native.fps or self._native.seconds is not None
        self._notes = list(self._normalizer.notes)
        if self._native.note and not wanted:
            self._notes.append(self._native.note)
        self.format = VideoFormat(*size, fps, self._normalizer.matrix, aspect=aspect)
        count = max(1, round((self._native.seconds or packets / self._native.fps) * fps))
        self.expected_frames = min(count, self._limit or count)

    @property
    def notes(self) -> list[str]:
        damage = "The source file is damaged or cut short; what could be decoded was used."
        return [*self._notes, damage] if self._file.damaged else list(self._notes)

    def __iter__(self) -> Iterator[Picture]:
        scaler, video = VideoReformatter(), self.format
        with self._file.open() as (container, stream):
            frames: Iterable[av.VideoFrame] = self._normalizer.filtered(
                self._file.decode(container, stream)
            )
            if self._resample:
                frames = cadence.resampled(frames, self._native, video.fps)
            for frame in islice(frames, self._limit):
                yield self._normalizer.picture(frame, video.width, video.height, scaler)

    def timed(self, like: VideoFormat) -> Iterator[tuple[float | None, Picture]]:
        """Yield each stored frame, with its time if that is believable, in the size and matrix of
        `like`."""
        scaler, size = VideoReformatter(), (like.width, like.height)
        stamped = self._native.trusts_timestamps and not self._file.is_raw
        with self._file.open() as (container, stream):
            for frame in self._normalizer.filtered(self._file.decode(container, stream)):
                seconds = frame.time if stamped and frame.pts is not None else None
                yield seconds, self._normalizer.picture(frame, *size, scaler, like.matrix)

    def _scan(self, wanted_fps: Fraction | None) -> tuple[cadence.Cadence, int]:
        """Find the cadence and count the frames, without decoding and only as far as needed."""
        with self._file.open() as (container, stream):
            stated = stated_rates(stream)
            scale = max(stated, default=1) / (wanted_fps or min(stated, default=1))
            enough = self._limit and max(math.ceil(self._limit * scale), _MIN_PACKETS_SCANNED)
            shown = (p for p in self._file.packets(container, stream) if not p.is_discard)
            stamps = [packet.pts for packet in islice(shown, enough)]
            tick = float(_fraction(stream.time_base) or 0)
        seconds = [] if None in stamps else [pts * tick for pts in stamps]
        return cadence.find(stated, seconds), len(stamps)


def video_in(container: InputContainer, name: str) -> av.VideoStream:
    videos = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not videos:
        but = ", only cover art" if container.streams.video else ""
        raise BadInput(f"{name}: has no video stream{but}")
    if not videos[0].codec_context:
        raise BadInput(f"{name}: FFmpeg has no decoder for its video")
    # One thread: FFmpeg's threads conceal a damaged file differently from run to run.
    videos[0].codec_context.thread_count = 1
    return videos[0]


def shape_of(
    first: av.VideoFrame, stream: av.VideoStream, normalizer: Normalizer, settings: SourceSettings
) -> tuple[tuple[int, int], Fraction]:
    """Return the pictures' width and height, and their pixels' aspect ratio."""
    size, aspect = (first.width, first.height), aspect_of(stream)
    if settings.width_and_height:
        return settings.width_and_height, Fraction(1)
    if normalizer.transposed:
        size, aspect = (first.height, first.width), 1 / aspect
    return size, aspect.limit_denominator(200)


def codec_of(stream: av.VideoStream) -> str:
    """Return our name for a stream's codec, which is FFmpeg's but for H.265."""
    return stream.codec_context.codec.canonical_name.replace("hevc", "h265")


def lossy_codec_of(stream: av.VideoStream) -> str | None:
    return codec_of(stream) if stream.codec_context.codec.lossy else None


def aspect_of(stream: av.VideoStream) -> Fraction:
    return (_fraction(stream.sample_aspect_ratio) or Fraction(1)).limit_denominator(200)


def stated_rates(stream: av.VideoStream) -> list[Fraction]:
    """Return the frame rates that a stream's header gives, the best first."""
    return list(filter(None, map(_fraction, (stream.guessed_rate, stream.average_rate))))


def _fraction(ratio: Any) -> Fraction | None:
    """Convert one of PyAV's ratios. PyAV 18 gives a Fraction, and 19 a type of its own that lacks
    most of its methods."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None
