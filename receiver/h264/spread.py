"""Following damage from frame to frame along the decoder's motion vectors."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ...common.picture import MACROBLOCK, Mask

CELL = 4  # pixels a side
CLEAN = 255

Ages = NDArray[np.uint8]


class DamageAges:
    """For each cell of one description's current frame: how many of its frames ago the pixels
    that it descends from were lost. 0 is lost now, and CLEAN is never, or long ago."""

    def __init__(self, macroblocks: tuple[int, int]) -> None:
        self._side = MACROBLOCK // CELL
        self._ages = np.full([count * self._side for count in macroblocks], CLEAN, np.uint8)

    @property
    def clean(self) -> bool:
        return bool(self._ages.min() == CLEAN)

    def advance(self, lost: Mask, vectors: NDArray[Any] | None) -> Ages:
        """Blocks without a vector are intra coded, and so start clean."""
        ages = np.full_like(self._ages, CLEAN)
        if vectors is not None:
            fields = [vectors[name] for name in ("src_x", "src_y", "dst_x", "dst_y", "w", "h")]
            _inherit(self._ages, np.stack(fields, axis=1).astype(np.int32), ages)
        ages[lost.repeat(self._side, axis=0).repeat(self._side, axis=1)] = 0
        self._ages = ages
        return ages


@numba.njit(cache=True, nogil=True)
def _inherit(before: Ages, blocks: NDArray[np.int32], after: Ages) -> None:
    """FFmpeg gives each block's centre, in this frame and in the reference."""
    rows, columns = before.shape
    for src_x, src_y, dst_x, dst_y, width, height in blocks:
        down = (src_y - dst_y + CELL // 2) // CELL
        right = (src_x - dst_x + CELL // 2) // CELL
        top, left = (dst_y - height // 2) // CELL, (dst_x - width // 2) // CELL
        for y in range(max(top, 0), min(top + height // CELL, rows)):
            for x in range(max(left, 0), min(left + width // CELL, columns)):
                age = before[min(max(y + down, 0), rows - 1), min(max(x + right, 0), columns - 1)]
                after[y, x] = min(age + 1, CLEAN)


def warm_up() -> None:
    ages = np.zeros((1, 1), np.uint8)
    _inherit(ages, np.zeros((1, 6), np.int32), ages.copy())
