"""The dual-tree complex wavelet transform (Kingsbury 2001).

Two real wavelet trees run along each axis, the second half a sample behind the first, so that
their wavelets are nearly a Hilbert pair. Here the trees are kept interleaved: even samples belong
to one and odd samples to the other. Level 1 is then plain filtering with no decimation, and each
2x2 cell of a band holds the four pairings of a row tree with a column tree. Sums and differences
within a cell give two complex coefficients, of mirrored orientations.

Later levels use quarter-shift filters. One tree's filter is the other's reversed, so reflecting
the signal at its ends swaps the trees, and each such level is an orthogonal matrix.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...picture import Floats

Complexes = NDArray[np.complex64]

ORIENTATIONS = (15, 45, 75, -75, -45, -15)  # of each subband's stripes, in degrees anticlockwise

# The near-symmetric (5, 7) pair. H0 G0 + H1 G1 = 1.
_H0 = np.array([-1, 5, 12, 5, -1], np.float32) / 20
_G0 = np.array([-3, -15, 73, 170, 73, -15, -3], np.float32) / 280
_H1 = _G0 * np.array([-1, 1, -1, 1, -1, 1, -1], np.float32)
_G1 = _H0 * np.array([1, -1, 1, -1, 1], np.float32)
# 14 taps, orthonormal, and centred a quarter of a sample before its middle.
_QUARTER_SHIFT = np.array(
    [
        [0.00325314, -0.00388321, 0.03466035, -0.03887280, -0.11720389, 0.27529538, 0.75614564],
        [0.56881042, 0.01186609, -0.10671180, 0.02382538, 0.01702522, -0.00543948, -0.00455690],
    ]
).ravel()
_ROOT_HALF = np.float32(0.5**0.5)

# Filters along x and y for the horizontal, diagonal and vertical band.
_ANALYSIS = ((_H0, _H1), (_H1, _H1), (_H1, _H0))
_SYNTHESIS = ((_G0, _G1), (_G1, _G1), (_G1, _G0))
# For each band, the subbands that take the difference and the sum of a cell's diagonal.
_SUBBANDS = ((0, 5), (1, 4), (2, 3))


class Pyramid(NamedTuple):
    """A picture's coefficients, as `forward` gives them and `inverse` takes them."""

    lowpass: Floats  # real, and twice the last level's size each way
    highpasses: tuple[Complexes, ...]  # finest first, each of shape (6, rows, columns)


def forward(image: Floats, levels: int = 2) -> Pyramid:
    """Transform a picture. Both sides must be multiples of 2 ** levels."""
    if levels < 1 or any(side % 2**levels for side in image.shape):
        raise ValueError(f"{levels} levels do not fit a picture of shape {image.shape}")
    image = np.asarray(image, np.float32)
    low = _filter(image, _H0, _H0)
    highpasses = [_to_complex([_filter(image, *pair) for pair in _ANALYSIS])]
    for _ in range(1, levels):
        rows, columns = low.shape
        both = (_level_matrix(columns) @ (_level_matrix(rows) @ low).T).T
        (low, vertical), (horizontal, diagonal) = (np.hsplit(h, 2) for h in np.vsplit(both, 2))
        highpasses.append(_to_complex([horizontal, diagonal, vertical]))
    return Pyramid(low, tuple(highpasses))


def inverse(pyramid: Pyramid) -> Floats:
    low, (finest, *coarser) = pyramid
    for subbands in reversed(coarser):
        horizontal, diagonal, vertical = _to_bands(subbands.real, subbands.imag)
        both = np.block([[low, vertical], [horizontal, diagonal]])
        rows, columns = both.shape
        low = _level_matrix(rows).T @ (_level_matrix(columns).T @ both.T).T
    return _filter(low, _G0, _G0) + _synthesise(_to_bands(finest.real, finest.imag))


def finest_real(image: Floats) -> Floats:
    """Return `forward(image).highpasses[0].real`, without the other work. Sides must be even."""
    return _real_parts([_filter(image, *pair) for pair in _ANALYSIS])


def from_finest_real(real: Floats) -> Floats:
    """Return the inverse of a pyramid that is zero but for the real parts of level 1."""
    return _synthesise(_to_bands(real, None))


def _filter(image: Floats, along_x: Floats, along_y: Floats) -> Floats:
    return cv2.sepFilter2D(image, cv2.CV_32F, along_x, along_y, borderType=cv2.BORDER_REFLECT)


def _synthesise(bands: list[Floats]) -> Floats:
    first, second, third = (_filter(b, *pair) for b, pair in zip(bands, _SYNTHESIS, strict=True))
    first += second
    first += third
    return first


def _real_parts(bands: list[Floats]) -> Floats:
    real = np.empty((6, *bands[0][::2, ::2].shape), np.float32)
    for band, (minus, plus) in zip(bands, _SUBBANDS, strict=True):
        np.subtract(band[::2, ::2], band[1::2, 1::2], out=real[minus])
        np.add(band[::2, ::2], band[1::2, 1::2], out=real[plus])
    real *= _ROOT_HALF
    return real


def _to_complex(bands: list[Floats]) -> Complexes:
    subbands = _real_parts(bands).astype(np.complex64)
    for band, (minus, plus) in zip(bands, _SUBBANDS, strict=True):
        subbands.imag[minus] = (band[::2, 1::2] + band[1::2, ::2]) * _ROOT_HALF
        subbands.imag[plus] = (band[::2, 1::2] - band[1::2, ::2]) * _ROOT_HALF
    return subbands


def _to_bands(real: Floats, imaginary: Floats | None) -> list[Floats]:
    bands = []
    for minus, plus in _SUBBANDS:
        band = np.zeros((2 * real.shape[1], 2 * real.shape[2]), np.float32)
        band[::2, ::2] = (real[plus] + real[minus]) * _ROOT_HALF
        band[1::2, 1::2] = (real[plus] - real[minus]) * _ROOT_HALF
        if imaginary is not None:
            band[::2, 1::2] = (imaginary[minus] + imaginary[plus]) * _ROOT_HALF
            band[1::2, ::2] = (imaginary[minus] - imaginary[plus]) * _ROOT_HALF
        bands.append(band)
    return bands


@lru_cache(maxsize=16)
def _level_matrix(size: int) -> Any:
    """Return the matrix of one level along one axis. It takes interleaved trees to their low half
    and their high half."""
    taps = np.arange(_QUARTER_SHIFT.size)
    wavelet = _QUARTER_SHIFT[::-1] * (-1.0) ** taps
    weights = np.empty((size, taps.size), np.float32)
    half = size // 2
    weights[0:half:2], weights[1:half:2] = _QUARTER_SHIFT, _QUARTER_SHIFT[::-1]
    weights[half::2], weights[half + 1 :: 2] = wavelet, -wavelet[::-1]
    pair, tree = np.divmod(np.arange(size)[:, None] % half, 2)
    source = (2 * (2 * pair + taps - (taps.size // 2 - 1)) + tree) % (2 * size)
    reflected = np.minimum(source, 2 * size - 1 - source)
    target = np.arange(size).repeat(taps.size)
    return sparse.csr_array((weights.ravel(), (target, reflected.ravel())), shape=(size, size))
