"""Freezes, by WebRTC's rule."""

from collections import deque
from collections.abc import Sequence
from statistics import mean

_MEAN_OVER = 30  # gaps
_EXTRA_S = 0.150


def freezes(repeated: Sequence[bool], interval_s: float) -> list[float]:
    """Return the length in seconds of each gap between new pictures that is at least max(3 x mean,
    mean + 150 ms).

    The mean is that of the gaps before it. A freeze that lasts to the end counts too.
    """
    recent, found, gap = deque([interval_s], maxlen=_MEAN_OVER), [], 0.0
    for is_repeat in [*repeated[1:], False]:
        gap += interval_s
        if not is_repeat:
            if gap >= _EXTRA_S and gap >= _least_freeze_s(mean(recent)) - 1e-9:
                found.append(gap)
            recent.append(gap)
            gap = 0.0
    return found


def _least_freeze_s(usual_gap_s: float) -> float:
    return max(3 * usual_gap_s, usual_gap_s + _EXTRA_S)
