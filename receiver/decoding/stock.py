"""For a third-party stream that rules out closed-loop concealment: FFmpeg's decoder as it comes."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import av
import numpy as np
from av.error import FFmpegError

from ...common.picture import Picture
from ...common.video_codecs import CODECS
from ...common.video_codecs.decoder import open_decoder
from ..cadence import FrameTimes
from ..interface import AccessUnit, Opened, Orientation
from .canvas import Canvas
from .reconstructor import Shown

_MAX_PENDING = 64  # frames within a decoder


class _Pending(NamedTuple):
    lost_share: float
    intact: bool
    after_loss: bool
    orientation: Orientation
    overdue: bool


class StockDecoder:
    """Holds FFmpeg's decoder for a stream that `Playback` cannot conceal. FFmpeg conceals and
    reorders, and a frame time that it leaves empty repeats the last."""

    def __init__(self, stream: Opened, first_frame: int, canvas: Canvas) -> None:
        self.hidden = 0  # frames with no time of their own
        self._canvas, self._frames = canvas, count(first_frame)
        self._times = FrameTimes(float(stream.video.fps))
        self._format = CODECS[stream.codec].payload
        self._codec = open_decoder(stream.codec)
        self._unsent = list(stream.session.parameter_sets)
        self._pending: dict[int, _Pending] = {}  # by timestamp
        self._damaged, self._reorders = True, False
        self._picture = Picture.flat(canvas.video.width, canvas.video.height)
        self._nowhere = np.zeros(stream.video.macroblocks, np.bool_)
        self._shown_until: int | None = None  # a timestamp

    def add(self, unit: AccessUnit, key: bool) -> Iterator[Shown]:
        self._reorders |= unit.timestamp < max(self._pending, default=unit.timestamp)
        self._damaged = bool(unit.lost_share) or (
            not key and (self._damaged or unit.lost_before > 0)
        )
        self._pending[unit.timestamp] = _Pending(
            unit.lost_share, not self._damaged, unit.lost_before > 0, unit.orientation, unit.overdue
        )
        self._unsent = [*self._unsent[-64:], *unit.nals]
        if unit.lost_share < 1:
            chunks, self._unsent = self._unsent, []
            for chunk in self._format.for_decoder(chunks):
                packet = av.Packet(chunk)
                packet.pts = unit.timestamp
                yield from self._decode(packet)
        if len(self._pending) > _MAX_PENDING:
            yield from self._show(min(self._pending), None)

    def finish(self) -> Iterator[Shown]:
        yield from self._decode(None)
        for timestamp in sorted(self._pending):
            yield from self._show(timestamp, None)

    def _decode(self, packet: av.Packet | None) -> Iterator[Shown]:
        frames = []
        with suppress(FFmpegError):
            frames = self._codec.decode(packet)
        for frame in frames:
            if frame.pts in self._pending:
                for undecoded in sorted(at for at in self._pending if at < (frame.pts or 0)):
                    yield from self._show(undecoded, None)
                picture = self._canvas.fit(frame, self._pending[frame.pts or 0].orientation).copy()
                yield from self._show(frame.pts or 0, picture)

    def _show(self, timestamp: int, picture: Picture | None) -> Iterator[Shown]:
        """Yield a picture, after repeats for any empty frame times before it. `picture` is None if
        the decoder made nothing of the frame."""
        lost_share, intact, after_loss, _, overdue = self._pending.pop(timestamp)
        if self._shown_until is not None and timestamp <= self._shown_until:
            return
        self._shown_until, missing = timestamp, self._times.missing_before(timestamp)
        if missing is None:
            self.hidden += 1
        for _ in range(missing or 0):
            yield self._repeat(lost=after_loss or (self._reorders and not intact), intact=intact)
        if missing is not None and picture is None:
            yield self._repeat(lost=True, intact=False)
        self._picture = picture or self._picture
        if missing is not None and picture:
            frame = next(self._frames)
            yield Shown(frame, picture, lost_share, intact, self._nowhere, stale=overdue)

    def _repeat(self, *, lost: bool, intact: bool) -> Shown:
        shown = Shown(next(self._frames), self._picture, 1.0, False, ~self._nowhere, stale=True)
        return (
            shown
            if lost
            else shown._replace(lost_share=0.0, intact=intact, lost=self._nowhere, skipped=True)
        )
