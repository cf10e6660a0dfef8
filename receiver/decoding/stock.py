"""For a third-party stream that rules out closed-loop concealment: FFmpeg's decoder as it comes."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import count

import av
import numpy as np
from av.error import FFmpegError
from av.video.reformatter import VideoReformatter

from ...common.convert import to_yuv420
from ...common.picture import Picture
from ...common.wire import h264, rtp
from ..interface import AccessUnit, Opened
from .reconstructor import Shown


class StockDecoder:
    """FFmpeg conceals and reorders, and a frame that it does not give repeats the last."""

    def __init__(self, stream: Opened, first_frame: int) -> None:
        self._video, self._fps, self._frames = stream.video, stream.session.fps, count(first_frame)
        self._codec, self._scaler = av.CodecContext.create("h264", "r"), VideoReformatter()
        self._codec.thread_count = 1  # threads would switch FFmpeg's concealment off
        self._codec.options = {"flags": "+output_corrupt", "flags2": "+showall"}
        self._unsent = list(stream.session.parameter_sets)
        self._about: dict[int, tuple[float, bool]] = {}  # lost share and intactness, by timestamp
        self._spoilt = True
        self._lost = self._filled = 0  # packets that went missing, and frames put in their place
        self._last: tuple[int, Picture] | None = None

    def add(self, unit: AccessUnit, key: bool) -> Iterator[Shown]:
        self._lost += unit.lost_before + bool(unit.lost_share)
        self._spoilt = not key and (self._spoilt or bool(unit.lost_before or unit.lost_share))
        self._unsent = [*self._unsent[-64:], *unit.nals]
        if unit.lost_share < 1:
            self._about[unit.timestamp] = unit.lost_share, not self._spoilt
            if len(self._about) > 64:
                del self._about[next(iter(self._about))]
            packet, self._unsent = av.Packet(h264.join_annex_b(self._unsent)), []
            packet.pts = unit.timestamp
            yield from self.decode(packet)

    def decode(self, packet: av.Packet | None) -> Iterator[Shown]:
        """None flushes the decoder."""
        video, frames = self._video, []
        with suppress(FFmpegError):
            frames = self._codec.decode(packet)
        for frame in frames:
            timestamp, nowhere = frame.pts or 0, np.zeros(video.macroblocks, np.bool_)
            if self._last and self._lost:  # with no loss, a gap is the source's own
                if timestamp <= self._last[0]:
                    continue
                gap = rtp.frames_between(self._last[0], timestamp, self._fps)
                for _ in range(min(gap, self._lost - self._filled)):
                    self._filled += 1
                    yield Shown(next(self._frames), self._last[1], 1.0, False, ~nowhere)
            picture = to_yuv420(frame, video.width, video.height, self._scaler, keep_range=True)
            self._last, about = (
                (timestamp, picture.copy()),
                self._about.pop(timestamp, (0.0, False)),
            )
            yield Shown(next(self._frames), self._last[1], *about, nowhere)
