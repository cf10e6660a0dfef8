"""Frame interpolation by two-sided block matching and overlapped compensation.

Windows of 16x16 pixels lie every 8 pixels over the frame to be made. Each seeks the vector v at
which the earlier frame, at -v, looks most like the later one, at +v. The search runs from coarse
to fine, trying what the neighbours found, with a penalty for straying from them. Each pixel is
then a mean of the four windows over it, weighted by nearness and by how well each matched.
"""

from collections.abc import Sequence

import cv2
import numba
import numpy as np
from numpy.typing import NDArray

from ...common.picture import Floats, Picture, Plane
from . import Interpolated
from .simd import WINDOW, window_difference
from .subpixel import half_pixel_planes, offsets
from .warp import squared_difference

Vectors = NDArray[np.int32]  # (x, y) in quarter pixels, at each corner of a grid
Vector = tuple[int, int]
Costs = NDArray[np.int32]

_STEP = WINDOW // 2
_COARSEST_SIDE = 32
_STRAYING = 6  # in summed grey levels, for each quarter pixel of distance from each neighbour
_STRAYING_CAP = 24  # quarter pixels; beyond it, a neighbour is on another object
_GOOD_ENOUGH = 160  # a window that matches this well is not searched further
_MAX_MOVES = 8
_TRUST_FLOOR = 400


def interpolate(before: Picture, after: Picture) -> Interpolated:
    levels = [(before.y, after.y)]
    while min(levels[-1][0].shape) >= 2 * _COARSEST_SIDE:
        levels.append((_halved(levels[-1][0]), _halved(levels[-1][1])))
    vectors = np.zeros((1, 1, 2), np.int32)
    for first, second in reversed(levels[1:]):
        coarse = half_pixel_planes(first), half_pixel_planes(second)
        vectors, _ = _search(*coarse, vectors, *_grid(first), False)
    luma = half_pixel_planes(before.y), half_pixel_planes(after.y)
    vectors, costs = _search(*luma, vectors, *_grid(before.y), True)

    def disagreement() -> Floats:
        sides = (
            _compensate(side, side, sign * vectors, sign * vectors, costs, *before.y.shape)
            for side, sign in zip(luma, (-1, 1), strict=True)
        )
        return squared_difference(*sides)

    chroma = [
        (half_pixel_planes(a), half_pixel_planes(b))
        for a, b in zip(before.planes[1:], after.planes[1:], strict=True)
    ]
    made = _compensate_planes(before, [luma, *chroma], -vectors, vectors, costs)
    return Interpolated(made, disagreement)


def compensate(reference: Picture, first: Vectors, second: Vectors) -> Picture:
    """The mean of two predictions from one picture, each along its own vectors."""
    sources = [(half_pixel_planes(plane),) * 2 for plane in reference.planes]
    return _compensate_planes(
        reference, sources, first, second, np.zeros(first.shape[:2], np.int32)
    )


def _compensate_planes(
    like: Picture,
    sources: Sequence[tuple[Plane, ...]],
    first: Vectors,
    second: Vectors,
    costs: Costs,
) -> Picture:
    halved = first[::2, ::2] >> 1, second[::2, ::2] >> 1, costs[::2, ::2].copy()
    motions = (first, second, costs), halved, halved
    return Picture(
        tuple(
            _compensate(pair[0], pair[1], *motion, *plane.shape)
            for plane, pair, motion in zip(like.planes, sources, motions, strict=True)
        )
    )


