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

from ...common.picture import Floats, Mask, Picture, Plane
from . import Interpolated
from .simd import WINDOW, accumulate, window_difference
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
# For each sweep over the windows: the first and the last step of a search, in quarter pixels.
_COARSE_REACHES, _FINE_REACHES = ((8, 1), (4, 1), (2, 1)), ((2, 2), (1, 1))
_LARGE_PIXELS = 500_000
_UNWANTED = -1  # the cost of a window that is left out
_MAX_MOVES = 8
_TRUST_FLOOR = 400


def interpolate(before: Picture, after: Picture, wanted: Mask | None = None) -> Interpolated:
    levels = [(before.y, after.y)]
    while min(levels[-1][0].shape) >= 2 * _COARSEST_SIDE:
        levels.append((_halved(levels[-1][0]), _halved(levels[-1][1])))
    vectors = np.zeros((1, 1, 2), np.int32)
    for first, second in reversed(levels[1:]):
        coarse = half_pixel_planes(first), half_pixel_planes(second)
        vectors, _ = _search(
            *coarse,
            vectors,
            *_grid(first),
            _reaches(first, _COARSE_REACHES),
            np.ones(_grid(first)[0], np.bool_),
        )
    luma = half_pixel_planes(before.y), half_pixel_planes(after.y)
    active = np.ones(_grid(before.y)[0], np.bool_)
    if wanted is not None and before.y.size > _LARGE_PIXELS:
        # A row of macroblocks lies under three rows of windows.
        active = np.convolve(wanted.repeat(2), np.ones(2, np.bool_))
    vectors, costs = _search(
        *luma, vectors, *_grid(before.y), _reaches(before.y, _FINE_REACHES), active
    )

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


def _reaches(plane: Plane, reaches: Sequence[tuple[int, int]]) -> Vectors:
    """In a large picture a window is a small part, and the level above did most of the work."""
    return np.array(reaches[-1:] if plane.size > _LARGE_PIXELS else reaches, np.int32)


def _grid(plane: Plane) -> tuple[int, int]:
    return -(-plane.shape[0] // _STEP) + 1, -(-plane.shape[1] // _STEP) + 1


def _halved(plane: Plane) -> Plane:
    return np.asarray(cv2.pyrDown(plane), np.uint8)


@numba.njit(cache=True, nogil=True)
def _search(
    before: Plane,
    after: Plane,
    coarser: Vectors,
    rows: int,
    columns: int,
    reaches: Vectors,
    active: Mask,
) -> tuple[Vectors, Costs]:
    vectors = np.empty((rows, columns, 2), np.int32)
    costs = np.full((rows, columns), _UNWANTED, np.int32)
    for row, column, axis in np.ndindex(vectors.shape):
        above = min(row >> 1, coarser.shape[0] - 1), min(column >> 1, coarser.shape[1] - 1)
        vectors[row, column, axis] = 2 * coarser[above[0], above[1], axis]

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
            v = _vector(vectors, row, column)
            cost = costs[row, column] if sweep else _mismatch(before, after, row, column, v)
            best = cost + _straying(v, near)

            for other in (near[0], near[1], near[2], near[3], (0, 0)):
                if other != v:
                    tried = _mismatch(before, after, row, column, other)
                    total = tried + _straying(other, near)
                    if total < best:
                        v, cost, best = other, tried, total

            reach, least = reaches[sweep, 0], reaches[sweep, 1]
            for _ in range(_MAX_MOVES):
                if reach < least or cost < _GOOD_ENOUGH:
                    break
                start = v
                for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                    other = start[0] + dx * reach, start[1] + dy * reach
                    tried = _mismatch(before, after, row, column, other)
                    total = tried + _straying(other, near)
                    if total < best:
                        v, cost, best = other, tried, total
                if v == start:
                    reach >>= 1
            vectors[row, column, 0], vectors[row, column, 1] = v
            costs[row, column] = cost
    return vectors, costs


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
def _mismatch(before: Plane, after: Plane, row: int, column: int, v: Vector) -> int:
    x, y = 4 * _STEP * (column - 1), 4 * _STEP * (row - 1)
    a1, a2 = offsets(before.shape, x - v[0], y - v[1])
    b1, b2 = offsets(after.shape, x + v[0], y + v[1])
    return window_difference(before, a1, a2, after, b1, b2, before.shape[2])


_RAMP = np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW) ** 2
_TAPER = np.outer(_RAMP, _RAMP).astype(np.float32).ravel()


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _compensate(
    before: Plane,
    after: Plane,
    first: Vectors,
    second: Vectors,
    costs: Costs,
    height: int,
    width: int,
) -> Plane:
    """A row of windows at a time, so that the sums stay in the processor's cache."""
    rows, columns = costs.shape
    span, stride = (columns + 1) * _STEP, before.shape[2]
    sums = np.zeros((2, WINDOW, span), np.float32)  # totals and weights, for a ring of lines
    shares = np.empty_like(_TAPER)
    made = np.zeros((height, width), np.uint8)
    for row in range(rows):
        for column in range(columns if costs[row, 0] != _UNWANTED else 0):
            x, y = 4 * _STEP * (column - 1), 4 * _STEP * (row - 1)
            a1, a2 = offsets(before.shape, x + first[row, column, 0], y + first[row, column, 1])
            b1, b2 = offsets(after.shape, x + second[row, column, 0], y + second[row, column, 1])
            trust = np.float32(1 / (costs[row, column] + _TRUST_FLOOR))
            for n in range(shares.size):
                shares[n] = trust * _TAPER[n]
            for v in range(WINDOW):
                at, down = (row * _STEP + v) % WINDOW * span + column * _STEP, v * stride
                accumulate(
                    before, a1 + down, a2 + down, after, b1 + down, b2 + down,
                    shares, v * WINDOW, sums, at, at + WINDOW * span,
                )  # fmt: skip
        for y in range((row - 1) * _STEP, row * _STEP):  # no later window reaches these lines
            line = (y + _STEP) % WINDOW
            if 0 <= y < height and sums[1, line, _STEP] > 0:
                total, weight, out = sums[0, line, _STEP:], sums[1, line, _STEP:], made[y]
                for x in range(width):
                    out[x] = np.int32(np.float32(0.25) * total[x] / weight[x] + np.float32(0.5))
            sums[0, line], sums[1, line] = 0, 0
    return made
