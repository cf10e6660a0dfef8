"""Overlapped motion compensation.

Vectors lie at the corners of square cells. Each pixel is a mean of what its cell's four corners
predict, weighted by nearness and by how well each corner matched.
"""

from functools import cache

import numba
import numpy as np
from numpy.typing import NDArray

from ....common.picture import Floats, Mask, Picture, Plane
from .simd import mean_8, mean_16, mix_8, mix_16
from .subpixel import half_pixel_planes, offsets

Vectors = NDArray[np.int32]  # (x, y) in quarter pixels, at each corner of a grid
Costs = NDArray[np.int32]
Sources = tuple[Plane, Plane]  # each as `half_pixel_planes` gives it

SMALL_CELL, LARGE_CELL = 8, 16
_TRUST_FLOOR = 400


class Field:
    """Two vectors at each corner, one into each of two pictures. The predictions are averaged."""

    def __init__(
        self, first: Vectors, second: Vectors, costs: Costs, cell: int, wanted: Mask | None = None
    ) -> None:
        """`wanted` has an entry for each row of cells. The others are left black."""
        self._first, self._second, self._costs, self._cell = first, second, costs, cell
        self._wanted = np.ones(len(costs) - 1, np.bool_) if wanted is None else wanted

    def plane(self, sources: Sources, like: Plane) -> Plane:
        trusts = (1 / (self._costs + _TRUST_FLOOR)).astype(np.float32)
        vectors = self._first, self._second
        made = _mix(*sources, *vectors, trusts, self._wanted, self._cell, _tapers(self._cell))
        return np.ascontiguousarray(made[: like.shape[0], : like.shape[1]])

    def picture(self, luma: Sources, first: Picture, second: Picture) -> Picture:
        every = LARGE_CELL // self._cell
        some = np.s_[::every, ::every]
        halved = self._first[some] >> 1, self._second[some] >> 1, self._costs[some].copy()
        chroma = Field(*halved, SMALL_CELL, self._wanted[::every].copy())
        planes = [self.plane(luma, first.y)]
        for a, b in zip(first.planes[1:], second.planes[1:], strict=True):
            source = half_pixel_planes(a)
            planes.append(chroma.plane((source, source if a is b else half_pixel_planes(b)), a))
        return Picture(tuple(planes))


def compensate(reference: Picture, first: Vectors, second: Vectors, wanted: Mask) -> Picture:
    """Return the mean of two predictions from one picture, each along its own vectors. Cells are
    small, and `wanted` has an entry for each row of macroblocks."""
    luma, costs = half_pixel_planes(reference.y), np.zeros(first.shape[:2], np.int32)
    field = Field(first, second, costs, SMALL_CELL, wanted.repeat(2))
    return field.picture((luma, luma), reference, reference)


@cache
def _tapers(cell: int) -> Floats:
    """Return a cell's weights, by row, corner and column."""
    rising = np.sin(np.pi * (np.arange(cell) + 0.5) / (2 * cell)) ** 2
    ramps = np.stack([1 - rising, rising])
    return np.einsum("ay,bx->yabx", ramps, ramps).astype(np.float32).ravel()


@numba.njit(cache=True, nogil=True)
def _mix(
    a: Plane,
    b: Plane,
    first: Vectors,
    second: Vectors,
    trusts: Floats,
    wanted: Mask,
    cell: int,
    tapers: Floats,
) -> Plane:
    rows, columns = trusts.shape[0] - 1, trusts.shape[1] - 1
    made = np.zeros((rows * cell, columns * cell), np.uint8)
    stride, width = a.shape[2], made.shape[1]
    places, trust = np.empty((4, 4), np.int64), np.empty(4, np.float32)
    for row in range(rows):
        for column in range(columns if wanted[row] else 0):
            x, y, alike = 4 * cell * column, 4 * cell * row, True
            for n in range(4):
                i, j = row + (n >> 1), column + (n & 1)
                in_a = offsets(a.shape, x + first[i, j, 0], y + first[i, j, 1])
                in_b = offsets(b.shape, x + second[i, j, 0], y + second[i, j, 1])
                for k, place in enumerate(in_a + in_b):
                    places[n, k] = place
                    alike &= place == places[0, k]
                trust[n] = trusts[i, j]
            at = cell * (row * width + column)
            if cell == SMALL_CELL and alike:
                mean_8(a, b, stride, places, trust, tapers, made, at, width)
            elif cell == SMALL_CELL:
                mix_8(a, b, stride, places, trust, tapers, made, at, width)
            elif alike:
                mean_16(a, b, stride, places, trust, tapers, made, at, width)
            else:
                mix_16(a, b, stride, places, trust, tapers, made, at, width)
    return made
