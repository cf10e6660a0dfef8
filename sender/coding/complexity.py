"""How hard a picture is to code, known as it is captured.

An encoder with look-ahead tells what a picture cost only when that comes out, up to a second later.
So each is first coded at half its size by x264 at its fastest, which adds a twentieth to the work.
"""

from dataclasses import replace

import cv2
import numpy as np

from ...common.picture import Picture, VideoFormat
from ...common.settings.encoding import Encoding
from ...common.settings.scenario import ONE_SLICE
from ...common.video_codecs.record import HELD_QP
from .encoder import Encoder
from .history import History

_QUICKEST = Encoding("superfast")


class ComplexityProbe:
    """Holds the small encoder. `LookaheadCoder` shows it each picture in turn."""

    def __init__(self, video: VideoFormat) -> None:
        self._size = 2 * max(video.width // 4, 1), 2 * max(video.height // 4, 1)
        small = replace(video, width=self._size[0], height=self._size[1])
        self._encoder = Encoder(small, ONE_SLICE, fixed_qp=HELD_QP, encoding=_QUICKEST)
        self._is_first = True
        self._history = History("probe", video)

    def bytes_of(self, picture: Picture) -> int:
        """Return the small picture's bytes: as a key frame for the first, and then predicted."""
        return self._history.step(self._bytes_of, picture)

    def _bytes_of(self, picture: Picture) -> int:
        width, height = self._size
        sizes = (width, height), (width // 2, height // 2), (width // 2, height // 2)
        planes = (
            np.asarray(cv2.resize(plane, size, interpolation=cv2.INTER_AREA), np.uint8)
            for plane, size in zip(picture.planes, sizes, strict=True)
        )
        slices = self._encoder.encode(Picture(tuple(planes)), qp=HELD_QP, key=self._is_first)
        self._is_first = False
        return sum(len(each.payload) for each in slices)
