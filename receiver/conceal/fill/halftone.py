"""The best picture that agrees with Phadikar's halftone and with the pixels that came.

Lost blocks get the greys behind the halftone, bent to meet the hole's border. In video, the
previous frame adds its detail wherever the halftone shows that nothing has moved.

Bit errors are another matter. A pixel with a wrong bit has intact neighbours, which know far more
about it than a halftone does, and the same errors erase the mark. So such pixels are left to
the concealer.
"""

import cv2
import numpy as np

from ....common.marks.base import Reading
from ....common.marks.qim.mark import DEAD, QimMark, double, halve
from ....common.picture import Floats, to_bytes, to_pixels
from ..damage import Damage
from ..membrane import membrane
from .dediffuse import dediffuse

_STILL_ROUNDS, _VIDEO_ROUNDS = 20, 13  # video gives up a little to keep its pace
_MOTION_VARIANCE = 200.0  # a previous frame this far from the halftone's greys counts by half


def fuse(damage: Damage, reading: Reading, mark: QimMark) -> None:
    holes = to_pixels(damage.lost, damage.picture.planes[0])
    if damage.corrupt is not None:
        holes &= ~to_pixels(damage.corrupt, damage.picture.planes[0])
    if reading.error_rate > DEAD or not holes.any():
        return
    luma = damage.picture.y
    values = luma.astype(np.float32)
    rows, columns = reading.bits.shape
    covered = np.s_[: 2 * rows, : 2 * columns]
    unknown = halve(holes[covered]) > 0
    rounds = _STILL_ROUNDS if mark.video.still else _VIDEO_ROUNDS
    greys = dediffuse(reading.detail, halve(values[covered]), unknown, rounds=rounds)
    guess = double(greys, luma.shape)
    if damage.previous:
        previous = damage.previous.y.astype(np.float32)
        stillness = _stillness(halve(previous[covered]), greys)
        guess += np.clip(double(stillness, luma.shape), 0, 1) * (previous - guess)
    guess += membrane(values - guess, holes)
    damage.picture.set_luma(np.where(holes, to_bytes(guess), luma))


def _stillness(previous: Floats, greys: Floats) -> Floats:
    """Return 1 where the two agree and 0 where they do not, at the scales a halftone can tell."""
    difference = cv2.GaussianBlur(previous - greys, (0, 0), 1.0)
    energy = cv2.GaussianBlur(difference * difference, (0, 0), 2.0)
    return 1 / (1 + np.square(energy / _MOTION_VARIANCE))
