"""The structural similarity (SSIM) of Wang et al. 2004, in one pass that stays in the cache."""

from functools import cache
from typing import Any

import cv2
import numba
import numpy as np

from ..common.picture import Floats, Plane

_WINDOW, _SIGMA = 11, 1.5
_MARGIN = _WINDOW // 2
_C1, _C2 = np.float32((0.01 * 255) ** 2), np.float32((0.03 * 255) ** 2)
_MIDDLE, _TWO = np.float32(128), np.float32(2)
_FAST = {"cache": True, "nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_ROW: dict[str, Any] = _FAST | {"_nrt": False}  # counting references takes a third of the time
_LANES = 64  # rows are padded to whole vectors, since the odd pixels at the end go one by one


def ssim(reference: Plane, received: Plane) -> float:
    """Return the mean SSIM of two planes, with an 11x11 Gaussian window wherever it fits. A smaller
    picture gets a smaller window."""
    margin = (min(_WINDOW, *reference.shape) - 1) // 2
    a, b = (
        np.ascontiguousarray(plane) if margin == _MARGIN else np.pad(plane, _MARGIN - margin)
        for plane in (reference, received)
    )
    return _mean(a, b, _weights(margin))


@cache
def _weights(margin: int) -> Floats:
    weights = cv2.getGaussianKernel(2 * margin + 1, _SIGMA).ravel()
    return np.pad(weights, _MARGIN - margin).astype(np.float32)


@numba.njit(**_FAST)
def _mean(reference: Plane, received: Plane, weights: Floats) -> float:
    """Return the mean SSIM over all windows.

    Of x, y, x² + y² and x y, the last 11 rows are kept blurred across. The samples are centred, so
    that float32 keeps the variances, which are differences of large squares.
    """
    rows, width = reference.shape
    columns = width - 2 * _MARGIN
    padded = columns + -columns % _LANES
    terms = np.zeros((4, padded + 2 * _MARGIN), np.float32)
    across, local = np.empty((4, _WINDOW, padded), np.float32), np.empty((4, padded), np.float32)
    sums = np.zeros(padded)
    for row in range(rows):
        _terms(reference[row], received[row], terms[0], terms[1], terms[2], terms[3])
        for term in range(4):
            _blur_across(terms[term], weights, across[term, row % _WINDOW])
        if row >= 2 * _MARGIN:
            for term in range(4):
                _blur_down(across[term], row + 1, weights, local[term])
            _add_similarity(local[0], local[1], local[2], local[3], sums)
    return sums[:columns].sum() / (columns * (rows - 2 * _MARGIN))


@numba.njit(**_ROW)
def _terms(a: Plane, b: Plane, xs: Floats, ys: Floats, squares: Floats, products: Floats) -> None:
    for n in range(len(a)):
        x, y = np.float32(a[n]) - _MIDDLE, np.float32(b[n]) - _MIDDLE
        xs[n], ys[n], squares[n], products[n] = x, y, x * x + y * y, x * y


@numba.njit(**_ROW)
def _blur_across(row: Floats, weights: Floats, out: Floats) -> None:
    w0, w1, w2, w3, w4, w5 = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5]
    for n in range(len(out)):
        outer = w0 * (row[n] + row[n + 10]) + w1 * (row[n + 1] + row[n + 9])
        inner = w3 * (row[n + 3] + row[n + 7]) + w4 * (row[n + 4] + row[n + 6])
        out[n] = outer + w2 * (row[n + 2] + row[n + 8]) + inner + w5 * row[n + 5]


@numba.njit(**_ROW)
def _blur_down(ring: Floats, top: int, weights: Floats, out: Floats) -> None:
    w0, w1, w2, w3, w4, w5 = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5]
    a, b, c, d = ring[top % 11], ring[(top + 1) % 11], ring[(top + 2) % 11], ring[(top + 3) % 11]
    e, f, g = ring[(top + 4) % 11], ring[(top + 5) % 11], ring[(top + 6) % 11]
    h, i = ring[(top + 7) % 11], ring[(top + 8) % 11]
    j, k = ring[(top + 9) % 11], ring[(top + 10) % 11]
    for n in range(len(out)):
        outer = w0 * (a[n] + k[n]) + w1 * (b[n] + j[n]) + w2 * (c[n] + i[n])
        out[n] = outer + w3 * (d[n] + h[n]) + w4 * (e[n] + g[n]) + w5 * f[n]


@numba.njit(**_ROW)
def _add_similarity(xs: Floats, ys: Floats, squares: Floats, products: Floats, to: Floats) -> None:
    for n in range(len(to)):
        x, y = xs[n], ys[n]
        variances, covariance = squares[n] - x * x - y * y, products[n] - x * y
        x, y = x + _MIDDLE, y + _MIDDLE
        above = (_TWO * x * y + _C1) * (_TWO * covariance + _C2)
        to[n] += above / ((x * x + y * y + _C1) * (variances + _C2))