def _grid(plane: Plane) -> tuple[int, int]:
    return -(-plane.shape[0] // _STEP) + 1, -(-plane.shape[1] // _STEP) + 1


def _halved(plane: Plane) -> Plane:
    return np.asarray(cv2.pyrDown(plane), np.uint8)


@numba.njit(cache=True, nogil=True)
def _search(
    before: Plane, after: Plane, coarser: Vectors, rows: int, columns: int, finest: bool
) -> tuple[Vectors, Costs]:
    vectors = np.empty((rows, columns, 2), np.int32)
    costs = np.empty((rows, columns), np.int32)
    for row, column, axis in np.ndindex(vectors.shape):
        above = min(row >> 1, coarser.shape[0] - 1), min(column >> 1, coarser.shape[1] - 1)
        vectors[row, column, axis] = 2 * coarser[above[0], above[1], axis]

    for sweep in range(2 if finest else 3):
        for i, j in np.ndindex(rows, columns):
            row, column = (i, j) if sweep % 2 == 0 else (rows - 1 - i, columns - 1 - j)
            near = (
                _vector(vectors, row - 1, column),
                _vector(vectors, row + 1, column),
                _vector(vectors, row, column - 1),
                _vector(vectors, row, column + 1),
            )
            v = _vector(vectors, row, column)
            cost = costs[row, column] if sweep else _mismatch(before, after, row, column, v)
            best = cost + _straying(v, near)

            for other in (near[0], near[1], near[2], near[3], (0, 0)):
                if other != v:
                    tried = _mismatch(before, after, row, column, other)
                    total = tried + _straying(other, near)
                    if total < best:
                        v, cost, best = other, tried, total

            reach = 2 - sweep if finest else 8 >> sweep
            for _ in range(_MAX_MOVES):
                if reach == 0 or cost < _GOOD_ENOUGH:
                    break
                start = v
                for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                    other = start[0] + dx * reach, start[1] + dy * reach
                    tried = _mismatch(before, after, row, column, other)
                    total = tried + _straying(other, near)
                    if total < best:
                        v, cost, best = other, tried, total
                if v == start:
                    reach = 0 if finest else reach >> 1
            vectors[row, column, 0], vectors[row, column, 1] = v
            costs[row, column] = cost
    return vectors, costs


@numba.njit(cache=True, nogil=True)
def _vector(vectors: Vectors, row: int, column: int) -> Vector:
    row, column = min(max(row, 0), vectors.shape[0] - 1), min(max(column, 0), vectors.shape[1] - 1)
    return vectors[row, column, 0] + 0, vectors[row, column, 1] + 0  # widened to 64 bits


@numba.njit(cache=True, nogil=True)
def _straying(v: Vector, near: tuple[Vector, ...]) -> int:
    total = 0
    for x, y in near:
        total += min(abs(v[0] - x) + abs(v[1] - y), _STRAYING_CAP)
    return total * _STRAYING


@numba.njit(cache=True, nogil=True)
def _mismatch(before: Plane, after: Plane, row: int, column: int, v: Vector) -> int:
    x, y = 4 * _STEP * (column - 1), 4 * _STEP * (row - 1)
    a1, a2 = offsets(before.shape, x - v[0], y - v[1])
    b1, b2 = offsets(after.shape, x + v[0], y + v[1])
    return window_difference(before, a1, a2, after, b1, b2, before.shape[2])


_RAMP = np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW).astype(np.float32) ** 2


@numba.njit(cache=True, nogil=True, fastmath=True)
def _compensate(
    before: Plane,
    after: Plane,
    first: Vectors,
    second: Vectors,
    costs: Costs,
    height: int,
    width: int,
) -> Plane:
    """Indexes are unsigned, or numba's handling of negative ones would prevent vectorising."""
    rows, columns = costs.shape
    span = (columns + 1) * _STEP
    total = np.zeros((rows + 1) * _STEP * span, np.float32)
    weight = np.zeros_like(total)
    a, b, stride = before.ravel(), after.ravel(), before.shape[2]
    for row, column in np.ndindex(rows, columns):
        x, y = 4 * _STEP * (column - 1), 4 * _STEP * (row - 1)
        a1, a2 = offsets(before.shape, x + first[row, column, 0], y + first[row, column, 1])
        b1, b2 = offsets(after.shape, x + second[row, column, 0], y + second[row, column, 1])
        trust = np.float32(1 / (costs[row, column] + _TRUST_FLOOR))
        for v in range(WINDOW):
            at, down = (row * _STEP + v) * span + column * _STEP, v * stride
            for u in range(WINDOW):
                share = trust * _RAMP[v] * _RAMP[u]
                k = down + u
                four = a[np.uint64(a1 + k)] + a[np.uint64(a2 + k)]
                four += b[np.uint64(b1 + k)] + b[np.uint64(b2 + k)]
                total[np.uint64(at + u)] += share * np.float32(np.int32(four))
                weight[np.uint64(at + u)] += share
    made = np.empty((height, width), np.uint8)
    for y in range(height):
        at = (y + _STEP) * span + _STEP
        for x in range(width):
            made[y, x] = np.uint8(
                np.float32(0.25) * total[np.uint64(at + x)] / weight[np.uint64(at + x)]
                + np.float32(0.5)
            )
    return made
