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
from .costs import DEPARTURE
from .search import Match, Videos
from .thumbnails import EXACT, FAULTLESS, Thumbnails

_COPY = 0.01  # of the source's change; a true step at five times the rate makes 0.04
_SLIGHT = 0.02  # likewise; errors below it do not tell one instant from another
_MAX_CANDIDATES = 16  # 240 against 24 needs 10
_NEW_PHASE = DEPARTURE  # in the logarithm of the error, as in the search
_OFF_TIME = 0.4  # likewise, for each frame off time; it decides between two fields of a frame
_SAME_PHASE = 0.75  # of a step; at 60 against 24 the nearest picture swings by half of one
_EVEN = 0.25  # of the usual step; more than rounded timestamps differ by, less than a drop does
_STEADY = 0.8  # of the steps must be even, for a video to have a rate at all
_MULTIPLE = 0.02  # 60 against 29.97 passes for one, 50 against 24 does not
_STRAY = 2  # times the error of the next picture; coding alone varies less


class _Path(NamedTuple):
    """The cheapest picks up to one source frame, that end in this candidate for it."""

    cost: float
    phase: float
    frame: int  # received
    parent: int  # among the paths to the source frame before


def is_higher(times: Sequence[float], shows: Frames) -> bool:
    """Return whether the frame rate is above the source's. Timestamps may be false, so the pictures
    for each source frame count too."""
    counts = np.unique(shows, return_counts=True)[1]
    return clock.is_faster(times) or (len(counts) > 2 and bool(np.median(counts) >= 2))


def without_frames_between(match: Match) -> Match:
    """Return the match with no say for the pictures that lie between two source frames. They fit
    badly and resemble either neighbour, which would pass for damage and for changes of delay. So
    each source frame is judged by its best picture, and by the first copy of that."""
    errors = match.errors.copy()
    clear = np.zeros_like(match.clear)
    for group in _groups(match.shows):
        best = group[match.errors[group].argmin()]
        errors[group] = match.errors[best]
        clear[best] = match.clear[best]
    return match._replace(errors=errors, clear=clear)


def uneven(times: Sequence[float]) -> float | None:
    """Return the frame rate in times the source's, if it is higher and no multiple of that."""
    steps = np.diff(times)
    usual = clock.step(times)
    even = steps[np.abs(steps - usual) < _EVEN * usual]  # their mean undoes rounded timestamps
    if not clock.is_faster(times) or len(even) < _STEADY * len(steps):
        return None
    ratio = 1 / float(even.mean())
    return ratio if abs(ratio - round(ratio)) > _MULTIPLE else None


def on_time(times: Sequence[float]) -> tuple[Frames, Frames]:
    """Return each frame's nearest slot, and the frames that are nearest to theirs."""
    slots = np.floor(np.asarray(times) + 0.5).astype(np.int64)
    if not clock.is_faster(times):
        return slots, np.arange(len(slots))
    distances = np.abs(np.asarray(times) - slots)
    kept = [group[distances[group].argmin()] for group in _groups(slots)]
    if slots[-1] - times[-1] > _SAME_PHASE * clock.step(times):
        kept.pop()  # the recording stops before that source frame
    return slots, np.array(kept)


def pick_pictures(videos: Videos, shows: Frames) -> tuple[Frames, Frames]:
    """Return the frame to score for each source frame that is shown. Also return those together
    with the frames that stay on screen for a further interval, as in a freeze."""
    times = videos.times
    groups = [group for group in _groups(shows) if 0 <= shows[group[0]] < len(videos.source)]
    picked = _cheapest_picks(videos, shows, groups)
    if len(picked) > 2 and _is_stray(videos, shows, picked[0], picked[1]):
        del picked[0], groups[0]
    if len(picked) > 2 and _is_stray(videos, shows, picked[-1], picked[-2]):
        del picked[-1], groups[-1]
    kept = [
        n
        for group, frame in zip(groups, picked, strict=True)
        for n in group.tolist()
        if n == frame or times[n] > times[frame] + clock.FASTER
    ]
    return np.array(picked), np.array(kept)


def _cheapest_picks(videos: Videos, shows: Frames, groups: list[Frames]) -> list[int]:
    """Pick one frame of each group, by Viterbi's algorithm."""
    tolerance = _SAME_PHASE * clock.step(videos.times)
    steps: list[list[_Path]] = []
    earlier: list[_Path] = []
    for group in groups:
        shown = int(shows[group[0]])
        slight = EXACT + _SLIGHT * _change(videos.source, shown)
        paths = []
        for frame, error in _candidates(videos, group, shown).items():
            phase = videos.times[frame] - shown
            costs = [
                path.cost + _NEW_PHASE if abs(path.phase - phase) > tolerance else path.cost
                for path in earlier
            ]
            least = min(costs, default=0.0)
            own = math.log(error + slight) + _OFF_TIME * abs(phase - round(phase))
            paths.append(_Path(least + own, phase, frame, costs.index(least) if costs else 0))
        steps.append(paths)
        earlier = paths

    last = steps[-1]
    at = last.index(min(last, key=lambda path: (path.cost, path.phase, path.parent)))
    picked = []
    for paths in reversed(steps):
        picked.append(paths[at].frame)
        at = paths[at].parent
    return picked[::-1]


def _is_stray(videos: Videos, shows: Frames, edge: int, neighbour: int) -> bool:
    """Return whether the recording begins or ends between two source frames, and so lacks this
    one's own picture."""
    times = videos.times
    shift = times[edge] - shows[edge] - (times[neighbour] - shows[neighbour])
    out_of_phase = _SAME_PHASE * clock.step(times) < abs(shift) < clock.FASTER
    own = videos.received.error(edge, videos.source.get(int(shows[edge])))
    usual = videos.received.error(neighbour, videos.source.get(int(shows[neighbour])))
    return out_of_phase and own > _STRAY * usual + FAULTLESS


def _change(source: Thumbnails, shown: int) -> float:
    """Return how far a source frame is from its nearer neighbour. The other may lie beyond a cut,
    beside which any motion seems slight."""
    return float(min(source.changes[max(shown, 1) : shown + 2], default=0.0))


def _groups(numbers: Frames) -> list[Frames]:
    """Return the places of each run of equal numbers."""
    return np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers)) + 1)


def _candidates(videos: Videos, group: Frames, shown: int) -> dict[int, float]:
    """Return a group's likeliest frames with their errors. Of copies only the first counts, though
    an encoder refines the rest."""
    source = videos.source
    received = videos.received
    least = _COPY * _change(source, shown)
    first, *later = group.tolist()
    frames = [first, *(frame for frame in later if received.changes[frame] > least)]
    errors = {frame: received.error(frame, source.get(shown)) for frame in frames}
    best = sorted(errors, key=errors.__getitem__)[:_MAX_CANDIDATES]
    return {frame: errors[frame] for frame in sorted(best)}
