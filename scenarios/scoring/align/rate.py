"""A recording at a higher frame rate has several pictures for each source frame. One is scored.

The others are copies of it, or lie between two source frames. Which one is the source's own follows
a steady phase, which only the pictures can tell and which a drop may shift. The phase is kept until
the pictures pay for changing it, so that coding noise does not pick the best of each few.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import clock
from .clock import Frames
from .search import FAULTLESS
from .thumbnails import Thumbnails

_COPY = 0.01  # of the source's change; a true step at five times the rate makes 0.04
_SLIGHT = 0.02  # likewise; errors below it do not tell one instant from another
_EXACT = 1e-4  # an error that is as good as none
_MAX_CANDIDATES = 16  # 240 against 24 needs 10
_NEW_PHASE = 1.0  # in the logarithm of the error, as for a departure in the search
_OFF_TIME = 0.4  # likewise, for each frame off time; it decides between two fields of a frame
_SAME_PHASE = 0.75  # of a step; at 60 against 24 the nearest picture swings by half of one
_STEADY = 0.8  # of the steps, for a video to have a rate at all
_MULTIPLE = 0.02  # 60 against 29.97 passes for one, 50 against 24 does not
_STRAY = 2  # times the error of the next picture; coding alone varies less


class _Path(NamedTuple):
    cost: float
    phase: float
    before: int  # among the candidates for the source frame before


def is_higher(times: Sequence[float], shows: Frames) -> bool:
    """By the timestamps, or, as they may be false, by the pictures for each source frame."""
    counts = np.unique(shows, return_counts=True)[1]
    return clock.is_faster(times) or (len(counts) > 2 and bool(np.median(counts) >= 2))


def uneven(times: Sequence[float]) -> float | None:
    """The rate in times the source's, if it is higher and no multiple of that."""
    steps, usual = np.diff(times), clock.step(times)
    even = steps[np.abs(steps - usual) < usual / 4]  # their mean undoes rounded timestamps
    if not clock.is_faster(times) or len(even) < _STEADY * len(steps):
        return None
    ratio = 1 / float(even.mean())
    return ratio if abs(ratio - round(ratio)) > _MULTIPLE else None


def on_time(times: Sequence[float]) -> tuple[Frames, Frames]:
    """Each frame's nearest slot, and the frames that are nearest to theirs."""
    slots = np.floor(np.asarray(times) + 0.5).astype(np.int64)
    if not clock.is_faster(times):
        return slots, np.arange(len(slots))
    distances = np.abs(np.asarray(times) - slots)
    kept = [group[distances[group].argmin()] for group in _groups(slots)]
    if slots[-1] - times[-1] > _SAME_PHASE * clock.step(times):
        kept.pop()  # the recording stops before that source frame
    return slots, np.array(kept)


def likest(
    source: Thumbnails, received: Thumbnails, times: Sequence[float], shows: Frames
) -> tuple[Frames, Frames]:
    """For each source frame that is shown, the frame to score. Then those together with the
    frames that stay on screen for a further interval, as in a freeze."""
    groups = [group for group in _groups(shows) if 0 <= shows[group[0]] < len(source)]
    tolerance, steps = _SAME_PHASE * clock.step(times), list[tuple[list[int], list[int]]]()
    paths = list[_Path]()
    for group in groups:
        shown = int(shows[group[0]])
        errors = _candidates(source, received, group, shown)
        slight = _EXACT + _SLIGHT * _change(source, shown)
        earlier, paths = paths, []
        for frame, error in errors.items():
            phase = times[frame] - shown
            costs = [
                path.cost + (_NEW_PHASE if abs(path.phase - phase) > tolerance else 0)
                for path in earlier
            ] or [0.0]
            own = math.log(error + slight) + _OFF_TIME * abs(phase - round(phase))
            paths.append(_Path(min(costs) + own, phase, costs.index(min(costs))))
        steps.append((list(errors), [path.before for path in paths]))

    at, picked = paths.index(min(paths)), list[int]()
    for frames, before in reversed(steps):
        picked.append(frames[at])
        at = before[at]
    picked.reverse()

    def is_stray(edge: int, neighbour: int) -> bool:
        """The recording begins or ends between two source frames, and lacks this one's own."""
        shift = times[edge] - shows[edge] - (times[neighbour] - shows[neighbour])
        own, usual = (received.error(n, source.get(int(shows[n]))) for n in (edge, neighbour))
        return tolerance < abs(shift) < clock.FASTER and own > _STRAY * usual + FAULTLESS

    if len(picked) > 2 and is_stray(picked[0], picked[1]):
        del picked[0], groups[0]
    if len(picked) > 2 and is_stray(picked[-1], picked[-2]):
        del picked[-1], groups[-1]
    kept = [
        n
        for group, frame in zip(groups, picked, strict=True)
        for n in group.tolist()
        if n == frame or times[n] > times[frame] + clock.FASTER
    ]
    return np.array(picked), np.array(kept)


def _change(source: Thumbnails, shown: int) -> float:
    return float(source.changes[max(shown, 1)]) if len(source) > 1 else 0.0


def _groups(numbers: Frames) -> list[Frames]:
    """The places of each run of equal numbers."""
    return np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers)) + 1)


def _candidates(
    source: Thumbnails, received: Thumbnails, group: Frames, shown: int
) -> dict[int, float]:
    """With their errors. Of copies only the first counts, though an encoder refines the rest."""
    least = _COPY * _change(source, shown)
    first, *later = group.tolist()
    frames = [first, *(frame for frame in later if received.changes[frame] > least)]
    errors = {frame: received.error(frame, source.get(shown)) for frame in frames}
    best = sorted(errors, key=errors.__getitem__)[:_MAX_CANDIDATES]
    return {frame: errors[frame] for frame in sorted(best)}
