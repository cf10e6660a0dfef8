"""Spatial concealment: each lost pixel from the nearest intact one in each of four directions."""

import numba
import numpy as np

from ...common.picture import Floats, Mask, Picture, Plane, to_bytes, to_pixels
from . import Concealer
from .damage import Damage
from .temporal import copy


def conceal(damage: Damage) -> Picture:
    """Fill the lost blocks from their borders. A pixel with nothing intact in its row or column
    keeps the previous frame's value."""
    pairs = zip(damage.picture.planes, copy(damage).planes, strict=True)
    planes = (fill(plane, to_pixels(damage.lost, plane), old) for plane, old in pairs)
    return Picture(tuple(planes), damage.picture.layout)


def fill(plane: Plane, holes: Mask, fallback: Plane) -> Plane:
    """Return the plane with its holes interpolated. Weights fall as 1 / distance, which is linear
    interpolation along each axis."""
    # In one memory order, or numba would stop a live stream to compile for another.
    total, weight = _gather(plane.astype(np.float32, order="C"), np.ascontiguousarray(holes))
    filled, reached = np.where(holes, fallback, plane), weight > 0
    filled[reached] = to_bytes(total[reached] / weight[reached])
    return filled


@numba.njit(cache=True, nogil=True)
def _gather(values: Floats, holes: Mask) -> tuple[Floats, Floats]:
    rows, columns = values.shape
    total, weight = np.zeros_like(values), np.zeros_like(values)
    for step in (1, -1):  # from the top left, then from the bottom right
        last_row = np.full(columns, -1)
        for y in range(rows) if step > 0 else range(rows - 1, -1, -1):
            last_column = -1
            for x in range(columns) if step > 0 else range(columns - 1, -1, -1):
                if not holes[y, x]:
                    last_row[x], last_column = y, x
                    continue
                if last_column >= 0:
                    total[y, x] += values[y, last_column] / abs(x - last_column)
                    weight[y, x] += 1 / abs(x - last_column)
                if last_row[x] >= 0:
                    total[y, x] += values[last_row[x], x] / abs(y - last_row[x])
                    weight[y, x] += 1 / abs(y - last_row[x])
    return total, weight


CONCEALER = Concealer(conceal)
