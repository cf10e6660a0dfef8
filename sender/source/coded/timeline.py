"""Gives each coded frame a slot, in which it leaves, and a number for its picture.

There is one slot and one picture in each frame's time. Frames come in *runs*: one that is shown
after all before it, and then the B-frames that are shown before that one. A decoder gives a picture
`reorder` frames after its turn, so the frame that releases picture n leaves in slot n + `reorder`.
Where the source has a gap, the slots between stay empty.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ....common.video_codecs import SENT_CODECS
from .frames import Frame

_LONGEST_RUN = 64  # frames; a timestamp that goes back further is a jump of the source's clock


class Slot(NamedTuple):
    """One frame's time in the stream."""

    number: int
    picture: int
    frame: Frame | None  # None if the source has nothing new
    after_last: bool = False  # no frame follows, but pictures are still to be shown


class Timeline:
    """Holds the numbers given so far. It looks at no frame beyond the one that it places, so it
    adds no delay to a live source."""

    def __init__(self, codec: str, fps: float, reorder: int, longest_gap_s: float) -> None:
        """A longer gap in the timestamps than `longest_gap_s` is a jump of the source's clock."""
        self.next_slot = 0
        self._as_splice = SENT_CODECS[codec].as_splice
        self._fps, self._reorder, self._longest_gap = fps, reorder, longest_gap_s * fps
        self._top, self._top_s = -1, 0.0  # the latest picture, and its time
        self._between = range(0)  # the pictures that the B-frames of its run may take
        self._taken: set[int] = set()
        self._longest_run = 1
        self._unreleased: list[int] = []  # a heap of the pictures within a decoder

    def place(self, frame: Frame) -> list[Slot]:
        """Return the slots up to this frame's own. There are none if its picture has no place, as
        for the B-frames that predict from before a splice."""
        if (picture := self._picture_of(frame)) is None:
            return []
        heapq.heappush(self._unreleased, picture)
        slots = []
        if len(self._unreleased) > self._reorder:
            due = heapq.heappop(self._unreleased) + self._reorder
            slots = [self.empty_slot() for _ in range(due - self.next_slot)]
        if frame.spliced and self.next_slot:
            frame = frame._replace(units=self._as_splice(frame.units))
        self.next_slot += 1
        return [*slots, Slot(self.next_slot - 1, picture, frame)]

    def empty_slot(self) -> Slot:
        self.next_slot += 1
        return Slot(self.next_slot - 1, max(self.next_slot - 1 - self._reorder, 0), None)

    def slots(self, frames: Iterable[Frame]) -> Iterator[Slot]:
        """Yield a whole stream's slots, as many as it has pictures."""
        for frame in frames:
            yield from self.place(frame)
        while self.next_slot <= self._top:
            yield self.empty_slot()._replace(after_last=True)

    def _picture_of(self, frame: Frame) -> int | None:
        at_s = self._top_s + 1 / self._fps if frame.at_s is None else frame.at_s
        step = round((at_s - self._top_s) * self._fps)
        goes_back = at_s < self._top_s and self._reorder and not frame.key
        if frame.spliced or not -len(self._between) - _LONGEST_RUN <= step <= self._longest_gap:
            step = 1
        elif goes_back:
            return self._within_run(self._top + step)
        step = max(step, 1)
        # Empty slots that a late source has left are made up for here, between two runs.
        top = max(self._top + step, self.next_slot - 1 + min(step, self._longest_run))
        self._between, self._taken = range(top - step + 1, top), set()
        self._top, self._top_s = top, at_s
        return top

    def _within_run(self, wanted: int) -> int | None:
        near = (wanted + off for off in sorted(range(-_LONGEST_RUN, _LONGEST_RUN), key=abs))
        picture = next((n for n in near if n in self._between and n not in self._taken), None)
        if picture is not None:
            self._taken.add(picture)
            self._longest_run = max(self._longest_run, len(self._taken) + 1)
        return picture


def runs(frames: Iterable[Frame]) -> Iterator[list[Frame]]:
    """Yield timed frames in runs. B-frames that predict from before a splice are left out."""
    run: list[Frame] = []
    for frame in frames:
        if run and not frame.key and _time(frame) < _time(run[0]) and len(run) < _LONGEST_RUN:
            run += [] if run[0].spliced else [frame]
            continue
        if run:
            yield run
        run = [frame]
    if run:
        yield run


def on_the_grid(
    in_runs: Iterable[Sequence[Frame]], fps: float, longest_gap_s: float
) -> Iterator[tuple[list[Frame], int]]:
    """Move each frame to the nearest frame's time that is free, from 0 on. Yield each run, with the
    number of pictures up to its end."""
    origin_s, last_s, pictures = 0.0, 0.0, 0
    for run in in_runs:
        placed = list(run)
        for index in sorted(range(len(run)), key=lambda index: _time(run[index])):
            frame, at_s = run[index], _time(run[index])
            if frame.spliced or not 0 <= at_s - last_s <= longest_gap_s:
                origin_s = at_s - pictures / fps
            picture = max(round((at_s - origin_s) * fps), pictures)
            placed[index] = frame._replace(at_s=picture / fps)
            last_s, pictures = at_s, picture + 1
        yield placed, pictures


def _time(frame: Frame) -> float:
    return frame.at_s or 0.0
