"""Planes that can be read at quarter-pixel positions, the way H.264 does it.

The three half-pixel planes are filtered once. A quarter position is then the mean of the two
nearest half positions, so reading anywhere costs two loads.
"""

import cv2
import numba
import numpy as np

from ....common.picture import Plane
from .simd import RUN, WINDOW, six_tap

MARGIN = WINDOW + 4  # a window may lie wholly outside the picture, where the edge repeats


def half_pixel_planes(plane: Plane) -> Plane:
    """Return a plane at whole pixels, half right, half down, and both. The shape is (4, rows,
    columns), with margins."""
    rows, columns = plane.shape
    planes = np.empty((4, rows + 2 * MARGIN, columns + 2 * MARGIN), np.uint8)
    cv2.copyMakeBorder(plane, MARGIN, MARGIN, MARGIN, MARGIN, cv2.BORDER_REPLICATE, planes[0])
    flat, stride = planes.reshape(4, -1), planes.shape[2]
    _six_tap(flat[0], 1, flat[1])
    _six_tap(flat[0], stride, flat[2])
    _six_tap(flat[1], stride, flat[3])
    return planes


@numba.njit(cache=True, nogil=True)
def _six_tap(source: Plane, step: int, target: Plane) -> None:
    """Filter a flattened plane to half pixels. It runs across the ends of rows, which spoils only
    the outermost margin. That is never read."""
    last = source.size - 5 * step - RUN
    for at in range(0, last + RUN, RUN):
        six_tap(source, min(at, last), step, target, min(at, last) + 2 * step)


@numba.njit(cache=True, nogil=True, forceinline=True)
def offsets(shape: tuple[int, ...], x: int, y: int) -> tuple[int, int]:
    """Return the two flat places whose mean is the window at (x, y), given in quarter pixels."""
    _, rows, columns = shape
    x = min(max(x + 4 * MARGIN, 4 * 3), 4 * (columns - WINDOW - 4))
    y = min(max(y + 4 * MARGIN, 4 * 3), 4 * (rows - WINDOW - 4))
    x1, y1, x2, y2 = x >> 1, y >> 1, (x + 1) >> 1, (y + 1) >> 1
    return (
        (((x1 & 1) + 2 * (y1 & 1)) * rows + (y1 >> 1)) * columns + (x1 >> 1),
        (((x2 & 1) + 2 * (y2 & 1)) * rows + (y2 >> 1)) * columns + (x2 >> 1),
    )
