"""Which source frame each received frame shows, by the pictures: a beam search over the two videos.

A path gives each received frame a source frame, and never goes back. Following the timestamps is
free, and each departure from them costs a penalty that the pictures must earn back. A picture that
is not clearly one source frame, because it is damaged or the scene is still, has little say.
A filler, which is a blank or a slate that the source lacks, has none: the search steps over it.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import clock
from .clock import Frames
from .costs import BEFORE, Scorer, Scores, penalties
from .thumbnails import EXACT, Thumbnails

# Larger values of these lose the true path less often, and make each frame slower to search.
_BEAM_PATHS = 8
_BEAM_WIDTH = 12.0  # how much costlier than the best one a path may be
_NEAR = np.arange(-1, 5)  # source frames around the expected one; more ahead, as drops are common
_FAR_FRAMES = 9000  # the longest gap that is found in mid-clip: five minutes at 30 frames a second
_FAR_CANDIDATES = 4  # the likest sketches, which are then compared in full

_FAR_EVERY = 4  # frames between far looks, once that many in a row have failed; each is slow
_FAR_HANDICAP = 1.01  # of the furthest sketch's distance; just enough to break a tie
_REPEAT = 0.05  # of the source's change; above a coded copy's, and far below a true step's

# A path that departs often pays less for it, as when frames were dropped and stamped anew. With
# more of a discount, a few damaged pictures would free a path from the timestamps.
_DISTRUST_GAIN = 0.3  # for each departure, up to 1
_DISTRUST_KEPT = 0.92  # from frame to frame, so it halves in eight
_MAX_DISCOUNT = 0.7


class Videos(NamedTuple):
    """Holds the thumbnails of the two videos that are to be lined up, and the received frames'
    times. `pairing.py` makes it."""

    source: Thumbnails
    received: Thumbnails
    times: Sequence[float]  # of the received frames, in source frames from the first


class Match(NamedTuple):
    """The search's best path, with an entry for each received frame."""

    shows: Frames  # the source frame of each received one; beyond its end for those after it
    errors: NDArray[np.float64]  # against that frame; infinite where they are unrelated
    clear: NDArray[np.bool_]  # it is that frame, and not a neighbour
    filler: NDArray[np.bool_]  # a blank or a slate that the source lacks
    cost: float


class _Beam(NamedTuple):
    """The paths that are still followed, in the order of their source frames."""

    states: Frames  # the source frame that each has reached
    totals: NDArray[np.float64]  # its cost
    distrust: NDArray[np.float64]  # of the timestamps, from 0 to 1


# What is kept of each path at each frame, to trace the best one back. Long videos have many.
_STEP = np.dtype(
    [("shows", np.int32), ("parent", np.int32), ("error", np.float32), ("clear", np.bool_)]
)


def is_repeat(videos: Videos, frame: int, shown: int) -> bool:
    """Return whether a received picture has not changed, though the source did on reaching the
    frame `shown`."""
    return _is_far_less(videos.received.changes[frame], videos.source, shown)


def is_repeat_of(videos: Videos, frame: int, earlier: int, shown: int) -> bool:
    """Return whether a received picture has not changed since the frame `earlier`, though the
    source has."""
    change = videos.received.error(frame, videos.received.get(earlier))
    return _is_far_less(change, videos.source, shown)


def _is_far_less(change: float, source: Thumbnails, shown: int) -> bool:
    of_source = source.changes[shown] if 0 < shown < len(source) else 0
    return bool(of_source > EXACT and change < _REPEAT * of_source)


def search(
    videos: Videos, start: int, on_frame: Callable[[int], None], *, lead_in: int = 0
) -> Match:
    """Match each received frame to a source frame. The first is expected to show the source frame
    `start`, and the first `lead_in` frames are taken to precede the source."""
    beam_search = _BeamSearch(videos, start)
    for frame in range(lead_in, len(videos.received)):
        beam_search.add(frame)
        on_frame(frame + 1)
    return beam_search.best_path()


