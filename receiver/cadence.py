"""A third-party stream's frame rate, and the frame time to which each timestamp belongs.

Real timestamps are rounded to milliseconds, jitter, drift, and skip.
"""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ..common.wire.rtp import CLOCK_HZ

_FALLBACK_FPS = Fraction(25)  # where the timestamps tell nothing, or a rate outside the next two
_LEAST_FPS = 0.1
_MAX_FPS = 300
# In frames, for one that is still taken as the next. A narrower window takes jitter for a skipped
# or an extra frame; a wider one misses those.
_MOST_EARLY = 1.25
_MOST_LATE = 0.75
_PULL = 0.02  # of the grid towards each frame; more follows jitter, and less loses a drift
_MILLISECOND = CLOCK_HZ // 1000
# Where the median step is nearly twice the lower quartile, many frames are missing, and the
# quartile is the usual step. A few steps are too few to tell that.
_NEARLY_TWICE = 1.9
_FEW_STEPS = 7
_NEAR_STEP = 0.7  # of the usual step; one further from it spans a missing frame, or is an extra one
_DOUBT_ERRORS = 4  # standard errors of the slope, roughly, within which a usual rate is taken
_OUTLIER_MEDIANS = 3  # a timestamp this many median distances off the line is left out
_LEAST_DOUBT = 1e-6  # so that rounding alone rules out no rate


class FrameTimes:
    """A grid of frame times that follows the timestamps, which it is given in turn."""

    def __init__(self, fps: float) -> None:
        self._ticks = CLOCK_HZ / fps
        self._next: float | None = None

    def missing_before(self, timestamp: int) -> int | None:
        """Return how many frame times lie between this frame's and the last one's, or None if it
        has no time of its own."""
        if self._next is None:
            self._next = timestamp
        late = (timestamp - self._next) / self._ticks
        if late <= -_MOST_EARLY:
            return None
        missing = round(late) if late >= _MOST_LATE else 0
        self._next += (missing + 1 + _PULL * (late - missing)) * self._ticks
        return missing


def frame_rate(timestamps: Iterable[int]) -> Fraction:
    """Return the usual rate nearest to a line through the timestamps, or their commonest step."""
    times = np.unique(np.fromiter(timestamps, np.int64))
    if len(times) < 2:
        return _FALLBACK_FPS
    ticks, doubt = _frame_ticks(times)
    fps = CLOCK_HZ / ticks
    if not _LEAST_FPS <= fps <= _MAX_FPS:
        return _FALLBACK_FPS
    whole_rate = Fraction(round(fps))
    ntsc_rate = Fraction(1000 * round(fps * 1.001), 1001)
    for rate in (whole_rate, ntsc_rate):
        if rate and abs(rate / fps - 1) <= doubt:
            return rate
    return Fraction(fps).limit_denominator(1001)


def _frame_ticks(times: NDArray[np.int64]) -> tuple[float, float]:
    """Return the ticks from one frame to the next, and by what share that may be off."""
    steps = np.diff(times)
    short, usual = np.percentile(steps, (25, 50), method="higher")
    if usual > _NEARLY_TWICE * short and len(steps) > _FEW_STEPS:
        usual = short
    alike = steps[np.abs(steps - usual) <= _MILLISECOND]
    if len(alike) <= len(steps) / 2:  # they jitter
        near = steps[np.abs(steps - usual) < _NEAR_STEP * usual]
        return _line(times - times[0], near.mean())
    step = alike.mean()
    ticks, doubt = _line(times - times[0], step)
    if abs(ticks - step) > alike.std() + 1:  # the rate changed on the way
        return step, alike.std() / step / len(alike) ** 0.5 + _LEAST_DOUBT
    return ticks, doubt


def _line(times: NDArray[np.int64], step: float) -> tuple[float, float]:
    """Fit a line to the times. Return its ticks a frame, and by what share that may be off."""
    grid = FrameTimes(CLOCK_HZ / step)
    gaps = [grid.missing_before(each) for each in times.tolist()]
    times = times[[gap is not None for gap in gaps]]
    slots = np.cumsum([gap + 1 for gap in gaps if gap is not None])
    doubt = 0.0
    if len(slots) < 2:
        return step, doubt
    for _ in range(2):  # again, without those that lie far off
        step, start = np.polyfit(slots, times, 1)
        off = np.abs(times - start - step * slots)
        spread = max(np.std(slots) * len(slots) ** 0.5, 1)
        doubt = _DOUBT_ERRORS * off.mean() / spread / step + _LEAST_DOUBT
        close = off <= _OUTLIER_MEDIANS * np.median(off) + 1
        slots, times = slots[close], times[close]
    return step, doubt
