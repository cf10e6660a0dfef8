"""Following damage from frame to frame along the decoder's motion vectors."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ...common.picture import MACROBLOCK, Floats, Mask

CELL = 4  # pixels a side
CLEAN = 255

# For each cell of a frame: how many of its description's frames ago the pixels that it descends
# from were lost. 0 is lost now, and CLEAN is never, or long ago.
Ages = NDArray[np.uint8]
# A row for each block that has a vector: left, top, width and height in pixels, then how far
# right and down its reference lies, in quarter pixels. Intra blocks have none.
Blocks = NDArray[np.int32]

NO_BLOCKS: Blocks = np.empty((0, 6), np.int32)


def to_blocks(vectors: NDArray[Any] | None) -> Blocks:
    """Convert FFmpeg's AVMotionVector records, which give each block's centre."""
    if vectors is None:
        return NO_BLOCKS
    width, height = vectors["w"], vectors["h"]
    corner = vectors["dst_x"] - width // 2, vectors["dst_y"] - height // 2
    columns = *corner, width, height, vectors["motion_x"], vectors["motion_y"]
    return np.stack(columns, axis=1).astype(np.int32)


def next_ages(before: Ages | None, lost: Mask, blocks: Blocks) -> Ages:
    side = MACROBLOCK // CELL
    ages = np.full((lost.shape[0] * side, lost.shape[1] * side), CLEAN, np.uint8)
    if before is not None:
        _carry(np.minimum(before, CLEAN - 1) + np.uint8(1), blocks, CELL, ages)
    ages[lost.repeat(side, axis=0).repeat(side, axis=1)] = 0
    return ages


def carried(variance: Floats, blocks: Blocks) -> Floats:
    """Move a map with an entry a pixel as the picture was moved. Intra blocks get 0."""
    after = np.zeros_like(variance)
    _carry(variance, blocks, 1, after)
    return after


@numba.njit(cache=True, nogil=True)
def _carry(before: NDArray[Any], blocks: Blocks, cell: int, after: NDArray[Any]) -> None:
    rows, columns = before.shape
    for left, top, width, height, dx, dy in blocks:
        down, right = (dy + 2 * cell) // (4 * cell), (dx + 2 * cell) // (4 * cell)
        for y in range(max(top // cell, 0), min((top + height) // cell, rows)):
            source = before[min(max(y + down, 0), rows - 1)]
            for x in range(max(left // cell, 0), min((left + width) // cell, columns)):
                after[y, x] = source[min(max(x + right, 0), columns - 1)]


def warm_up() -> None:
    lost = np.zeros((1, 1), np.bool_)
    next_ages(next_ages(None, lost, NO_BLOCKS), lost, NO_BLOCKS)
    carried(np.zeros((1, 1), np.float32), NO_BLOCKS)
