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
_WINDOW, _COHERENT = 31, 0.6  # frames; how alike their phases must be
_MAX_PHASE = 0.75


def in_frames(seconds: Sequence[float | None], fps: float) -> list[float]:
    """From the first. Where timestamps are missing or run wild, a frame follows the one before."""
    times = [0.0]
    for before, after in pairwise(seconds):
        known = before is not None and after is not None and 0 <= after - before < _MAX_STEP_S
        times.append(times[-1] + ((after or 0) * fps - (before or 0) * fps if known else 1))
    rate = times[-1] / max(len(times) - 1, 1)
    if abs(rate - 1) < FPS_TOLERANCE and np.diff(times).max(initial=0) < 1.5:
        times = [each / rate for each in times]
    return _in_phase(times)


def step(times: Sequence[float]) -> float:
    """The usual time between two pictures."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 1.0


def is_faster(times: Sequence[float]) -> bool:
    """The frame rate is higher than the source's."""
    return step(times) < FASTER


def slots(times: Sequence[float]) -> Frames:
    """The source frame interval of each time. At twice the rate every second time lies midway,
    and jitter would round it now up and now down, so higher rates are rounded elsewhere."""
    rounding = _FAST_ROUNDING if is_faster(times) else 0.5
    return np.floor(np.asarray(times) + rounding).astype(np.int64)


def _in_phase(times: list[float]) -> list[float]:
    """A recorder's clock may tick midway between the source's frames, and the least jitter would
    then round them now up and now down. So each time loses the phase that its neighbours share."""
    turns, half = np.exp(2j * np.pi * np.asarray(times)), _WINDOW // 2
    sums, counts = (
        np.convolve(each, np.ones(_WINDOW))[half:-half] for each in (turns, np.ones(len(turns)))
    )
    phase, moved = 0.0, [0.0]
    for time, near in zip(times[1:], (sums / counts)[1:].tolist(), strict=True):
        if abs(near) < _COHERENT or len(times) < half:
            phase = 0.0
        else:
            own = float(np.angle(near)) / (2 * np.pi)
            phase = own + round(phase - own)
            phase = own if abs(phase) > _MAX_PHASE else phase
        moved.append(max(round(time - phase, 9), moved[-1]))
    return moved
