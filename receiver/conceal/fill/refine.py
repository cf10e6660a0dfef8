"""Bringing a filled hole into line with the dots of its halftone.

Inverse halftoning blurs, and so smears into a hole what lies around it, which the receiver knows
exactly. Here only the hole is unknown. Error diffusion is taken as linear, with its threshold as a
gain of 2 plus white noise n. With H the kernel of eq. 1, that ties the dots h to the picture m by

    (1 + H) h / 2 = m + (1 - H) n + bit errors

The change to the hole is the likeliest one under that noise, given that a picture is smooth except
where the first fill shows an edge. It is found by conjugate gradients, at the marker's scale.
"""

import cv2
import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from ....common.marks.ecdh.inverse import blur
from ....common.picture import Floats, Mask
from .channels import Layer

_DIFFUSED = np.array([[1, 5, 3], [7, 0, 0], [0, 0, 0]], np.float32) / 16  # whence a pixel gets it
_THRESHOLD_NOISE = 900.0  # the variance of n
_MODEL_NOISE = 10.0  # what the linear model leaves out, as white noise
_FLAT_VARIANCE = 10.0  # of the step between neighbours, where the first fill is flat
_EDGE_SIGMA = 0.8
_STEPS = 25


def refined(layer: Layer, first: Floats) -> Floats:
    """Return the plane with its holes brought into line with the halftone's dots. `first` is the
    plane with its holes filled from the inverse halftone."""
    # Its errors and the concealer's are largely unrelated, so their mean is the better start.
    start = (first + layer.plane) / 2
    unknown: Mask = layer.shrink(layer.holes.astype(np.float32)) > 0.5
    if not unknown.any():
        return first
    small, edges = layer.shrink(start), layer.shrink(first)
    dots = layer.channel.levels(small)
    residual = (dots + cv2.filter2D(dots, -1, _DIFFUSED)) / 2 - small
    trust = 1 / _noise_spectrum(small.shape, layer.channel.noise)
    stiffness = [
        1 / (2 * blur(_steps(edges, axis) ** 2, _EDGE_SIGMA) + _FLAT_VARIANCE) for axis in (0, 1)
    ]

    def weighed(values: Floats) -> Floats:
        return np.asarray(fft.irfft2(trust * np.asarray(fft.rfft2(values)), values.shape))

    def roughness(values: Floats) -> Floats:
        pulls = [weight * _steps(values, axis) for axis, weight in enumerate(stiffness)]
        return -np.add(*(np.diff(pull, axis=axis, prepend=0) for axis, pull in enumerate(pulls)))

    def spread(entries: Floats) -> Floats:
        values = np.zeros_like(small)
        values[unknown] = entries
        return values

    def normal(entries: Floats) -> Floats:
        change = spread(entries)
        return (weighed(change) + roughness(change))[unknown]

    # The prior lies halfway between "the start is right" and "the picture is flat".
    wanted = (weighed(residual) - roughness(small) / 2)[unknown]
    operator = LinearOperator((wanted.size, wanted.size), normal, dtype=wanted.dtype)  # pyright: ignore
    change, _ = cg(operator, wanted, rtol=0.01, maxiter=_STEPS)
    return start + layer.enlarge(spread(change))


def _steps(values: Floats, axis: int) -> Floats:
    """Return the step from each pixel to the next, and zero after the last."""
    return np.diff(values, axis=axis, append=values.take([-1], axis))


def _noise_spectrum(shape: tuple[int, ...], bit_noise: float) -> Floats:
    down = np.exp(2j * np.pi * np.outer(fft.fftfreq(shape[0]), [-1, 0, 1]))
    across = np.exp(2j * np.pi * np.outer([-1, 0, 1], fft.rfftfreq(shape[1])))
    shaping = np.abs(1 - down @ _DIFFUSED @ across) ** 2
    return (_THRESHOLD_NOISE * shaping + bit_noise + _MODEL_NOISE).astype(np.float32)
