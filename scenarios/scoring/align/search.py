"""Which source frame each received frame shows, by the pictures: a beam search over the two videos.

A path gives each received frame a source frame, and never goes back. Following the timestamps is
free, and each departure from them costs a penalty that the pictures must earn back. A picture that
is not clearly one source frame, because it is damaged or the scene is still, has little say.
A filler, which is a blank or a slate that the source lacks, has none: the search steps over it.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import clock
from .clock import Frames
from .thumbnails import BANDS, Thumbnails, band_errors

BEFORE = -1  # what frames show that precede the source
FAULTLESS = 0.05  # an error that light coding leaves

_BEAM, _BEAM_WIDTH = 8, 12.0  # paths, and how much costlier than the best one may be
_NEAR = np.arange(-1, 5)  # source frames around the expected one
_FAR_FRAMES, _FAR_EVERY, _FAR_CANDIDATES = 9000, 4, 4
_DEPARTURE, _PER_DOUBLING, _SLIGHT = 1.0, 0.15, 0.3
_DISTRUST, _KEEP, _MOST_DISTRUST = 0.3, 0.92, 0.7  # a path that departs often pays less for it
_MARGIN, _STEP_COST, _MAX_STEPS, _USUAL = 0.4, 2.0, 3.0, 2.5
_EXACT = 1e-4  # an error that is as good as none
_CLEAR, _WEAK_SAY = 0.5, 0.25  # of the source's change between frames; the weight beyond that
_UNRELATED = 0.5  # of the variance of a picture
_REPEAT = 0.05  # of the source's change


class Match(NamedTuple):
    shows: Frames  # the source frame of each received one; beyond its end for those after it
    errors: NDArray[np.float64]  # against that frame; infinite where they are unrelated
    clear: NDArray[np.bool_]  # it is that frame, and not a neighbour
    filler: NDArray[np.bool_]  # a blank or a slate that the source lacks
    cost: float


class _Scores(NamedTuple):
    costs: NDArray[np.float64]
    errors: NDArray[np.float64]
    clear: NDArray[np.bool_]
    usual: bool  # the best is about as good as the frames before


def is_repeat(received: Thumbnails, frame: int, source: Thumbnails, shown: int) -> bool:
    """It has not changed, though the source did on reaching the frame `shown`."""
    change = source.changes[shown] if 0 < shown < len(source) else 0
    return bool(change > _EXACT and received.changes[frame] < _REPEAT * change)


def is_repeat_of(
    received: Thumbnails, frame: int, earlier: int, source: Thumbnails, shown: int
) -> bool:
    """As `is_repeat`, since the frame `earlier`."""
    change = source.changes[shown] if 0 < shown < len(source) else 0
    return bool(change > _EXACT and received.error(frame, received.get(earlier)) < _REPEAT * change)


def search(
    source: Thumbnails,
    received: Thumbnails,
    times: Sequence[float],
    start: int,
    on_frame: Callable[[int], None],
    lead_in: int = 0,
) -> Match:
    """`times` are in source frames from the first, which is expected to show `start`. The first
    `lead_in` frames are taken to precede the source."""
    slots, filler, searched = clock.slots(times), np.zeros(len(received), np.bool_), list[int]()
    scorer, steps = _Scorer(source), list[tuple[NDArray[np.int32], NDArray[np.float32]]]()
    states, totals, distrust, lost_for = np.array([BEFORE]), np.zeros(1), np.zeros(1), 0
    for frame in range(lead_in, len(received)):
        last, picture = searched[-1] if searched else max(frame - 1, 0), received.get(frame)
        expected = np.where(
            states == BEFORE, start + slots[frame], states + slots[frame] - slots[last]
        )
        now = np.unique(
            [*states, *(states + 1), *(expected[:, None] + _NEAR).ravel(), max(states[0], 0)]
        )
        scores = scorer.score(picture, now := now[now >= states[0]])
        lost_for = 0 if scores.usual else lost_for + 1
        stands, unlike = received.stands(frame), scores.errors.min() == np.inf
        if unlike and stands and received.is_flat(frame):
            looks_far = False  # it would be taken for any blank in the source, however far ahead
        elif unlike and (stands or filler[frame - 1]):
            looks_far = True
        else:
            looks_far = 0 < lost_for <= _FAR_EVERY or lost_for % _FAR_EVERY == 1
        if looks_far:
            now = np.union1d(now, _far(source, received.sketches[frame], states))
            scores = scorer.score(picture, now)
        on_frame(frame + 1)
        if scores.errors.min() == np.inf and (stands or received.is_flat(frame)):
            filler[frame], lost_for = True, 0
            continue
        scorer.learn(scores)
        repeats = is_repeat(received, frame, source, int(expected[totals.argmin()]))
        moves = _penalties(states, now, expected, times[frame] - times[last], repeats)
        paths = totals[:, None] + moves * (1 - _MOST_DISTRUST * distrust[:, None])
        before, totals = paths.argmin(axis=0), paths.min(axis=0) + scores.costs
        departed = (now != expected[before]) & (states[before] != BEFORE) & (not repeats)
        distrust = np.minimum(_KEEP * distrust[before] + _DISTRUST * departed, 1)
        kept = np.argsort(totals, kind="stable")[:_BEAM]
        kept = np.sort(kept[totals[kept] < totals.min() + _BEAM_WIDTH])
        states, totals, distrust = now[kept], totals[kept], distrust[kept]
        numbers = np.array([states, before[kept], scores.clear[kept]], np.int32)
        steps.append((numbers, scores.errors[kept].astype(np.float32)))
        searched.append(frame)

    shows, errors = np.full(len(received), BEFORE), np.full(len(received), np.inf)
    at, clear = int(totals.argmin()), np.zeros(len(received), np.bool_)
    for frame, (numbers, kept_errors) in zip(reversed(searched), reversed(steps), strict=True):
        errors[frame] = kept_errors[at]
        shows[frame], at, clear[frame] = numbers[:, at]
    return Match(_with_fillers(shows, searched, slots), errors, clear, filler, float(totals.min()))


def _with_fillers(shows: Frames, searched: list[int], slots: Frames) -> Frames:
    """Fillers follow the timestamps, but take no source frame that a later picture shows."""
    for frame, following in pairwise([*searched, len(shows)]):
        if following > frame + 1 and shows[frame] != BEFORE:
            due = shows[frame] + slots[frame + 1 : following] - slots[frame]
            if following < len(shows):
                due = np.minimum(due, max(shows[following] - 1, shows[frame]))
            shows[frame + 1 : following] = due
    return shows


def _penalties(
    states: Frames, now: Frames, expected: Frames, exact: float, repeats: bool
) -> NDArray[np.float64]:
    """From each state to each candidate."""
    off, moved = np.abs(now - expected[:, None]), now - states[:, None]
    penalties = np.where(off > 0, _DEPARTURE + _PER_DOUBLING * np.log2(1 + off), 0)
    slight = (np.abs(moved - exact) < 0.9) | (repeats & (moved == 0))
    penalties = np.where(slight & (off > 0), _SLIGHT, penalties)
    if states[0] == BEFORE:
        penalties[0] = np.where(
            now == BEFORE, 0, np.where(now == 0, np.minimum(penalties[0], _SLIGHT), penalties[0])
        )
    return np.where(moved < 0, np.inf, penalties)


def _far(source: Thumbnails, sketch: NDArray[np.float32], states: Frames) -> Frames:
    """The likest frames ahead; of equally like ones, the nearest."""
    first = max(int(states.min()), 0)
    difference = (
        source.sketches[first : None if states[0] == BEFORE else first + _FAR_FRAMES] - sketch
    )
    distances = np.einsum("fp,fp->f", difference, difference) * np.linspace(
        1, 1.01, len(difference)
    )
    distances += np.linspace(0, _EXACT, len(distances))
    count = min(_FAR_CANDIDATES, len(distances))
    return first + np.argpartition(distances, count - 1)[:count] if count else np.zeros(0, np.int64)


class _Scorer:
    def __init__(self, source: Thumbnails) -> None:
        self._source, self._usual = source, 0.0  # error, lately
        changes = np.append(source.changes, np.inf)
        self._apart = np.minimum(changes[:-1], changes[1:]) + _EXACT  # from the nearer neighbour

    def score(self, picture: NDArray[np.float32], candidates: Frames) -> _Scores:
        inside = (candidates >= 0) & (candidates < len(self._source))
        errors, clear = np.full(len(candidates), np.inf), np.zeros(len(candidates), np.bool_)
        limit = _UNRELATED * float(picture.var()) + 4
        costs = np.full(len(candidates), math.log(limit))
        if inside.any():
            thumbnails = [self._source.get(each) for each in candidates[inside].tolist()]
            bands = band_errors(np.stack(thumbnails), picture)
            own = np.log(bands + _EXACT).sum(axis=1) / BANDS
            errors[inside] = np.where(own < costs[inside], bands.mean(axis=1), np.inf)
            costs[inside] = np.minimum(own, costs[inside])
        costs, best = costs - costs.min(), int(errors.argmin())
        if errors[best] == np.inf:
            return _Scores(costs, errors, clear, False)
        # Coding noise adds alike to every error. What a neighbour has beyond the best is then
        # about the change between the two, or nothing if the picture lies between them.
        apart = self._apart[candidates[best]]
        beyond, close = (
            np.minimum((errors - errors[best]) / apart, _MAX_STEPS),
            errors[best] < _CLEAR * apart,
        )
        usual = bool(close or errors[best] < _USUAL * self._usual)
        telling = apart > 2 * _EXACT and np.count_nonzero(beyond < _MARGIN) == 1
        clear[best] = telling and usual
        if clear[best]:
            return _Scores(np.maximum(costs, _STEP_COST * beyond), errors, clear, usual)
        return _Scores(costs * (1 if errors[best] < _EXACT else _WEAK_SAY), errors, clear, usual)

    def learn(self, scores: _Scores) -> None:
        if (best := scores.errors.min()) < np.inf:
            self._usual += (
                0.2 * (min(best, 2 * self._usual or best) - self._usual) if self._usual else best
            )
