"""Correcting a concealed picture with the marker, only where the marker knows better.

In video, a picture concealed from its neighbours is mostly far better than an enlarged halftone,
and now and then far worse: after a cut, a burst or fast motion. So the marker serves as a witness.
The difference between the two is split into bands of spatial frequency. In each, the marker's own
noise is known: dither, plus the bit errors that the pilots reveal. A Wiener gain keeps the part
of the difference that rises clearly above that noise. A marker that is all noise changes nothing.
"""

import math
from itertools import pairwise

import numpy as np

from ....common.marks.base import Reading
from ....common.marks.ecdh.inverse import blur
from ....common.marks.ecdh.marker import Marker
from ....common.marks.halftone import floyd_steinberg
from ....common.picture import Floats
from ..damage import Damage
from .channels import Layer, fill_channels

_SIGMAS = (0.9, 1.6, 3.2, 6.4)  # band edges in marker pixels; finer than the first is all dither
_WINDOW = 4.0  # energies are averaged over this many times a band's finer σ
_MARGIN = 2.2  # times the noise that the energy must pass; a mere Wiener gain lets noise through
_MAX_ERROR_RATE = 0.35


def fuse(damage: Damage, reading: Reading, mark: Marker) -> None:
    fill_channels(
        damage, reading, mark, _fused, where=damage.suspect, max_error_rate=_MAX_ERROR_RATE
    )


def _fused(layer: Layer) -> Floats:
    concealed, bit_noise = layer.small, layer.channel.noise
    differences = _bands(layer.channel.levels(concealed) - concealed)
    # The sender's dither is unknown, but that of a like picture is as strong in the same places.
    dithers = _bands(floyd_steinberg(concealed) * np.float32(255) - concealed)

    correction = np.zeros_like(concealed)
    gains = []
    for difference, dither, fine, coarse in zip(
        differences, dithers, _SIGMAS, (*_SIGMAS[1:], math.inf), strict=True
    ):
        window = _WINDOW * fine
        noise = blur(dither**2, 2 * window) + bit_noise * _white_noise_gain(fine, coarse) + 0.1
        gains.append(np.maximum(1 - _MARGIN * noise / (blur(difference**2, window) + 1e-6), 0))
        correction += gains[-1] * difference

    # Where even the finest band is refuted, the concealed picture's detail is wrong as well.
    detail = layer.plane - layer.enlarge(blur(concealed, _SIGMAS[0]))
    doubt = np.clip(layer.enlarge(gains[0]), 0, 1)
    return layer.plane + layer.enlarge(correction) - doubt * detail


def _bands(values: Floats) -> list[Floats]:
    smooth = [blur(values, sigma) for sigma in _SIGMAS]
    return [fine - coarse for fine, coarse in pairwise(smooth)] + smooth[-1:]


def _white_noise_gain(fine: float, coarse: float) -> float:
    """Return the energy of the difference of two Gaussian kernels."""
    return (1 / fine**2 + 1 / coarse**2 - 4 / (fine**2 + coarse**2)) / (4 * math.pi)
