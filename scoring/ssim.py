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
# Rows that are blurred down in one pass, which then reads each kept row once for all of them. One
# at a time takes half as long again, and more than four gain little.
_AT_ONCE = 4
_KEPT = _WINDOW - 1 + _AT_ONCE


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

    Of x, y, x² + y² and x y, the last 14 rows are kept blurred across. The samples are centred, so
    that float32 keeps the variances, which are differences of large squares.
    """
    rows, width = reference.shape
    columns = width - 2 * _MARGIN
    padded = columns + -columns % _LANES
    terms = np.zeros((4, padded + 2 * _MARGIN), np.float32)
    across = np.zeros((4, _KEPT, padded), np.float32)
    local = np.empty((4, _AT_ONCE, padded), np.float32)
    sums, top = np.zeros(padded), 0  # the first row of the next window
    for row in range(rows):
        _terms(reference[row], received[row], terms[0], terms[1], terms[2], terms[3])
        for term in range(4):
            _blur_across(terms[term], weights, across[term, row % _KEPT])
        ready = row + 1 - top - 2 * _MARGIN  # rows of whole windows
        if ready == _AT_ONCE or row == rows - 1:
            for term in range(4):
                _blur_down(across[term], top, weights, local[term])
            for n in range(ready):
                _add_similarity(local[0, n], local[1, n], local[2, n], local[3, n], sums)
            top += ready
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
    """Blur the four windows that start at `top`. The compiler uses vector instructions only if the
    rows are named one by one."""
    w = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5]
    a, b, c = ring[top % _KEPT], ring[(top + 1) % _KEPT], ring[(top + 2) % _KEPT]
    d, e, f = ring[(top + 3) % _KEPT], ring[(top + 4) % _KEPT], ring[(top + 5) % _KEPT]
    g, h, i = ring[(top + 6) % _KEPT], ring[(top + 7) % _KEPT], ring[(top + 8) % _KEPT]
    j, k, m = ring[(top + 9) % _KEPT], ring[(top + 10) % _KEPT], ring[(top + 11) % _KEPT]
    p, q = ring[(top + 12) % _KEPT], ring[(top + 13) % _KEPT]
    first, second, third, fourth = out[0], out[1], out[2], out[3]
    for n in range(len(first)):
        column = a[n], b[n], c[n], d[n], e[n], f[n], g[n], h[n], i[n], j[n], k[n], m[n], p[n], q[n]
        first[n] = _weighted(column[0:11], w)
        second[n] = _weighted(column[1:12], w)
        third[n] = _weighted(column[2:13], w)
        fourth[n] = _weighted(column[3:14], w)


@numba.njit(**_ROW)
def _weighted(x: tuple[np.float32, ...], w: tuple[np.float32, ...]) -> np.float32:
    outer = w[0] * (x[0] + x[10]) + w[1] * (x[1] + x[9]) + w[2] * (x[2] + x[8])
    return outer + w[3] * (x[3] + x[7]) + w[4] * (x[4] + x[6]) + w[5] * x[5]


@numba.njit(**_ROW)
def _add_similarity(xs: Floats, ys: Floats, squares: Floats, products: Floats, to: Floats) -> None:
    for n in range(len(to)):
        x, y = xs[n], ys[n]
        variances, covariance = squares[n] - x * x - y * y, products[n] - x * y
        x, y = x + _MIDDLE, y + _MIDDLE
        above = (_TWO * x * y + _C1) * (_TWO * covariance + _C2)
        to[n] += above / ((x * x + y * y + _C1) * (variances + _C2))
