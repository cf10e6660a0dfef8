"""Unidirectional motion-compensated temporal interpolation, as used by Ma et al. 2008.

Each block of the later frame is sought in the earlier one, and laid down half-way along its
vector. Where blocks overlap the better match wins; a gap takes the vector of the block that
lies over it in the later frame.
"""

import cv2
import numba
import numpy as np
from numpy.typing import NDArray

from ....common.picture import MACROBLOCK, Floats, Mask, Picture, Plane
from . import Interpolated
from .warp import midway

_RANGE = 32  # pixels each way: the paper's search range for CIF
_COST_PER_PIXEL_MOVED = 1 / 32  # in grey levels; keeps flat areas from matching far away

Vectors = NDArray[np.int64]


def interpolate(before: Picture, after: Picture, wanted: Mask | None = None) -> Interpolated:
    """Interpolate the middle frame, by a full search at half size refined at full size."""
    rows, columns = (side // MACROBLOCK for side in after.y.shape)
    halves = [
        np.asarray(
            cv2.resize(picture.y, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), np.uint8
        )
        for picture in (before, after)
    ]
    coarse, _ = _search(halves[0], halves[1], np.zeros((rows, columns, 2), np.int64), _RANGE // 2)
    vectors, costs = _search(before.y.copy(), after.y.copy(), 2 * coarse, 1)
    return midway(before, after, _lay_down(vectors, costs), cv2.INTER_LINEAR)


@numba.njit(cache=True, nogil=True)
def _search(before: Plane, after: Plane, guesses: Vectors, reach: int) -> tuple[Vectors, Floats]:
    """Return the (x, y) by which each block of `after` has moved since `before`, and its cost."""
    rows, columns = guesses.shape[:2]
    side = after.shape[0] // rows
    vectors = np.zeros_like(guesses)
    costs = np.empty((rows, columns), np.float32)
    for row in range(rows):
        for column in range(columns):
            top, left = row * side, column * side
            best = _difference(before, after, top, left, 0, 0, side, np.inf)
            guess_x, guess_y = guesses[row, column]
            for dy in range(guess_y - reach, guess_y + reach + 1):
                for dx in range(guess_x - reach, guess_x + reach + 1):
                    cost = _difference(before, after, top, left, dx, dy, side, best)
                    if cost < best:
                        best = cost
                        vectors[row, column, 0], vectors[row, column, 1] = dx, dy
            costs[row, column] = best
    return vectors, costs


@numba.njit(cache=True, nogil=True, inline="always")
def _difference(
    before: Plane, after: Plane, top: int, left: int, dx: int, dy: int, side: int, best: float
) -> float:
    """Return the cost of one vector, or at least `best` as soon as it cannot win."""
    if not (0 <= top - dy <= before.shape[0] - side and 0 <= left - dx <= before.shape[1] - side):
        return np.inf
    cost = (abs(dx) + abs(dy)) * side * side * _COST_PER_PIXEL_MOVED
    for y in range(top, top + side):
        if cost >= best:
            break
        line = 0
        for x in range(left, left + side):
            line += abs(np.int32(after[y, x]) - np.int32(before[y - dy, x - dx]))
        cost += line
    return float(cost)


@numba.njit(cache=True, nogil=True)
def _lay_down(vectors: Vectors, costs: Floats) -> Floats:
    height, width = costs.shape[0] * MACROBLOCK, costs.shape[1] * MACROBLOCK
    motion = np.empty((height, width, 2), np.float32)
    claimed = np.full((height, width), np.inf, np.float32)
    for y in range(height):
        for x in range(width):
            for axis in range(2):
                motion[y, x, axis] = vectors[y // MACROBLOCK, x // MACROBLOCK, axis]
    for row, column in np.ndindex(costs.shape):
        dx, dy = vectors[row, column]
        top, left = row * MACROBLOCK - dy // 2, column * MACROBLOCK - dx // 2
        for y in range(max(top, 0), min(top + MACROBLOCK, height)):
            for x in range(max(left, 0), min(left + MACROBLOCK, width)):
                if costs[row, column] < claimed[y, x]:
                    claimed[y, x] = costs[row, column]
                    motion[y, x, 0], motion[y, x, 1] = dx, dy
    return motion
