"""Inverse halftoning: from dots back to grey levels (Adsumilli et al. 2005, eq. 7)."""

import math

import cv2
import numpy as np

from ...picture import Floats

_GAUSSIAN_SIGMA = 1.1  # marker pixels: the blur that best trades dither noise against detail
_DETAIL_SIGMA = 1.2
_EDGE_LEVEL = 14.0  # the size of detail, in grey levels, that is as likely dither as edge


def blur(values: Floats, sigma: float) -> Floats:
    return np.asarray(cv2.GaussianBlur(values, (0, 0), sigma, borderType=cv2.BORDER_REFLECT))


def gaussian(levels: Floats, noise: float = 0) -> Floats:
    return blur(levels, _GAUSSIAN_SIGMA)


def wavelet(levels: Floats, noise: float = 0) -> Floats:
    """Turn dots into greys after Xiong, Orchard and Ramchandran, as section III-B describes.

    Two levels of undecimated Haar wavelets. The finest details are mostly dither, and are
    low-passed. An edge shows at both levels with the same sign, and dither does not, so details
    are kept as far as the two levels correlate. `noise` is the variance from bit errors.
    """
    low, across, down, _ = haar(levels, 1)
    across, down = blur(across, _DETAIL_SIGMA), blur(down, _DETAIL_SIGMA)
    lower, *coarse = haar(low, 2)
    agreement = across * coarse[0][1:-1, 1:-1] + down * coarse[1][1:-1, 1:-1]
    edges = np.maximum(blur(agreement, 1.0), 0)
    keep = edges / (edges + np.float32(_EDGE_LEVEL**2 + noise / (4 * math.pi)))
    keep_coarse = np.pad(keep, 1, "edge")
    low = inverse_haar([lower, *(detail * keep_coarse for detail in coarse)], 2)
    return inverse_haar([low, across * keep, down * keep, np.zeros_like(low)], 1)


def haar(values: Floats, step: int) -> list[Floats]:
    """Return one undecimated level: low, across, down and diagonal, each `step` larger."""
    wide = np.pad(values, step, "symmetric")
    a, b = wide[:-step, :-step], wide[:-step, step:]
    c, d = wide[step:, :-step], wide[step:, step:]
    return [(a + b + c + d) / 4, (a - b + c - d) / 4, (a + b - c - d) / 4, (a - b - c + d) / 4]


def inverse_haar(bands: list[Floats], step: int) -> Floats:
    """Undo `haar`. Each pixel is a corner of four cells, and gets the mean of what they say of
    it."""
    low, across, down, diagonal = bands
    total = (low + across + down + diagonal)[step:, step:]
    total = total + (low - across + down - diagonal)[step:, :-step]
    total += (low + across - down - diagonal)[:-step, step:]
    total += (low - across - down + diagonal)[:-step, :-step]
    return total / 4


INVERSES = {"gaussian": gaussian, "wavelet": wavelet}
