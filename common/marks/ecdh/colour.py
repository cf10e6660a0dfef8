"""Colour spaces, and colour error diffusion (Adsumilli et al. 2005, section IV-B)."""

from collections.abc import Sequence

import numba
import numpy as np

from ...picture import Floats, Mask, Plane

_RED, _GREEN, _BLUE = 0.299, 0.587, 0.114  # BT.601


def to_ycbcr(rgb: Sequence[Floats | Plane]) -> list[Floats]:
    """Convert RGB to YCbCr in full range, as in JPEG, with no subsampling."""
    red, green, blue = (np.asarray(plane, np.float32) for plane in rgb)
    y = _RED * red + _GREEN * green + _BLUE * blue
    return [y, (blue - y) / (2 - 2 * _BLUE) + 128, (red - y) / (2 - 2 * _RED) + 128]


def to_rgb(ycbcr: Sequence[Floats]) -> list[Floats]:
    y, cb, cr = ycbcr
    red, blue = y + (cr - 128) * (2 - 2 * _RED), y + (cb - 128) * (2 - 2 * _BLUE)
    return [red, (y - _RED * red - _BLUE * blue) / _GREEN, blue]


def cmyk_halftone(rgb: Sequence[Floats], hysteresis: float) -> list[Mask]:
    """Return red, green and blue dots, by way of four inks that are dithered one by one."""
    inks = [1 - plane / np.float32(255) for plane in rgb]
    black = np.minimum.reduce(inks)  # eq. 10
    black_dots = diffuse(black, hysteresis)
    return [~(diffuse(ink - black, hysteresis) | black_dots) for ink in inks]  # eq. 11


@numba.njit(cache=True, nogil=True)
def diffuse(ink: Floats, hysteresis: float) -> Mask:
    """Dither values from 0 to 1 by generalised error diffusion (Fig. 6).

    The dots already placed around a pixel lean on its threshold, so dots cluster. The lean is no
    part of the error that is passed on, so the mean is kept.
    """
    rows, columns = ink.shape
    dots = np.empty((rows, columns), np.bool_)
    owed = np.zeros((rows + 1, columns + 2), np.float64)
    placed = np.zeros((rows + 1, columns + 2), np.float64)  # ±0.5, with a neutral rim
    for y in range(rows):
        for x in range(columns):
            wanted = ink[y, x] + owed[y, x + 1]
            # The half of a 3x3 binomial low-pass that the scan has passed.
            beside = placed[y + 1, x] + placed[y, x + 1]
            lean = (2 * beside + placed[y, x] + placed[y, x + 2]) / 6
            dots[y, x] = wanted + hysteresis * lean > 0.5
            dot = 1.0 if dots[y, x] else 0.0
            placed[y + 1, x + 1] = dot - 0.5
            error = (wanted - dot) / 16
            owed[y, x + 2] += 7 * error
            owed[y + 1, x] += 3 * error
            owed[y + 1, x + 1] += 5 * error
            owed[y + 1, x + 2] += error
    return dots
