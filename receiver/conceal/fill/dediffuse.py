"""Undoing Floyd-Steinberg error diffusion, where some bits are erased and some greys are known.

Error diffusion gives  bits = grey + (1 - H) e,  where H is its kernel and e the quantiser's error.
Part of e follows the picture, which is why a halftone looks sharpened, and the rest is close to
white. So running the diffusion again on  bits - grey  recovers e, and the right greys and the
right erased bits are those that leave it small. Both are found together by gradient descent with
momentum, under a penalty on roughness that lets edges be.
"""

import cv2
import numba
import numpy as np

from ....common.picture import Floats, Mask

_RIGHT, _BACK, _DOWN, _ON = np.array([7, 3, 5, 1], np.float32) / 16  # eq. 3.1
_LEAK = np.float32(0.85)  # scales H in the rerun, or a wrong bit would be felt across the picture
_SHARPENING = np.float32(0.3)  # the share of the picture in e
_ROUGHNESS = np.float32(13)
_EDGE = np.float32(6.5)  # grey levels: a larger step between neighbours costs only in proportion
_ODDS_WEIGHT = np.float32(25)
# Stable while the steps' sum is below 2 (1 + momentum) (1 - leak)².
_GREY_STEP, _BIT_STEP, _MOMENTUM = np.array([0.024, 0.036, 0.88], np.float32)


def dediffuse(odds: Floats, start: Floats, unknown: Mask, *, rounds: int) -> Floats:
    """Estimate the greys behind a halftone, whose bits have these log odds of being white.

    `start` holds the known greys, and a first guess at the `unknown` ones.
    """
    belief = np.tanh(odds / 2)
    weight = np.abs(belief)
    # Descent is slow to move large areas, so they begin at the mean of the bits nearby.
    residue = 127.5 * belief - weight * (start - 127.5)
    total, count = (cv2.GaussianBlur(v, (0, 0), 1.5) for v in (residue, weight))
    grey = np.clip(start + unknown * total / (count + 0.05), 0, 255)
    bits = 127.5 * (1 + belief) + (1 - weight) * (grey - 127.5)
    bordered = np.pad(grey, 1, "edge")
    return _descend(bordered, bits, odds * _ODDS_WEIGHT, unknown, rounds)[1:-1, 1:-1]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _descend(grey: Floats, bits: Floats, pull: Floats, unknown: Mask, rounds: int) -> Floats:
    """Run the gradient descent, and return the greys. `grey` has a border of one pixel, so bit (y,
    x) belongs to grey (y + 1, x + 1)."""
    rows, columns = bits.shape
    error, slope = np.zeros_like(grey), np.zeros_like(grey)
    bit_speed = np.zeros_like(bits)
    places = np.argwhere(unknown) + 1
    grey_speed = np.zeros(len(places), np.float32)
    carry = _LEAK * _RIGHT
    for _ in range(rounds):
        for y in range(1, rows + 1):
            for x in range(1, columns + 1):
                behind = _RIGHT * grey[y, x - 1] + _from_row(grey, y - 1, x, 1)
                sharpened = grey[y, x] + _SHARPENING * (grey[y, x] - behind)
                error[y, x] = bits[y - 1, x - 1] - sharpened + _LEAK * _from_row(error, y - 1, x, 1)
            _run_along(error[y, 1:-1], carry)
        for y in range(rows, 0, -1):  # the same filter backwards gives the energy's slope
            for x in range(1, columns + 1):
                slope[y, x] = error[y, x] + _LEAK * _from_row(slope, y + 1, x, -1)
            _run_along(slope[y, -2:0:-1], carry)
        for y in range(rows):
            for x in range(columns):
                bit = bits[y, x]
                force = pull[y, x] - slope[y + 1, x + 1]
                moved = bit + _MOMENTUM * bit_speed[y, x] + _BIT_STEP * force
                bits[y, x] = min(max(moved, np.float32(0)), np.float32(255))
                bit_speed[y, x] = bits[y, x] - bit
        for n in range(len(places)):
            y, x = places[n, 0], places[n, 1]
            ahead = _RIGHT * slope[y, x + 1] + _from_row(slope, y + 1, x, -1)
            force = slope[y, x] + _SHARPENING * (slope[y, x] - ahead)
            for other in (grey[y - 1, x], grey[y + 1, x], grey[y, x - 1], grey[y, x + 1]):
                force += _ROUGHNESS * min(max(other - grey[y, x], -_EDGE), _EDGE)
            grey_speed[n] = _MOMENTUM * grey_speed[n] + _GREY_STEP * force
        for n in range(len(places)):
            grey[places[n, 0], places[n, 1]] += grey_speed[n]
        grey[0], grey[-1] = grey[1], grey[-2]
        grey[:, 0], grey[:, -1] = grey[:, 1], grey[:, -2]
    return grey


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _from_row(values: Floats, y: int, x: int, way: int) -> float:
    """Return what the kernel hands from row `y` to column `x` of the next row, going this way."""
    return _BACK * values[y, x + way] + _DOWN * values[y, x] + _ON * values[y, x - way]


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _run_along(row: Floats, share: np.float32) -> None:
    carried = np.float32(0)
    for x in range(row.size):
        row[x] = carried = row[x] + share * carried
