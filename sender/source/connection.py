"""One opening of a live source: a pipe, a device or an address, and the packets that it gives."""

import os
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.error import FFmpegError, InvalidDataError

from ...common.errors import BadInput
from ...common.passwords import is_left_out
from ...common.settings import live
from ...common.settings.scenario import SourceSettings
from ...common.text import check_links
from .clip import OPEN_OPTIONS, video_in

_PIPE_BYTES = 1 << 20
_READ_TIMEOUT_S = 10.0  # longer than a stall, so that it is told as one
_RETRY_S = 0.002  # a small part of a frame's time, even at 120 fps
_TRAILER_BYTES = 256  # hold multipart JPEG's last boundary, which FFmpeg takes for bad data
_LENGTH_SLACK_S = 0.5  # a stated length also covers the sound and the last frame
_ANALYSIS = {"analyzeduration": "1000000"}  # microseconds; FFmpeg's own 5 s delay the start
# To be sure of small JPEGs, FFmpeg would read 1 MB, which can take a minute.
_QUICK_PROBE = {"formatprobesize": "32768"}
# FFmpeg makes these formats' timestamps up, at 25 fps or the rate in the codec's header.
_BARE = ("h264", "hevc", "vvc", "mjpeg", "mpjpeg", "m4v", "mpegvideo", "obu", "av1", "image2pipe")


class Kind(Enum):
    """What a `Connection` is to, which decides how it is paced and whether it is opened again."""

    PIPE = auto()
    REDIRECTED_FILE = auto()
    TEST_DEVICE = auto()
    DEVICE = auto()  # a camera or a screen
    SERVED = auto()


class Connection:
    """An open live source. `Live` opens one on its reader's thread, and another each time that the
    source hangs up."""

    def __init__(self, settings: SourceSettings, pipe: int | None, timeout_s: float) -> None:
        self.began_at = time.monotonic()
        self.error: OSError | FFmpegError | None = None  # that ended its packets
        self._name = live.title(settings.path)
        self._read_bytes, self._first_s, self._read_s = 0, None, 0.0
        self.kind, self._container = self._open(settings, pipe, timeout_s)
        try:
            self.stream = video_in(self._container, self._name)
        except BadInput:
            self.close()
            raise

    def close(self) -> None:
        self._container.close()

    @property
    def format_name(self) -> str:
        return self._container.format.name

    @property
    def has_timestamps(self) -> bool:
        return has_timestamps(self.format_name)

    @property
    def size(self) -> int:
        """The source's size in bytes, or 0 unless it is a file whose server states one."""
        return max(self._container.size or 0, 0)

    @property
    def seconds(self) -> float:
        """The source's length in seconds, or 0 unless it states one."""
        return max(self._container.duration or 0, 0) / av.time_base

    @property
    def is_complete(self) -> bool:
        """Whether the source gave all that it said it had. Ask once its packets have ended."""
        if self.size:
            return not self.error or self.size - self._read_bytes < _TRAILER_BYTES
        return bool(self.seconds) and abs(self.seconds - self._read_s) < _LENGTH_SLACK_S

    @property
    def ended_in_order(self) -> bool:
        last_boundary = isinstance(self.error, InvalidDataError) and self.format_name == "mpjpeg"
        return not self.error or last_boundary

    def packets(self, is_wanted: Callable[[], bool]) -> Iterator[Any]:
        """Yield packets until the source ends, fails or is no longer wanted. It waits for a camera
        that has no frame ready."""
        while is_wanted():
            try:
                for packet in self._container.demux(self.stream):
                    if packet.size:
                        self._note_progress(packet)
                        yield packet
                return
            except BlockingIOError:
                time.sleep(_RETRY_S)
            except (FFmpegError, OSError) as error:
                self.error = error
                return

    def decoded(self, packets: Iterable[Any]) -> Iterator[av.VideoFrame]:
        for packet in packets:
            yield from self._decode(packet)
        flush = av.Packet()
        if self.stream.time_base:
            flush.time_base = self.stream.time_base
        yield from self._decode(flush)

    def _decode(self, packet: Any) -> Iterator[av.VideoFrame]:
        with suppress(FFmpegError):  # as until a stream's first key frame
            yield from self.stream.codec_context.decode(packet)

    def _note_progress(self, packet: Any) -> None:
        if packet.pos is None:
            self._read_bytes += packet.size
        else:
            self._read_bytes = packet.pos + packet.size
        if (stamp_s := seconds_of(packet)) is not None:
            self._first_s = stamp_s if self._first_s is None else self._first_s
            self._read_s = stamp_s - self._first_s

    def _open(
        self, settings: SourceSettings, pipe: int | None, timeout_s: float
    ) -> tuple[Kind, InputContainer]:
        path = settings.path
        if pipe is not None:
            return self._open_pipe(pipe)
        if not live.is_named(path):
            if stat.S_ISFIFO(os.stat(path).st_mode):  # noqa: PTH116
                return self._open_pipe(os.open(path, os.O_RDONLY))
            return self._open_device("v4l2", path, settings)
        device, _, place = path.partition(":")
        if device.lower() in live.DEVICES:
            return self._open_device(device.lower(), place, settings)
        if is_left_out(path):
            problem = "its path or password was left out, as it may be a secret"
            raise BadInput(f"{self._name}: {problem}; give source.path again")
        options, timeouts = _ANALYSIS | {"rtsp_flags": "prefer_tcp"}, (timeout_s, _READ_TIMEOUT_S)
        return Kind.SERVED, av.open(path, "r", options=options, timeout=timeouts, **OPEN_OPTIONS)

    def _open_pipe(self, pipe: int) -> tuple[Kind, InputContainer]:
        if os.isatty(pipe):
            raise BadInput(
                f"{self._name} is a terminal; pipe a video in, as in: "
                "ffmpeg -re -i clip.mp4 -f yuv4mpegpipe - | framemend ..."
            )
        kind = Kind.REDIRECTED_FILE if stat.S_ISREG(os.fstat(pipe).st_mode) else Kind.PIPE
        _widen(pipe)
        url = f"pipe:{pipe}"
        if kind is Kind.PIPE:
            with suppress(InvalidDataError):  # as for H.264 that is joined between key frames
                return kind, av.open(url, "r", options=_ANALYSIS | _QUICK_PROBE, **OPEN_OPTIONS)
        return kind, av.open(url, "r", options=dict(_ANALYSIS), **OPEN_OPTIONS)

    def _open_device(
        self, device: str, place: str, settings: SourceSettings
    ) -> tuple[Kind, InputContainer]:
        if not any(device in names.split(",") for names in av.formats_available):
            raise BadInput(f"{self._name}: this system's FFmpeg has no {device} device")
        if device == "lavfi":
            return Kind.TEST_DEVICE, av.open(place, "r", format=device, **OPEN_OPTIONS)
        if device == "v4l2":
            check_links(Path(place))
        options = {"framerate": str(settings.fps or 30)}
        if device in live.CAMERAS and settings.size:
            options["video_size"] = settings.size
        return Kind.DEVICE, av.open(place, "r", format=device, options=options, **OPEN_OPTIONS)


def has_timestamps(format_name: str) -> bool:
    return not (format_name in _BARE or format_name.endswith("_pipe"))


def seconds_of(packet: Any) -> float | None:
    if packet.pts is None or not (base := packet.time_base):
        return None
    return packet.pts * base.numerator / base.denominator


def _widen(pipe: int) -> None:
    """Enlarge a pipe's buffer, or a large frame takes dozens of turns between two processes."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
