"""Frame interpolation by two-sided block matching and overlapped compensation.

Windows of 16x16 pixels lie at the corners of a grid over the frame to be made. Each seeks the
vector v at which the earlier frame, at -v, looks most like the later one, at +v. The search runs
from coarse to fine, trying what the neighbours found, with a penalty for straying from them.
"""

import cv2
import numba
import numpy as np

from ....common.picture import Floats, Mask, Picture, Plane
from . import Interpolated
from .overlap import LARGE_CELL, SMALL_CELL, Costs, Field, Vectors
from .simd import WINDOW, window_difference
from .subpixel import half_pixel_planes, offsets
from .warp import squared_difference

Vector = tuple[int, int]

_COARSEST_SIDE = 32
_STRAYING = 6  # in summed grey levels, for each quarter pixel of distance from each neighbour
_STRAYING_CAP = 24  # quarter pixels; beyond it, a neighbour is on another object
_GOOD_ENOUGH = 160  # a window that matches this well is not searched further
# For each sweep over the windows: the first and the last step of a search, in quarter pixels.
_COARSE_REACHES, _FINE_REACHES = ((8, 1), (4, 1), (2, 1)), ((2, 2), (1, 1))
# In a larger picture a window is a small part, and there are more levels to share the work. Large
# cells and one sweep a level are then both faster and, on average, closer to the truth.
_LARGE_PIXELS = 200_000
_LARGE_COARSE_REACHES, _LARGE_FINE_REACHES = ((4, 1),), ((2, 1),)
_MAX_MOVES = 8


def interpolate(before: Picture, after: Picture, wanted: Mask | None = None) -> Interpolated:
    large, levels = before.y.size > _LARGE_PIXELS, [(before.y, after.y)]
    while min(levels[-1][0].shape) >= 2 * _COARSEST_SIDE:
        levels.append((_halved(levels[-1][0]), _halved(levels[-1][1])))
    vectors, cell = np.zeros((1, 1, 2), np.int32), SMALL_CELL
    for first, second in reversed(levels[1:]):
        planes = half_pixel_planes(first), half_pixel_planes(second)
        reaches = _LARGE_COARSE_REACHES if large else _COARSE_REACHES
        vectors, _, cell = _refined(planes, first, vectors, cell, reaches)
    luma = half_pixel_planes(before.y), half_pixel_planes(after.y)
    wanted = wanted if large else None
    vectors, costs, cell = _refined(luma, before.y, vectors, cell, _FINE_REACHES, wanted)

    def disagreement() -> Floats:
        sides = (
            Field(own, own, costs, cell).plane((side, side), before.y)
            for side, own in zip(luma, (-vectors, vectors), strict=True)
        )
        return squared_difference(*sides)

    field = Field(-vectors, vectors, costs, cell, wanted)
    return Interpolated(field.picture(luma, before, after), disagreement)


def _refined(
    planes: tuple[Plane, Plane],
    like: Plane,
    coarser: Vectors,
    coarser_cell: int,
    reaches: tuple[Vector, ...],
    wanted: Mask | None = None,
) -> tuple[Vectors, Costs, int]:
    """Return one level's vectors, how badly each matches, and the side of its cells."""
    cell, reaches = (
        (LARGE_CELL, _LARGE_FINE_REACHES) if like.size > _LARGE_PIXELS else (SMALL_CELL, reaches)
    )
    rows, columns = (
        np.minimum(np.arange(-(-side // cell) + 1) * cell // (2 * coarser_cell), known - 1)
        for side, known in zip(like.shape, coarser.shape, strict=False)
    )
    vectors = 2 * coarser.take(rows, axis=0).take(columns, axis=1)
    # A row of cells lies between two rows of corners.
    active = rows >= 0 if wanted is None else np.convolve(wanted, np.ones(2, np.bool_))
    return vectors, _search(*planes, vectors, active, cell, np.array(reaches, np.int32)), cell


def _halved(plane: Plane) -> Plane:
    return np.asarray(cv2.pyrDown(plane), np.uint8)


@numba.njit(cache=True, nogil=True)
def _search(
    before: Plane, after: Plane, vectors: Vectors, active: Mask, cell: int, reaches: Vectors
) -> Costs:
    """Improves `vectors` in place."""
    rows, columns = vectors.shape[:2]
    costs = np.zeros((rows, columns), np.int32)
    for sweep in range(len(reaches)):
        for i, j in np.ndindex(rows, columns):
            row, column = (i, j) if sweep % 2 == 0 else (rows - 1 - i, columns - 1 - j)
            if not active[row]:
                continue
            near = (
                _vector(vectors, row - 1, column),
                _vector(vectors, row + 1, column),
                _vector(vectors, row, column - 1),
                _vector(vectors, row, column + 1),
            )
            at = 4 * (cell * column - WINDOW // 2), 4 * (cell * row - WINDOW // 2)
            v = start = _vector(vectors, row, column)
            cost = int(costs[row, column]) if sweep else _mismatch(before, after, at, v)
            best = cost + _straying(v, near)

            others = (near[0], near[1], near[2], near[3], (0, 0))
            for n, other in enumerate(others):
                is_new = other != start
                for earlier in range(n):
                    is_new &= others[earlier] != other
                if is_new:
                    v, cost, best = _better(before, after, at, near, other, (v, cost, best))

            reach, least = reaches[sweep, 0], reaches[sweep, 1]
            for _ in range(_MAX_MOVES):
                if reach < least or cost < _GOOD_ENOUGH:
                    break
                last, start = start, v
                for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                    other = start[0] + dx * reach, start[1] + dy * reach
                    if other != last:
                        v, cost, best = _better(before, after, at, near, other, (v, cost, best))
                if v == start:
                    reach >>= 1
            vectors[row, column, 0], vectors[row, column, 1] = v
            costs[row, column] = cost
    return costs


@numba.njit(cache=True, nogil=True, forceinline=True)
def _vector(vectors: Vectors, row: int, column: int) -> Vector:
    row, column = min(max(row, 0), vectors.shape[0] - 1), min(max(column, 0), vectors.shape[1] - 1)
    return vectors[row, column, 0] + 0, vectors[row, column, 1] + 0  # widened to 64 bits


@numba.njit(cache=True, nogil=True, forceinline=True)
def _straying(v: Vector, near: tuple[Vector, ...]) -> int:
    total = 0
    for x, y in near:
        total += min(abs(v[0] - x) + abs(v[1] - y), _STRAYING_CAP)
    return total * _STRAYING


@numba.njit(cache=True, nogil=True, forceinline=True)
def _better(
    before: Plane,
    after: Plane,
    at: Vector,
    near: tuple[Vector, ...],
    v: Vector,
    best: tuple[Vector, int, int],
) -> tuple[Vector, int, int]:
    """Return `best`, or `v` if that is better. Either comes as a vector, its mismatch, and that
    plus its straying."""
    straying = _straying(v, near)
    if straying < best[2]:
        cost = _mismatch(before, after, at, v) + 0
        if cost + straying < best[2]:
            return v, cost, cost + straying
    return best


@numba.njit(cache=True, nogil=True, forceinline=True)
def _mismatch(before: Plane, after: Plane, at: Vector, v: Vector) -> int:
    a1, a2 = offsets(before.shape, at[0] - v[0], at[1] - v[1])
    b1, b2 = offsets(after.shape, at[0] + v[0], at[1] + v[1])
    return window_difference(before, a1, a2, after, b1, b2, before.shape[2])
