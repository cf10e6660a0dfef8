"""A clip's frame rate, from its timestamps where its header has none or a false one."""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np

FALLBACK_FPS = Fraction(25)
_BELIEVABLE_FPS = (0.1, 300)
# A clip whose frames come in bursts, as a screen's do, has a usual rate far above its mean. Beyond
# this many times the mean, most frames at that rate would be repeats, and the rate is capped.
_BURSTY = 2
_MAX_BURSTY_FPS = Fraction(60)
_SLIP_FRAMES = 0.75  # by which a frame of an even clip may be off its time


class Cadence(NamedTuple):
    """A clip's frame rate and how even it is, as `find` tells `Clip`."""

    fps: Fraction
    seconds: float | None  # the length of a clip whose frames come unevenly; else None
    note: str | None = None
    trusts_timestamps: bool = True


def find(stated: Iterable[Fraction], times_s: Sequence[float]) -> Cadence:
    """Work out a clip's frame rate from its frames' times. `stated` are the header's rates, the
    best first."""
    low, high = _BELIEVABLE_FPS
    rates = [rate.limit_denominator(1001) for rate in stated if low <= rate <= high]
    times = np.unique(times_s)
    if len(times) < 2 or not low <= (measured := (len(times) - 1) / np.ptp(times)) <= high:
        note = f"The source tells no believable frame rate; {FALLBACK_FPS} fps was assumed."
        fps = rates[0] if rates else FALLBACK_FPS
        return Cadence(fps, None, None if rates else note, trusts_timestamps=False)
    for rate in (*rates, Fraction(measured).limit_denominator(1001)):
        if np.ptp((times - times[0]) * float(rate) - np.arange(len(times))) < 2 * _SLIP_FRAMES:
            return Cadence(rate, None)
    usual = 1 / float(np.median(np.diff(times)))
    fps = next(
        (rate for rate in rates if abs(rate / usual - 1) < 0.05), Fraction(max(round(usual), 1))
    )
    if fps > _BURSTY * measured:
        fps = min(fps, _MAX_BURSTY_FPS)
    note = (
        f"The source's frames come unevenly; they were repeated or dropped to {float(fps):.4g} fps."
    )
    return Cadence(fps, float(np.ptp(times) + 1 / fps), note)


def resampled(
    frames: Iterable[av.VideoFrame], native: Cadence, fps: Fraction
) -> Iterator[av.VideoFrame]:
    """Drop or repeat frames as FFmpeg's `fps` filter does: each starts at its nearest slot."""

    def slot(seconds: Fraction) -> int:
        return math.floor(seconds * fps + Fraction(1, 2))

    held, origin, seconds, filled = None, None, -1 / native.fps, 0
    for frame in frames:
        seconds += 1 / native.fps
        if native.trusts_timestamps and frame.pts is not None and (base := frame.time_base):
            stamp = frame.pts * Fraction(base.numerator, base.denominator)
            origin = stamp - seconds if origin is None else origin
            seconds = stamp - origin
        while held and filled < slot(seconds):
            filled += 1
            yield held
        held = frame
    while held and filled < max(1, slot(seconds + 1 / native.fps)):
        filled += 1
        yield held
