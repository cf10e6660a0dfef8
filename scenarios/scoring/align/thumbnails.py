"""Small copies of a video's frames, kept on disk so that memory stays flat."""

from collections.abc import Iterable
from functools import lru_cache
from typing import BinaryIO

import cv2
import numpy as np

from ....common.picture import Floats, Plane

BANDS = 4  # across the picture. Lost slices spoil some and leave the others telling

_SIZE, _FIRST_SIZE, _SKETCH = (64, 48), (256, 192), (8, 4)
_BYTES = 4 * _SIZE[0] * _SIZE[1]
_FLAT = 1.0  # variance; coding noise on a blank picture stays below it
_STANDING = 0.25  # mean squared change; above a coded slate's, below a talking head's


def thumbnail(luma: Plane) -> Floats:
    """In fractions of a grey level, since a nearly still video differs by no more."""
    if luma.size > 2 * _FIRST_SIZE[0] * _FIRST_SIZE[1]:
        luma = np.asarray(cv2.resize(luma, _FIRST_SIZE, interpolation=cv2.INTER_AREA), np.uint8)
    return np.asarray(
        cv2.resize(luma.astype(np.float32), _SIZE, interpolation=cv2.INTER_AREA), np.float32
    )


def band_errors(candidates: Floats, picture: Floats) -> Floats:
    """Mean squared errors, by candidate and band."""
    difference = (candidates - picture).reshape(len(candidates), BANDS, -1)
    return np.einsum("cbp,cbp->cb", difference, difference) / difference.shape[2]


class Thumbnails:
    def __init__(self, file: BinaryIO, lumas: Iterable[Plane]) -> None:
        self._file, sketches, changes, before = file, bytearray(), list[float](), None
        for each in map(thumbnail, lumas):
            file.write(each.tobytes())
            sketches += cv2.resize(each, _SKETCH, interpolation=cv2.INTER_AREA).tobytes()
            changes.append(
                np.inf if before is None else cv2.norm(each, before, cv2.NORM_L2SQR) / each.size
            )
            before = each
        self.changes = np.array(changes)  # mean squared, from the frame before
        self.sketches = np.frombuffer(sketches, np.float32).reshape(
            -1, _SKETCH[0] * _SKETCH[1]
        )  # for searching far
        self.get = lru_cache(maxsize=256)(self._read)

    def __len__(self) -> int:
        return len(self.changes)

    def is_flat(self, frame: int) -> bool:
        """Of one colour."""
        return bool(self.get(frame).var() < _FLAT)

    def stands(self, frame: int) -> bool:
        """The frame before or after is the same picture."""
        return bool(self.changes[frame : frame + 2].min() < _STANDING)

    def error(self, frame: int, picture: Floats) -> float:
        """Mean squared."""
        return cv2.norm(self.get(frame), picture, cv2.NORM_L2SQR) / picture.size

    def _read(self, frame: int) -> Floats:
        self._file.seek(frame * _BYTES)
        return np.frombuffer(self._file.read(_BYTES), np.float32).reshape(_SIZE[::-1])
