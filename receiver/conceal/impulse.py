"""Finding and undoing bit errors in uncompressed pixels.

A wrong bit moves a pixel by a power of two, in the direction that the bit allows. So each pixel
has only a few likely true values, and its neighbours say which of them is the likeliest. Each
candidate is weighted by the chance of its flips and by its distance from a prediction, on the scale
of the local texture. The chance of a flip is learnt from the picture along the way.
"""

import cv2
import numba
import numpy as np

from ...common.picture import Floats, Mask, Picture, Plane, to_bytes, to_pixels
from . import Concealer, bilinear
from .damage import Damage

# One or two flips among the top five bits. Lower ones cannot be told from texture.
_TOP_BITS = 5
_FLIPS = np.array([m << 8 - _TOP_BITS for m in range(1, 1 << _TOP_BITS) if m.bit_count() <= 2])
_FLIP_COUNTS = np.array([int(flip).bit_count() for flip in _FLIPS])
_PREDICTOR = np.array([[-1, 7, -1], [7, 0, 7], [-1, 7, -1]], np.float32) / 24
_MEDIAN_SHARE = 0.25  # of a prediction, against neighbours that are still wrong themselves
_FIRST_BIT_ERROR_RATE = 0.01
_UNSEEN = 1.8  # flips for each one that is found: the others pass for texture
_MIN_SCALE = 1.2  # grey levels
_OUTLIER = 12  # a pixel that seems further off than this is better interpolated


def detect(picture: Picture) -> Mask:
    """Return a mask of the pixels that seem to have wrong bits. Subsampled chroma is left out: it
    would condemn four good luma pixels."""
    planes = picture.planes if picture.layout == "rgb" else picture.planes[:1]
    outliers = [np.abs(_expected(plane, None, 2) - plane) > _OUTLIER for plane in planes]
    return np.logical_or.reduce(outliers)


def restore(received: Picture, corrupt: Mask, *, rounds: int = 3) -> Picture:
    """Return each pixel's expected true value. Only the blocks that `corrupt` names change."""
    if not corrupt.any():
        return received.copy()
    planes = (to_bytes(_expected(p, to_pixels(corrupt, p), rounds)) for p in received.planes)
    return Picture(tuple(planes), received.layout)


def conceal(damage: Damage) -> Picture:
    """Conceal what did not come bilinearly. Corrupt blocks are restored whole, in place."""
    concealed = bilinear.conceal(damage)
    if damage.corrupt is not None and damage.corrupt.any():
        # Concealed blocks are better neighbours than the grey that stood for them.
        concealed.write(damage.picture, where=damage.corrupt)
        concealed = restore(concealed, damage.corrupt)
        damage.picture.write(concealed, where=damage.corrupt)
    return concealed


def _expected(plane: Plane, doubted: Mask | None, rounds: int) -> Floats:
    plane = np.ascontiguousarray(plane)
    doubted = np.ones(plane.shape, np.bool_) if doubted is None else doubted
    prediction = cv2.medianBlur(plane, 3).astype(np.float32)
    # A median of the misses is not swayed by the errors themselves.
    misses = cv2.medianBlur(np.abs(plane - prediction), 3) / 2
    estimate, rate = prediction, _FIRST_BIT_ERROR_RATE
    for done in range(rounds):
        if done:
            prediction = cv2.filter2D(estimate, -1, _PREDICTOR)
            prediction += _MEDIAN_SHARE * (cv2.medianBlur(estimate, 3) - prediction)
            misses = np.abs(estimate - prediction)
        scale = cv2.blur(misses, (5, 5)) + _MIN_SCALE
        estimate, flips = _weigh(plane, prediction, scale, rate / (1 - rate))
        found = float(np.mean(flips, where=doubted)) / _TOP_BITS
        rate = min(max(_UNSEEN * found, 1e-5), 0.3)
        np.copyto(estimate, plane, where=~doubted)
    return estimate


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _weigh(plane: Plane, prediction: Floats, scale: Floats, odds: float) -> tuple[Floats, Floats]:
    """Return each pixel's expected value and number of flips, if misses follow Student's t."""
    rows, columns = plane.shape
    values, flips = np.zeros_like(prediction), np.zeros_like(prediction)
    one = np.float32(1)
    for y in range(rows):
        seen, predicted, value_sum, flip_sum = plane[y], prediction[y], values[y], flips[y]
        sharpness = np.float32(0.2) / (scale[y] * scale[y])
        total = np.zeros(columns, np.float32)
        for n in range(-1, _FLIPS.size):
            flip, count = np.uint8(0), np.float32(0)  # the first candidate is the pixel as it came
            if n >= 0:
                flip, count = np.uint8(_FLIPS[n]), np.float32(_FLIP_COUNTS[n])
            chance = np.float32(odds**count)
            for x in range(columns):
                value = np.float32(np.uint8(seen[x] ^ flip))
                miss = value - predicted[x]
                spread = one + miss * miss * sharpness[x]
                weight = chance / (spread * spread * spread)
                total[x] += weight
                value_sum[x] += weight * value
                flip_sum[x] += weight * count
        value_sum /= total
        flip_sum /= total
    return values, flips


CONCEALER = Concealer(conceal)
