"""Small copies of a video's frames, kept on disk so that memory stays flat."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import BinaryIO

import cv2
import numpy as np

from ...common.picture import Floats, Plane

BANDS = 4  # across the picture. Lost slices damage some and leave the others telling
# Mean squared errors between thumbnails.
EXACT = 1e-4  # as good as none
FAULTLESS = 0.05  # what light coding leaves

_WIDTH = 64  # smaller averages small motion away, and larger makes each comparison slower
_HEIGHT = 48
_BYTES = 4 * _WIDTH * _HEIGHT  # in float32
# A large picture is first halved in whole numbers, which is far quicker. With fewer pixels left,
# their rounding would not average out.
_LEAST_HALVED_PIXELS = 16 * _WIDTH * _HEIGHT
_SKETCH_WIDTH = 8  # every frame's sketch stays in memory, and a far look reads thousands
_SKETCH_HEIGHT = 4
_CACHED = 256  # thumbnails, or 3 MB; more than the beam's candidates for one frame
_FLAT = 1.0  # variance; coding noise on a blank picture stays below it
_STANDING = 0.25  # mean squared change; above a coded slate's, below a talking head's


def thumbnail(luma: Plane) -> Floats:
    """Shrink a picture. The result keeps fractions of a grey level, since a nearly still video
    differs by no more."""
    while luma.size >= 4 * _LEAST_HALVED_PIXELS and min(luma.shape) > 1:
        height, width = luma.shape[0] // 2, luma.shape[1] // 2
        luma = np.asarray(_shrunk(luma[: 2 * height, : 2 * width], width, height), np.uint8)
    return np.asarray(_shrunk(luma.astype(np.float32), _WIDTH, _HEIGHT), np.float32)


def _shrunk(plane: np.ndarray, width: int, height: int) -> np.ndarray:
    return cv2.resize(plane, (width, height), interpolation=cv2.INTER_AREA)


def band_errors(candidates: Floats, picture: Floats) -> Floats:
    """Mean squared errors, by candidate and band."""
    difference = (candidates - picture).reshape(len(candidates), BANDS, -1)
    return np.einsum("cbp,cbp->cb", difference, difference) / difference.shape[2]


class Thumbnails:
    """Holds one video's thumbnails, by frame number. All of alignment compares these, and never the
    pictures."""

    def __init__(self, file: BinaryIO, lumas: Iterable[Plane] = ()) -> None:
        self._file = file
        self._sketches = bytearray()
        self._changes: list[float] = []
        self.get = lru_cache(maxsize=_CACHED)(self._read)
        for luma in lumas:
            self.add(luma)

    def add(self, luma: Plane) -> None:
        """Add the next frame. All must be there before `changes` or `sketches` is first read."""
        small = thumbnail(luma)
        self._file.seek(len(self) * _BYTES)
        self._file.write(small.tobytes())
        self._sketches += _shrunk(small, _SKETCH_WIDTH, _SKETCH_HEIGHT).tobytes()
        self._changes.append(self.error(len(self) - 1, small) if self._changes else np.inf)

    @cached_property
    def changes(self) -> Floats:
        """Each frame's mean squared change from the frame before."""
        return np.array(self._changes)

    @cached_property
    def sketches(self) -> Floats:
        """A few samples of each frame, for searching far."""
        samples = np.frombuffer(self._sketches, np.float32)
        return samples.reshape(-1, _SKETCH_WIDTH * _SKETCH_HEIGHT)

    def __len__(self) -> int:
        return len(self._changes)

    def is_flat(self, frame: int) -> bool:
        """Return whether the frame is of one colour."""
        return bool(self.get(frame).var() < _FLAT)

    def stands(self, frame: int) -> bool:
        """Return whether the frame before or after is the same picture."""
        return bool(self.changes[frame : frame + 2].min() < _STANDING)

    def error(self, frame: int, picture: Floats) -> float:
        """Return the mean squared error between a frame and another thumbnail."""
        return cv2.norm(self.get(frame), picture, cv2.NORM_L2SQR) / picture.size

    def _read(self, frame: int) -> Floats:
        self._file.seek(frame * _BYTES)
        return np.frombuffer(self._file.read(_BYTES), np.float32).reshape(_HEIGHT, _WIDTH)
