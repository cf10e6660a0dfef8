"""The smoothest fill: Laplace's equation in the holes, with the intact pixels as its boundary.

Relaxation settles fine detail in a few sweeps, and broad shapes only very slowly. So the same
problem is first solved at half the size, and that answer is where relaxation starts.
"""

import numba
import numpy as np

from ...common.picture import Floats, Mask

_SWEEPS = 16  # at full size; each halving gets half as many again, at a quarter of the price
_OVER_RELAXATION = 1.6


def membrane(values: Floats, holes: Mask) -> Floats:
    """Return a float32 copy of `values` in which each hole pixel is the mean of its four
    neighbours.

    What `values` holds in the holes is ignored. With nothing intact, the result is zero.
    """
    if holes.all():
        return np.zeros(values.shape, np.float32)
    filled = np.array(values, np.float32, order="C")
    _solve(filled, np.array(holes, np.bool_, order="C"), _SWEEPS)
    return filled


def _solve(values: Floats, holes: Mask, sweeps: int) -> None:
    if holes.any():
        coarse, coarse_holes = _halve(values, holes)
        _solve(coarse, coarse_holes, sweeps * 3 // 2)
        _relax(values, holes, coarse, sweeps)


@numba.njit(cache=True, nogil=True)
def _halve(values: Floats, holes: Mask) -> tuple[Floats, Mask]:
    """Return each 2x2 cell as the mean of its intact pixels, or as a hole if it has none."""
    rows, columns = values.shape
    total = np.zeros(((rows + 1) // 2, (columns + 1) // 2), np.float32)
    count = np.zeros_like(total)
    for y in range(rows):
        for x in range(columns):
            if not holes[y, x]:
                total[y >> 1, x >> 1] += values[y, x]
                count[y >> 1, x >> 1] += 1
    return total / np.maximum(count, np.float32(1)), count == 0


@numba.njit(cache=True, nogil=True)
def _relax(values: Floats, holes: Mask, coarse: Floats, sweeps: int) -> None:
    """Start from `coarse`, enlarged bilinearly, then sweep in red-black order."""
    rows, columns = values.shape
    stencils = np.empty((holes.sum(), 5), np.uint32)  # a hole pixel, then its neighbours
    count = 0
    for colour in range(2):
        for y in range(rows):
            # Past the picture's edge a pixel is its own neighbour, which leaves that edge free.
            up, down = max(y - 1, 0), min(y + 1, rows - 1)
            near, far = coarse[y >> 1], coarse[(down if y & 1 else up) >> 1]
            for x in range((y + colour) & 1, columns, 2):
                if not holes[y, x]:
                    continue
                left, right = max(x - 1, 0), min(x + 1, columns - 1)
                a, b = x >> 1, (right if x & 1 else left) >> 1
                values[y, x] = (9 * near[a] + 3 * near[b] + 3 * far[a] + far[b]) / 16
                stencils[count, 0] = y * columns + x
                stencils[count, 1], stencils[count, 2] = up * columns + x, down * columns + x
                stencils[count, 3], stencils[count, 4] = y * columns + left, y * columns + right
                count += 1

    flat, quarter, step = values.reshape(-1), np.float32(0.25), np.float32(_OVER_RELAXATION)
    for _ in range(sweeps):
        for n in range(count):
            at = stencils[n, 0]
            around = flat[stencils[n, 1]] + flat[stencils[n, 2]]
            around += flat[stencils[n, 3]] + flat[stencils[n, 4]]
            flat[at] += step * (quarter * around - flat[at])
