"""A received video's timestamps, as times in source frames."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Frames = NDArray[np.int64]

FPS_TOLERANCE = 0.002  # 29.97 passes for 30
FASTER = 0.9  # source frames between two pictures; 30 against 25 is 0.83
_FAST_ROUNDING = 0.375  # clear of every phase at 2, 2.5, 3 and 4 times the rate
_MAX_STEP_S = 3600  # between two believable timestamps
_GAP_FRAMES = 1.5  # a step this long has a frame missing in it
_WINDOW = 31  # frames that share a phase; fewer follow the jitter, and more miss a change
_COHERENT = 0.6  # how alike their phases must be; at another rate, whose phase turns, they are less
_MAX_PHASE = 0.75  # frames; over a half, so that a phase midway does not flip back and forth
_DECIMALS = 9  # rid a time of the rounding errors of taking its phase off


def in_frames(seconds: Sequence[float | None], fps: float) -> list[float]:
    """Return each timestamp in frames from the first. Where timestamps are missing or run wild, a
    frame follows the one before."""
    times = [0.0]
    for before, after in pairwise(seconds):
        if before is not None and after is not None and 0 <= after - before < _MAX_STEP_S:
            times.append(times[-1] + (after * fps - before * fps))
        else:
            times.append(times[-1] + 1)
    mean = mean_step(times)
    if abs(mean - 1) < FPS_TOLERANCE and np.diff(times).max(initial=0) < _GAP_FRAMES:
        times = [each / mean for each in times]
    return _in_phase(times)


def mean_step(times: Sequence[float]) -> float:
    return times[-1] / max(len(times) - 1, 1)


def step(times: Sequence[float]) -> float:
    """Return the usual time between two pictures."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 1.0


def is_faster(times: Sequence[float]) -> bool:
    """Return whether the frame rate is higher than the source's."""
    return step(times) < FASTER


def slots(times: Sequence[float]) -> Frames:
    """Return the source frame interval of each time. At twice the rate every second time lies
    midway, and jitter would round it now up and now down, so higher rates are rounded elsewhere."""
    rounding = _FAST_ROUNDING if is_faster(times) else 0.5
    return np.floor(np.asarray(times) + rounding).astype(np.int64)


def _in_phase(times: list[float]) -> list[float]:
    """Take from each time the phase that its neighbours share. A recorder's clock may tick midway
    between the source's frames, and the least jitter would then round them now up and now down."""
    half = _WINDOW // 2
    turns = np.exp(2j * np.pi * np.asarray(times))
    sums = np.convolve(turns, np.ones(_WINDOW))[half:-half]
    counts = np.convolve(np.ones(len(turns)), np.ones(_WINDOW))[half:-half]
    phase = 0.0
    moved = [0.0]
    for time, mean_turn in zip(times[1:], (sums / counts)[1:].tolist(), strict=True):
        if abs(mean_turn) < _COHERENT or len(times) < half:
            phase = 0.0
        else:
            shared = float(np.angle(mean_turn)) / (2 * np.pi)
            unwrapped = shared + round(phase - shared)
            phase = shared if abs(unwrapped) > _MAX_PHASE else unwrapped
        moved.append(max(round(time - phase, _DECIMALS), moved[-1]))
    return moved
