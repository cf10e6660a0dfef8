"""What a path of the search pays: for how a picture differs from its source frame, and for each
departure from the timestamps.

Costs are natural logarithms of a mean squared error, so a cost of 1 is paid back by a frame that
fits 2.7 times better.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .clock import Frames
from .thumbnails import BANDS, EXACT, Thumbnails, band_errors

BEFORE = -1  # what frames show that precede the source

# With lower penalties noise moves frames about, and with higher ones a true drop is found late.
DEPARTURE = 1.0
_PER_DOUBLING = 0.15  # of its length; small, so that a long gap can still be crossed in one leap
_SLIGHT = 0.3  # for one that the timestamps' rounding or a repeated picture explains
_ROUNDING_FRAMES = 0.9  # just under the whole frame that a true drop or repeat makes

# A picture is unrelated beyond this error. Lower, damaged pictures are lost to the search; higher,
# a slate passes for a source frame.
_UNRELATED_SHARE = 0.5  # of its variance
_UNRELATED_FLOOR = 4  # and this much more, since a blank picture has no variance

# These are in the source's change between frames.
_CLOSE = 0.5  # an error below this is nearer to its frame than to a neighbour
_MARGIN = 0.4  # by which a clear frame beats all others; more leaves few clear in coarse coding
_MAX_STEPS = 3.0  # a frame further off costs no more, so one wrong picture cannot end the true path
_STEP_COST = 2.0  # for each; above DEPARTURE, so that one clear picture can pay for one

_WEAK_SAY = 0.25  # the weight of a picture that is not clear; at 1, damage would steer the search
_USUAL = 2.5  # times the recent error; beyond it a picture is damaged, or not among the candidates
_LEARNING_RATE = 0.2  # of the recent error; faster, and a run of damage would pass for usual
_MAX_GROWTH = 2  # times the recent error, the most that one picture counts as


class Scores(NamedTuple):
    """Holds how one received picture fits each candidate source frame. `Scorer` makes it for
    `search`."""

    costs: NDArray[np.float64]
    errors: NDArray[np.float64]  # infinite where they are unrelated
    clear: NDArray[np.bool_]  # it is that frame, and not a neighbour
    usual: bool  # the best is about as good as the frames before

    @property
    def unrelated(self) -> bool:
        """Whether the picture is unrelated to every candidate."""
        return bool(self.errors.min() == np.inf)


def penalties(
    states: Frames, candidates: Frames, expected: Frames, *, elapsed: float, repeats: bool
) -> NDArray[np.float64]:
    """Return the cost of going from each path's source frame in `states` to each candidate. The
    timestamps have gone on by `elapsed` frames, which takes each path to its `expected`. With
    `repeats`, the picture stood."""
    off = np.abs(candidates - expected[:, None])
    moved = candidates - states[:, None]
    table = np.where(off > 0, DEPARTURE + _PER_DOUBLING * np.log2(1 + off), 0)
    explained = np.abs(moved - elapsed) < _ROUNDING_FRAMES
    if repeats:
        explained |= moved == 0
    table = np.where(explained & (off > 0), _SLIGHT, table)
    if states[0] == BEFORE:  # waiting for the source is free, and starting at its start is cheap
        waiting = table[0]
        waiting[candidates == BEFORE] = 0
        waiting[candidates == 0] = np.minimum(waiting[candidates == 0], _SLIGHT)
    return np.where(moved < 0, np.inf, table)


class Scorer:
    """Scores received pictures in turn for `search`, and learns how large an error is usual."""

    def __init__(self, source: Thumbnails) -> None:
        self._source = source
        self._usual = 0.0  # error, lately
        changes = np.append(source.changes, np.inf)
        self._apart = np.minimum(changes[:-1], changes[1:]) + EXACT  # from the nearer neighbour

    def score(self, picture: NDArray[np.float32], candidates: Frames) -> Scores:
        costs, errors = self._compare(picture, candidates)
        clear = np.zeros(len(candidates), np.bool_)
        best = int(errors.argmin())
        if errors[best] == np.inf:
            return Scores(costs, errors, clear, usual=False)
        # Coding noise adds alike to every error. What a neighbour has beyond the best is then
        # about the change between the two, or nothing if the picture lies between them.
        apart = self._apart[candidates[best]]
        beyond = np.minimum((errors - errors[best]) / apart, _MAX_STEPS)
        usual = bool(errors[best] < _CLOSE * apart or errors[best] < _USUAL * self._usual)
        scene_moves = apart > 2 * EXACT
        stands_out = np.count_nonzero(beyond < _MARGIN) == 1
        if scene_moves and stands_out and usual:
            clear[best] = True
            costs = np.maximum(costs, _STEP_COST * beyond)
        elif errors[best] >= EXACT:
            costs = costs * _WEAK_SAY
        return Scores(costs, errors, clear, usual)

    def learn(self, scores: Scores) -> None:
        if scores.unrelated:
            return
        best = scores.errors.min()
        if self._usual:
            self._usual += _LEARNING_RATE * (min(best, _MAX_GROWTH * self._usual) - self._usual)
        else:
            self._usual = best

    def _compare(
        self, picture: NDArray[np.float32], candidates: Frames
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return each candidate's cost beyond the least, and its error."""
        inside = (candidates >= 0) & (candidates < len(self._source))
        errors = np.full(len(candidates), np.inf)
        limit = _UNRELATED_SHARE * float(picture.var()) + _UNRELATED_FLOOR
        costs = np.full(len(candidates), math.log(limit))
        if inside.any():
            thumbnails = [self._source.get(each) for each in candidates[inside].tolist()]
            bands = band_errors(np.stack(thumbnails), picture)
            own = np.log(bands + EXACT).sum(axis=1) / BANDS
            errors[inside] = np.where(own < costs[inside], bands.mean(axis=1), np.inf)
            costs[inside] = np.minimum(own, costs[inside])
        return costs - costs.min(), errors
