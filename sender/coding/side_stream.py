"""The side stream: the video again at half size and top priority, within a share of the bytes."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ...common.codecs.base import Slice
from ...common.picture import Picture, VideoFormat
from ...common.settings.encoding import Encoding
from ...common.settings.scenario import SenderSettings
from ..interface import Cost
from .encoder import MAX_QP, MIN_QP, Encoder
from .schedule import Schedule

# Its quantiser is the main stream's plus an offset.
_FIRST_OFFSET = 6.0  # less overspends in the first frames; more starts with a poor copy
_MIN_OFFSET = -6.0  # less spends bytes on detail that half the size cannot show
_MAX_OFFSET = 24.0  # more leaves no picture worth showing; less overspends a small share
_OFFSET_GAIN = 0.5  # at each frame, for twice the share: more oscillates, less settles slowly
_BYTES_KEEP = 0.9  # of the byte counts, at each frame: less jumps at key frames, more lags


class SideStreamFrame(NamedTuple):
    """One coded frame of the side stream, which `Coder` adds to its `CodedFrame`."""

    slices: Sequence[Slice] = ()
    key: bool = False


class SideStreamCoder:
    """Holds the side stream's encoder and quantiser. `Coder` gives it each picture it codes."""

    def __init__(
        self, settings: SenderSettings, video: VideoFormat, slice_bytes: int, encoding: Encoding
    ) -> None:
        self._video = video.halved()
        self._encoder = Encoder(self._video, slice_bytes, encoding=encoding)
        self.parameter_sets = self._encoder.parameter_sets
        self._schedule = Schedule(descriptions=1, gop=settings.gop)
        self._share = settings.side_share
        self._offset = _FIRST_OFFSET
        self._own_bytes = 0.0  # of late
        self._all_bytes = 0.0

    def code(
        self, frame: int, picture: Picture, main_qp: int, last: Cost | None
    ) -> SideStreamFrame:
        if last:
            own_bytes, all_bytes = last.side_stream, last.with_side_stream
            self._balance(own_bytes, all_bytes)
        key = self._schedule.role(frame).key
        qp = min(max(round(main_qp + self._offset), MIN_QP), MAX_QP)
        return SideStreamFrame(self._encoder.encode(self._halved(picture), qp=qp, key=key), key)

    def _halved(self, picture: Picture) -> Picture:
        large = picture.padded(2 * self._video.width, 2 * self._video.height)
        small = (
            cv2.resize(p, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for p in large.planes
        )
        return Picture(tuple(np.asarray(plane, np.uint8) for plane in small))

    def _balance(self, own_bytes: int, all_bytes: int) -> None:
        """Move the quantiser towards the share, given the bytes that a frame took."""
        self._own_bytes = _BYTES_KEEP * self._own_bytes + own_bytes
        self._all_bytes = _BYTES_KEEP * self._all_bytes + all_bytes
        doublings = float(np.log2(self._own_bytes / (self._share * self._all_bytes)))
        self._offset = min(max(self._offset + _OFFSET_GAIN * doublings, _MIN_OFFSET), _MAX_OFFSET)
