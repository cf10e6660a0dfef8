"""Where the timestamps overrule the search, because coarse coding has misled it.

An encoder that is short of bits skips what barely changes. In a nearly still scene its pictures
then lag, or stand, and resemble an earlier frame a little more than their own. So a steady delay is
carried over a short detour, and out to both ends, if it fits about as well as what was found.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .clock import Frames
from .costs import BEFORE
from .thumbnails import Thumbnails

_STEADY_FRAMES = 8  # in a row with one delay; a shorter run may itself be the coding's doing
_SAMPLE_FRAMES = 16  # of a run, to judge it by; each is read from disk again
_RUNS_AHEAD = 3  # within which a delay must come back; further on it may do so by chance
# In times the error of what was found. In Hall Monitor at QP 30 to 42, skipped frames at the start
# need up to 1.4, and a lag of one frame up to 1.2. A true drop in Foreman gives 2 and more.
_OPENING_FIT = 1.5
_LAG_FIT = 1.2


class _Run(NamedTuple):
    start: int
    stop: int
    delay: int

    @property
    def sample(self) -> Frames:
        return np.arange(self.start, min(self.stop, self.start + _SAMPLE_FRAMES))


class DelaySmoother:
    """Corrects `shows`, each received frame's source frame, in place. `pairing.py` calls it."""

    def __init__(
        self, source: Thumbnails, received: Thumbnails, shows: Frames, slots: Frames
    ) -> None:
        self._source = source
        self._received = received
        self._shows = shows
        self._slots = slots

    def straighten_detours(self, filler: NDArray[np.bool_]) -> None:
        runs = self._runs()
        for at, run in enumerate(runs):
            ahead = runs[at + 1 : at + 1 + _RUNS_AHEAD]
            if back := next((each for each in ahead if each.delay == run.delay), None):
                between = np.arange(run.stop, back.start)
                if not filler[between].any() and self._fits(between, run.delay, _LAG_FIT):
                    self._shows[between] = self._slots[between] - run.delay

    def straighten_opening(self, waiting: int, start: int) -> None:
        """Correct the opening, from the received frame `waiting` on. The timestamps suggest the
        source frame `start`."""
        if not (runs := self._runs()) or runs[0].start <= waiting:
            return
        run = runs[0]
        frames = np.arange(waiting, run.start)
        due = self._slots[frames] - run.delay
        found = self._shows[frames]
        if due[0] > start + self._slots[waiting]:
            return  # a late start, whose first picture may well have stood
        usual = float(np.median(self._errors(run.sample, self._shows[run.sample])))
        errors = self._errors(frames, found)
        inside = due >= 0
        if len(np.unique(found[~inside & (errors <= _OPENING_FIT * usual)])) > 1:
            return  # the source had begun, and then stalled
        allowed = _OPENING_FIT * np.where(np.isfinite(errors), errors, usual)[inside].sum()
        if self._errors(frames[inside], due[inside]).sum() <= allowed:
            self._shows[frames] = np.maximum(due, BEFORE)

    def straighten_closing(self, filler: NDArray[np.bool_]) -> None:
        if not (runs := self._runs()):
            return
        run = runs[-1]
        due = self._slots - run.delay
        frames = np.arange(run.stop, np.searchsorted(due, len(self._source)))
        if filler[frames].any() or np.any(self._shows[frames] >= len(self._source)):
            return
        if self._fits(frames, run.delay, _LAG_FIT):
            self._shows[run.stop :] = np.minimum(due[run.stop :], len(self._source))

    def doubtful_frames(self) -> int:
        """Count the frames in runs that the delay before would fit about as well."""
        return sum(
            run.stop - run.start
            for before, run in pairwise(self._runs())
            if run.delay != before.delay and self._fits(run.sample, before.delay, _LAG_FIT)
        )

    def _runs(self) -> list[_Run]:
        delays = self._slots - self._shows
        inside = (self._shows >= 0) & (self._shows < len(self._source))
        edges = np.flatnonzero((np.diff(delays) != 0) | np.diff(inside)) + 1
        return [
            _Run(start, stop, int(delays[start]))
            for start, stop in pairwise([0, *edges.tolist(), len(delays)])
            if stop - start >= _STEADY_FRAMES and inside[start]
        ]

    def _fits(self, frames: Frames, delay: int, factor: float) -> bool:
        found = self._errors(frames, self._shows[frames]).sum()
        return bool(self._errors(frames, self._slots[frames] - delay).sum() < factor * found)

    def _errors(self, frames: Frames, shows: Frames) -> NDArray[np.float64]:
        """Return each frame's error against the source frame that it shows, which is infinite
        outside the source."""
        errors = np.full(len(frames), np.inf)
        for at in np.flatnonzero((shows >= 0) & (shows < len(self._source))):
            errors[at] = self._received.error(int(frames[at]), self._source.get(int(shows[at])))
        return errors
