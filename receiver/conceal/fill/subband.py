"""Recovery band by band (Phadikar et al. 2011, section 3.2, steps 5 and 6).

The paper leaves three things open. Eq. 3.8 adds the digest to the damaged lowpass band, which
works only if the holes are black, so they are zeroed first. The inverse halftone is a Gaussian
blur. And a highpass coefficient counts as lost if a hole lies in its cell or in one beside it,
since the hole's black edge is in all of those.
"""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
import pywt

from ....common.marks.base import Reading
from ....common.marks.qim import dtcwt
from ....common.marks.qim.carriers import WAVELET
from ....common.marks.qim.mark import DEAD, QimMark, double
from ....common.picture import Floats, to_bytes, to_pixels
from ..damage import Damage

_LEVELS = 2
_SIGMA = 1.3  # halftone pixels


def _dwt(image: Floats) -> tuple[Floats, Sequence[Any]]:
    low, *levels = pywt.wavedec2(image, WAVELET, "periodization", _LEVELS)
    return np.asarray(low), [np.stack(level) for level in reversed(levels)]


def _inverse_dwt(low: Floats, levels: Sequence[Any]) -> Floats:
    return pywt.waverec2([low, *map(tuple, reversed(levels))], WAVELET, "periodization")


# Forward gives the lowpass and the levels, finest first. Inverse takes those two.
_TRANSFORMS = {
    "dtcwt": (
        lambda image: dtcwt.forward(image, _LEVELS),
        lambda low, levels: dtcwt.inverse(dtcwt.Pyramid(low, tuple(levels))),
    ),
    "dwt": (_dwt, _inverse_dwt),
}


def recover(damage: Damage, reading: Reading, mark: QimMark) -> None:
    luma = damage.picture.y
    holes = to_pixels(damage.lost, luma)
    if reading.error_rate > DEAD or not holes.any():
        return
    forward, inverse = _TRANSFORMS[mark.transform]
    mask = holes.astype(np.float32)
    low, levels = forward(luma * (1 - mask))
    digest, _ = forward(double(_greys(reading), luma.shape))
    mask_low, _ = forward(mask)
    gain = forward(np.ones((16, 16), np.float32))[0].mean()
    low = low + mask_low / gain * digest  # eq. 3.8

    _, zoomed = forward(inverse(low, [np.zeros_like(level) for level in levels]))
    concealed = []
    for level, substitute in zip(levels, zoomed, strict=True):
        cells = cv2.resize(mask, level.shape[:0:-1], interpolation=cv2.INTER_AREA)
        lost = cv2.dilate(cells, np.ones((3, 3), np.uint8)) > 0
        concealed.append(np.where(lost, substitute, level))  # eq. 3.9
    damage.picture.set_luma(to_bytes(inverse(low, concealed)))


def _greys(reading: Reading) -> Floats:
    """Blur the halftone into greys. Each bit counts as far as it is believed. As printed, all are
    believed alike."""
    belief = np.tanh(reading.detail / 2)
    total, weight = (cv2.GaussianBlur(v, (0, 0), _SIGMA) for v in (belief, np.abs(belief)))
    return 127.5 * (1 + total / (weight + 1e-6))
