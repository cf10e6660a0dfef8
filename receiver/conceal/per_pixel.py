"""Multihypothesis concealment with a weight for each pixel, which Ma et al. leave as future work.

Their weights are the LMMSE ones (eqs. 2 and 3) for error variances that are assumed: the same all
over a frame, and the same in every interpolation. Here both are estimated. The decoded picture's
variance is carried along its motion vectors, so intra blocks reset it. The interpolation's is how
far its two sides disagree, plus what it inherits from the next frame if that is damaged too.

A lost block gets a second hypothesis as well: the previous frame, moved on by half of its own
description's recovered motion. That one takes over where the next frame is of no use.
"""

import cv2
import numpy as np

from ...common.picture import Floats, Mask, to_pixels
from . import recovered_motion
from .damage import Damage
from .motion.warp import squared_difference
from .multihypothesis import blend

_WINDOW = (9, 9)  # over which squared differences are averaged
_NEGLIGIBLE = 0.05  # mean variance below which blending is not worth an interpolation
_UNKNOWN = 2000.0
# The variances' constants, in squared grey levels or as shares. They were fitted on Foreman, Sign
# Irene and carphone; the result is not sensitive to any one of them.
_FLOOR = 10.0  # of an interpolation whose two sides agree
_DISAGREEMENT = 0.1  # of its two sides' squared difference
_INHERITED = 4.0  # of the next frame's variance: its error and ours tend to be the same
_UNMENDED = 0.3  # of the squared change between frames, where the next frame has holes
_EXTRAPOLATED, _EXTRAPOLATED_FLOOR = 0.8, 240.0  # likewise, for the second hypothesis
_CODING_NOISE = 2.0  # of a decoded pixel, which a blend averages out too
_INDEPENDENCE = 0.6  # successive interpolations err alike, so a blend gains less than eq. 3 says


def conceal(
    damage: Damage, variance: Floats | None, variance_ahead: Floats | None, lost_ahead: Mask | None
) -> Floats | None:
    """Fill and blend in place, and return the result's variance. None stands for no error.

    `variance` is the decoded picture's. The other two tell of the next frame.
    """
    picture, previous, motion = damage.picture, damage.previous, damage.motion
    holes = to_pixels(damage.lost, picture.y)
    mine = np.zeros(holes.shape, np.float32) if variance is None else variance
    if not holes.any() and mine.mean() < _NEGLIGIBLE:
        return None
    if previous is None or motion is None:
        return np.where(holes, np.float32(_UNKNOWN), mine)
    change = cv2.blur(squared_difference(previous.y, motion.reference.y), _WINDOW)
    if holes.any():
        picture.write(recovered_motion.extrapolate(damage, previous), where=damage.lost)
        mine = np.where(holes, _EXTRAPOLATED * change + _EXTRAPOLATED_FLOOR, mine)
    if damage.interpolated is None:
        return mine

    interpolated, disagreement = damage.interpolated
    theirs = _FLOOR + _DISAGREEMENT * cv2.blur(disagreement(), _WINDOW)
    if variance_ahead is not None:
        theirs += _INHERITED * variance_ahead
    if lost_ahead is not None and lost_ahead.any():
        theirs += _UNMENDED * change * to_pixels(lost_ahead, picture.y)
    near = (cv2.blur(mine, _WINDOW) + _CODING_NOISE) * (mine > 0)
    share = near / (near + theirs)
    blend(picture, interpolated, share)
    return mine * (1 - np.where(holes, share, _INDEPENDENCE * share))
