"""The marker: a Haar approximation of the picture, dithered to one bit a pixel."""

import numba
import numpy as np

from ..picture import Floats, Mask, Plane, pad_edge


def approximation_shape(width: int, height: int, level: int) -> tuple[int, int]:
    return -(-height >> level), -(-width >> level)


def approximation(plane: Plane | Floats, level: int) -> Floats:
    """Return the Haar low band after `level` steps, scaled to 0..255: each block's mean."""
    side = 1 << level
    rows, columns = approximation_shape(plane.shape[1], plane.shape[0], level)
    blocks = pad_edge(plane, (rows * side, columns * side)).reshape(rows, side, -1)
    sums = blocks.sum(axis=1, dtype=np.float32).reshape(rows, columns, side).sum(axis=2)
    return sums / np.float32(side * side)


@numba.njit(cache=True, nogil=True)
def floyd_steinberg(grey: Floats) -> Mask:
    """Dither by error diffusion (Adsumilli et al. 2005, eq. 1). True is white."""
    rows, columns = grey.shape
    white = np.empty((rows, columns), np.bool_)
    owed = np.zeros((rows + 1, columns + 2), np.float64)
    for y in range(rows):
        for x in range(columns):
            wanted = grey[y, x] + owed[y, x + 1]
            white[y, x] = wanted > 127.5
            error = (wanted - 255 if white[y, x] else wanted) / 16
            owed[y, x + 2] += 7 * error
            owed[y + 1, x] += 3 * error
            owed[y + 1, x + 1] += 5 * error
            owed[y + 1, x + 2] += error
    return white
