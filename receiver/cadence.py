"""A third-party stream's frame rate, and the frame time to which each timestamp belongs.

Real timestamps are rounded to milliseconds, jitter, drift, and skip.
"""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ..common.wire.rtp import CLOCK_HZ

_FALLBACK_FPS = Fraction(25)
_LEAST_FPS, _MAX_FPS = 0.1, 300
_MOST_EARLY, _MOST_LATE = 1.25, 0.75  # in frames, for one that is still taken as the next
_MILLISECOND = CLOCK_HZ // 1000
_PULL = 0.02  # of the grid towards each frame


class FrameTimes:
    def __init__(self, fps: float) -> None:
        self._ticks, self._next = CLOCK_HZ / fps, None

    def missing_before(self, timestamp: int) -> int | None:
        """How many frame times lie between this frame's and the last one's; None if it has none of
        its own."""
        self._next = timestamp if self._next is None else self._next
        late = (timestamp - self._next) / self._ticks
        if late <= -_MOST_EARLY:
            return None
        missing = round(late) if late >= _MOST_LATE else 0
        self._next += (missing + 1 + _PULL * (late - missing)) * self._ticks
        return missing


def frame_rate(timestamps: Iterable[int]) -> Fraction:
    """The usual rate nearest to a line through them, or to their commonest step."""
    times = np.unique(np.fromiter(timestamps, np.int64))
    if len(times) < 2:
        return _FALLBACK_FPS
    steps = np.diff(times)
    short, usual = np.percentile(steps, (25, 50), method="higher")
    usual = short if usual > 1.9 * short and len(steps) > 7 else usual  # many frames are missing
    alike = steps[np.abs(steps - usual) <= _MILLISECOND]
    steady = len(alike) > len(steps) / 2
    step = (alike if steady else steps[np.abs(steps - usual) < 0.7 * usual]).mean()
    ticks, doubt = _line(times - times[0], step)
    if steady and abs(ticks - step) > alike.std() + 1:  # the rate changed on the way
        ticks, doubt = step, alike.std() / step / len(alike) ** 0.5 + 1e-6
    if not _LEAST_FPS <= (fps := CLOCK_HZ / ticks) <= _MAX_FPS:
        return _FALLBACK_FPS
    usual_rates = Fraction(round(fps)), Fraction(1000 * round(fps * 1.001), 1001)
    own = Fraction(fps).limit_denominator(1001)
    return next((rate for rate in usual_rates if rate and abs(rate / fps - 1) <= doubt), own)


def _line(times: NDArray[np.int64], step: float) -> tuple[float, float]:
    """Its slope in ticks a frame, and by what share that may be off."""
    grid, doubt = FrameTimes(CLOCK_HZ / step), 0.0
    gaps = [grid.missing_before(each) for each in times.tolist()]
    times = times[[gap is not None for gap in gaps]]
    slots = np.cumsum([gap + 1 for gap in gaps if gap is not None])
    for _ in range(2 * (len(slots) > 1)):  # again, without those that lie far off
        step, start = np.polyfit(slots, times, 1)
        off = np.abs(times - start - step * slots)
        doubt = 4 * off.mean() / max(np.std(slots) * len(slots) ** 0.5, 1) / step + 1e-6
        close = off <= 3 * np.median(off) + 1
        slots, times = slots[close], times[close]
    return step, doubt
