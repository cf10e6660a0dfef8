"""Two ways from a foreign stream's access units to pictures: ours, and FFmpeg's own.

A foreign slice does not say where it ends, so there is no exact loss map. A frame that lost some
slices is therefore always FFmpeg's to conceal, since only the decoder knows what is missing.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import av
import numpy as np
from av.error import FFmpegError
from av.video.reformatter import VideoReformatter

from ...common.codecs.base import Piece
from ...common.convert import to_yuv420
from ...common.picture import Picture, VideoFormat
from ...common.settings import Scenario
from ...common.wire import h264, rtp
from ...common.wire.messages import Session
from ..mender import Mender, Shown
from ..reorder import ReorderBuffer
from .depacketizer import Unit

_LOOK_AHEAD = 3  # frames
_MAX_GAP_S = 30


def new_decoder() -> av.VideoCodecContext:
    codec = av.CodecContext.create("h264", "r")
    codec.thread_count = 1  # threads would switch FFmpeg's concealment off
    codec.options = {"flags": "+output_corrupt", "flags2": "+showall"}
    return codec


def decode(
    codec: av.VideoCodecContext, nals: Sequence[bytes] | None, pts: int = 0
) -> list[av.VideoFrame]:
    """None flushes the decoder."""
    packet = None
    if nals is not None:
        packet = av.Packet(h264.join_annex_b(nals))
        packet.pts = pts
    try:
        return codec.decode(packet)
    except FFmpegError:
        return []


def _frames_between(earlier: int, later: int, fps: Fraction) -> int:
    return max(round(min((later - earlier) / rtp.CLOCK_HZ, _MAX_GAP_S) * fps) - 1, 0)


def _lost_share(unit: Unit) -> float:
    """By packets, for want of a loss map."""
    missing = max(unit.lost_within, unit.cut_short)
    return missing / (missing + unit.packets) if unit.slices else 1.0


class Mending:
    """For a stream that is shown in coding order: lost frames are concealed in closed loop."""

    def __init__(self, scenario: Scenario, session: Session, video: VideoFormat) -> None:
        self._video = video
        self._buffer = ReorderBuffer(video.macroblocks)
        self._mender = Mender(scenario, session, video, self._buffer, None)
        self._shares: dict[int, float] = {}
        self._filed = self._shown = 0
        self._timestamp: int | None = None
        self._unplaced_loss = 0
        self._spoilt = False

    def add(self, unit: Unit) -> Iterator[Shown]:
        self._unplaced_loss += unit.lost_before
        if not unit.slices and unit.whole:  # parameter sets or SEI by themselves
            return
        if self._timestamp is not None:
            missing = _frames_between(self._timestamp, unit.timestamp, self._video.fps)
            self._filed += min(missing, self._unplaced_loss)
        self._timestamp, self._unplaced_loss = unit.timestamp, 0
        if slices := unit.slices:
            key = unit.whole and h264.nal_type(slices[0]) == h264.IDR_SLICE
            self._buffer.put(self._filed, [Piece(n, 0, nal) for n, nal in enumerate(slices)], key)
        self._shares[self._filed] = _lost_share(unit)
        self._filed += 1
        yield from self._show(self._filed - _LOOK_AHEAD)

    def flush(self) -> Iterator[Shown]:
        return self._show(self._filed)

    def _show(self, until: int) -> Iterator[Shown]:
        while self._shown < until:
            key, share = self._buffer.get(self._shown).key, self._shares.pop(self._shown, 1.0)
            shown = self._mender.show(self._shown)
            self._shown += 1
            self._spoilt = share > 0 or (self._spoilt and not key)
            yield shown._replace(lost_share=share, intact=shown.intact and not self._spoilt)


class Stock:
    """For any stream: FFmpeg conceals, and a frame that it does not give repeats the last."""

    def __init__(self, video: VideoFormat, parameter_sets: Sequence[bytes]) -> None:
        self._video = video
        self._codec, self._scaler = new_decoder(), VideoReformatter()
        self._unsent = list(parameter_sets)
        self._about: dict[int, tuple[float, bool]] = {}  # lost share and intactness, by timestamp
        self._spoilt = True
        self._lost = self._filled = 0  # packets that went missing, and frames put in their place
        self._last: tuple[int, Picture] | None = None

    def add(self, unit: Unit) -> Iterator[Shown]:
        slices = unit.slices
        self._lost += unit.lost_before + (not unit.whole)
        is_key = bool(slices) and h264.nal_type(slices[0]) == h264.IDR_SLICE
        self._spoilt = not unit.whole or (not is_key and (self._spoilt or unit.lost_before > 0))
        if not slices:
            self._unsent = [*self._unsent, *unit.nals][-64:]
            return
        self._about[unit.timestamp] = _lost_share(unit), not self._spoilt
        if len(self._about) > 64:
            del self._about[next(iter(self._about))]
        nals, self._unsent = [*self._unsent, *unit.nals], []
        yield from self._show(decode(self._codec, nals, unit.timestamp))

    def flush(self) -> Iterator[Shown]:
        return self._show(decode(self._codec, None))

    def _show(self, frames: Sequence[av.VideoFrame]) -> Iterator[Shown]:
        video = self._video
        for frame in frames:
            timestamp, nowhere = frame.pts or 0, np.zeros(video.macroblocks, np.bool_)
            if self._last and self._lost:  # with no loss, a gap is the source's own
                if timestamp <= self._last[0]:
                    continue
                gap = _frames_between(self._last[0], timestamp, video.fps)
                for _ in range(min(gap, self._lost - self._filled)):
                    self._filled += 1
                    yield Shown(0, self._last[1], 1.0, False, None, False, ~nowhere)
            picture = to_yuv420(
                frame, video.width, video.height, self._scaler, keep_range=True
            ).copy()
            self._last = timestamp, picture
            yield Shown(0, picture, *self._about.pop(timestamp, (0.0, False)), None, False, nowhere)
