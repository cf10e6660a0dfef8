"""The side stream: the video again at half size and top priority, within a share of the bytes."""

import cv2
import numpy as np

from ...common.codecs.base import Slice
from ...common.picture import Picture, VideoFormat
from ...common.settings.scenario import SenderSettings
from ..interface import Cost
from .encoder import Encoder
from .schedule import Schedule

_FIRST_OFFSET = 6.0  # above the main stream's quantiser
_MIN_OFFSET, _MAX_OFFSET = -6.0, 24.0


class SideCoder:
    def __init__(self, settings: SenderSettings, video: VideoFormat, slice_bytes: int) -> None:
        self._video = video.halved()
        self._encoder = Encoder(self._video, slice_bytes, preset=settings.preset)
        self.parameter_sets = self._encoder.parameter_sets
        self._schedule = Schedule(1, settings.gop)
        self._share = settings.side_share
        self._offset = _FIRST_OFFSET
        self._side_bytes = self._all_bytes = 0.0  # of late

    def code(
        self, frame: int, picture: Picture, main_qp: int, last: Cost | None
    ) -> tuple[list[Slice], bool]:
        """The slices, and whether they are a key frame."""
        if last:
            self._balance(*last.side_share)
        large = picture.padded(2 * self._video.width, 2 * self._video.height)
        small = (
            cv2.resize(p, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for p in large.planes
        )
        key, qp = self._schedule.role(frame).key, min(max(round(main_qp + self._offset), 1), 51)
        slices = self._encoder.encode(
            Picture(tuple(np.asarray(p, np.uint8) for p in small)), qp=qp, key=key
        )
        return slices, key

    def _balance(self, side: int, both: int) -> None:
        """Nudge the quantiser towards the share, given the bytes that a frame took."""
        self._side_bytes = 0.9 * self._side_bytes + side
        self._all_bytes = 0.9 * self._all_bytes + both
        excess = np.log2(self._side_bytes / (self._share * self._all_bytes))
        self._offset = min(max(self._offset + 0.5 * float(excess), _MIN_OFFSET), _MAX_OFFSET)
