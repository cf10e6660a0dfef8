"""How much of the quantiser pattern is used: 1 is all of it, and 0 is flat.

A fine frame pays where the frames after it copy from it, which is where the picture holds still.
Where all of it moves, the pattern gains nothing and quality would pulse. And a fine frame is large,
so it must not be more than the link can take at once.
"""

import math
from collections.abc import Sequence

from .frame_costs import OFFSET_STEPS_PER_HALVING

# The mean change of luma from frame to frame, between which the pattern fades out.
_CALM_CHANGE = 4.0  # a speaker before a still background, or a camera's noise, stays below it
_BUSY_CHANGE = 8.0  # a camera that moves is above it


def for_content(usual_change: float) -> float:
    return _share((_BUSY_CHANGE - usual_change) / (_BUSY_CHANGE - _CALM_CHANGE))


def for_burst(pattern: Sequence[int], burst_frames: float) -> float:
    """Return the depth at which the finest frame has at most `burst_frames` mean frames' bytes."""
    steps_finer = sum(pattern) / len(pattern) - min(pattern)
    if not steps_finer or burst_frames <= 1:
        return 0.0
    return _share(OFFSET_STEPS_PER_HALVING * math.log2(burst_frames) / steps_finer)


def _share(value: float) -> float:
    return min(max(value, 0.0), 1.0)