class _BeamSearch:
    def __init__(self, videos: Videos, start: int) -> None:
        self._videos = videos
        self._start = start
        self._slots = clock.slots(videos.times)
        self._scorer = Scorer(videos.source)
        self._beam = _Beam(np.array([BEFORE]), totals=np.zeros(1), distrust=np.zeros(1))
        self._filler = np.zeros(len(videos.received), np.bool_)
        self._searched: list[int] = []  # the frames that are no fillers
        self._steps: list[NDArray[np.void]] = []  # for each of those
        self._lost_for = 0  # frames in a row that fitted worse than usual

    def add(self, frame: int) -> None:
        """Extend the paths by one received frame. The frames must come in turn."""
        received = self._videos.received
        picture = received.get(frame)
        candidates = self._near(frame)
        scores = self._scorer.score(picture, candidates)
        self._lost_for = 0 if scores.usual else self._lost_for + 1
        if self._should_look_far(frame, scores):
            far = _far(self._videos.source, received.sketches[frame], self._beam.states)
            candidates = np.union1d(candidates, far)
            scores = self._scorer.score(picture, candidates)
        if scores.unrelated and (received.stands(frame) or received.is_flat(frame)):
            self._filler[frame] = True
            self._lost_for = 0
        else:
            self._scorer.learn(scores)
            self._extend(frame, candidates, scores)

    def best_path(self) -> Match:
        count = len(self._videos.received)
        shows = np.full(count, BEFORE)
        errors = np.full(count, np.inf)
        clear = np.zeros(count, np.bool_)
        path = int(self._beam.totals.argmin())
        for frame, steps in zip(reversed(self._searched), reversed(self._steps), strict=True):
            step = steps[path]
            shows[frame] = step["shows"]
            errors[frame] = step["error"]
            clear[frame] = step["clear"]
            path = step["parent"]
        shows = _with_fillers(shows, self._searched, self._slots)
        return Match(shows, errors, clear, self._filler, float(self._beam.totals.min()))

    def _previous(self, frame: int) -> int:
        """Return the received frame that the paths have reached."""
        return self._searched[-1] if self._searched else max(frame - 1, 0)

    def _expected(self, frame: int) -> Frames:
        """Return the source frame to which the timestamps take each path."""
        states = self._beam.states
        slot = self._slots[frame]
        onward = states + slot - self._slots[self._previous(frame)]
        return np.where(states == BEFORE, self._start + slot, onward)

    def _near(self, frame: int) -> Frames:
        states = self._beam.states
        around_expected = (self._expected(frame)[:, None] + _NEAR).ravel()
        candidates = np.unique([*states, *(states + 1), *around_expected, max(states[0], 0)])
        return candidates[candidates >= states[0]]

    def _should_look_far(self, frame: int, scores: Scores) -> bool:
        received = self._videos.received
        if scores.unrelated:
            stands = received.stands(frame)
            if stands and received.is_flat(frame):
                return False  # it would be taken for any blank in the source, however far ahead
            if stands or self._filler[frame - 1]:
                return True
        return 0 < self._lost_for <= _FAR_EVERY or self._lost_for % _FAR_EVERY == 1

    def _extend(self, frame: int, candidates: Frames, scores: Scores) -> None:
        """Let each candidate go on from the path that reaches it cheapest, and keep the best."""
        beam = self._beam
        times = self._videos.times
        expected = self._expected(frame)
        repeats = is_repeat(self._videos, frame, int(expected[beam.totals.argmin()]))
        elapsed = times[frame] - times[self._previous(frame)]
        moves = penalties(beam.states, candidates, expected, elapsed=elapsed, repeats=repeats)
        paths = beam.totals[:, None] + moves * (1 - _MAX_DISCOUNT * beam.distrust[:, None])
        parents = paths.argmin(axis=0)
        totals = paths.min(axis=0) + scores.costs

        distrust = _DISTRUST_KEPT * beam.distrust[parents]
        if not repeats:
            departed = (candidates != expected[parents]) & (beam.states[parents] != BEFORE)
            distrust[departed] += _DISTRUST_GAIN

        kept = np.argsort(totals, kind="stable")[:_BEAM_PATHS]
        kept = np.sort(kept[totals[kept] < totals.min() + _BEAM_WIDTH])
        self._beam = _Beam(candidates[kept], totals[kept], np.minimum(distrust[kept], 1))
        steps = np.empty(len(kept), _STEP)
        steps["shows"] = candidates[kept]
        steps["parent"] = parents[kept]
        steps["error"] = scores.errors[kept]
        steps["clear"] = scores.clear[kept]
        self._steps.append(steps)
        self._searched.append(frame)


def _with_fillers(shows: Frames, searched: list[int], slots: Frames) -> Frames:
    """Give fillers a source frame too. They follow the timestamps, but take none that a later
    picture shows."""
    for frame, following in pairwise([*searched, len(shows)]):
        if following > frame + 1 and shows[frame] != BEFORE:
            due = shows[frame] + slots[frame + 1 : following] - slots[frame]
            if following < len(shows):
                due = np.minimum(due, max(shows[following] - 1, shows[frame]))
            shows[frame + 1 : following] = due
    return shows


def _far(source: Thumbnails, sketch: NDArray[np.float32], states: Frames) -> Frames:
    """Return the source frames ahead that are most like the sketch. Of equally like ones, the
    nearest count."""
    first = max(int(states.min()), 0)
    end = None if states[0] == BEFORE else first + _FAR_FRAMES  # a start may be any time late
    difference = source.sketches[first:end] - sketch
    if not len(difference):
        return np.zeros(0, np.int64)
    handicap = np.linspace(1, _FAR_HANDICAP, len(difference))
    distances = np.einsum("fp,fp->f", difference, difference) * handicap
    distances += np.linspace(0, EXACT, len(distances))
    count = min(_FAR_CANDIDATES, len(distances))
    return first + np.argpartition(distances, count - 1)[:count]
