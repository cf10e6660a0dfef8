"""From each received frame's source frame to what was on screen at each source frame's time."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .clock import Frames


class Method(StrEnum):
    """What the frames were paired by. The values stand in reports."""

    IN_ORDER = "in order"
    TIMESTAMPS = "timestamps"
    PICTURES = "pictures"


@dataclass
class Pairing:
    """The result of alignment. `figures.py` turns it into a report's rows and warnings."""

    method: Method
    first: int  # source frame
    received: list[int]  # for each source frame from there
    held: list[bool]  # it was not received, and an earlier picture stood in
    offset: int  # by which the first frames come later than in the source
    repeated: int  # received frames that show nothing new
    gaps: list[int]  # between new pictures, in frames
    unsure: int = 0  # received frames
    unrelated: bool = False
    missing_end: int = 0  # source frames after the recording's end, whether scored or not
    waiting: int = 0  # received frames that are left out, as no picture of the source had come
    fillers: int = 0  # how many of `received` are blanks or slates that the source lacks
    last_received: int = 0  # the last frame that does not come after the source's end
    uneven_rate: float | None = None  # times the source's, if higher and no multiple


class Placed(NamedTuple):
    """What is known of each received frame."""

    shows: Frames  # its source frame
    slots: Frames  # its time
    repeats: NDArray[np.bool_]  # it shows nothing new


def pair(
    method: Method, placed: Placed, kept: Frames, source_frames: int, *, overlap: bool = False
) -> Pairing:
    """Make the pairing from each received frame's place. Only the frames in `kept` may be
    scored."""
    inside = (placed.shows >= 0) & (placed.shows < source_frames)
    if not inside[kept].any():
        return Pairing(method, first=0, received=[], held=[], offset=0, repeated=0, gaps=[])
    timeline = _Timeline(placed, kept, inside)

    end = timeline.expected_end(source_frames, method)
    covered = timeline.frozen_until() if overlap else timeline.last_shown + 1
    missing = max(end - covered, 0)
    if overlap:
        end = min(end, covered)

    received, held = timeline.on_screen(end)
    gaps = timeline.gaps(end)
    usual_gap = int(np.median(gaps[:-1] or [1]))
    new_pictures = held.count(False)
    return Pairing(
        method,
        first=timeline.first_shown,
        received=received,
        held=held,
        offset=timeline.offset(),
        repeated=int(inside.sum()) - new_pictures,
        gaps=gaps,
        missing_end=missing if missing >= usual_gap else 0,  # at a lower rate, a few always are
        last_received=int(np.flatnonzero(inside)[-1]),
    )


class _Timeline:
    """The kept frames, as runs that each show one source frame. Its indices count kept frames."""

    def __init__(self, placed: Placed, kept: Frames, inside: NDArray[np.bool_]) -> None:
        self._kept = kept
        self._shows = placed.shows[kept]
        self._slots = placed.slots[kept]
        self._repeats = placed.repeats[kept]
        self._delays = self._slots - self._shows
        frames = np.flatnonzero(inside[kept])
        self._last = frames[-1]
        self._starts = frames[np.diff(self._shows[frames], prepend=-1) > 0]
        self._stops = [*self._starts[1:], self._last + 1]
        self.first_shown = int(self._shows[frames[0]])  # these two are source frames
        self.last_shown = int(self._shows[self._last])

    def expected_end(self, source_frames: int, method: Method) -> int:
        """Return the source frame at which the recording should end. One that stops when the source
        does lacks as many frames as it is delayed."""
        delay = 0
        if method is not Method.IN_ORDER:
            delay = int(min(self._delays[self._last], self._delays[self._starts[-1]]))
        return max(source_frames - max(delay, 0), self.last_shown + 1)

    def frozen_until(self) -> int:
        """Return the source frame after the recording's end. A freeze at that end is part of it."""
        start = self._starts[-1]
        return int(self._shows[start] + self._slots[self._last] - self._slots[start]) + 1

    def on_screen(self, end: int) -> tuple[list[int], list[bool]]:
        """Return `Pairing.received` and `Pairing.held`, up to the source frame `end`."""
        shows = self._shows
        slots = self._slots
        received: list[int] = []
        held: list[bool] = []
        untils = [*shows[self._starts[1:]], end]
        for start, stop, until in zip(self._starts, self._stops, untils, strict=True):
            if until <= shows[start]:
                continue
            received.append(int(self._kept[start]))
            held.append(bool(self._repeats[start] and start > self._starts[0]))
            for later in range(1, until - shows[start]):
                due = np.searchsorted(slots[start:stop], slots[start] + later, side="right") - 1
                received.append(int(self._kept[start + due]))
                held.append(True)
        return received, held

    def gaps(self, end: int) -> list[int]:
        """List how long each new picture stayed: in source frames, or in time if that is longer."""
        gaps = []
        opening = self._starts[0]
        newest = opening
        for start in self._starts[1:]:
            if self._repeats[start]:
                continue
            gap = self._shows[start] - self._shows[newest]
            if newest != opening:  # the time that the first one stood is the offset
                gap = max(gap, self._slots[start] - self._slots[newest])
            gaps.append(int(gap))
            newest = start
        gaps.append(end - int(self._shows[newest]))
        return gaps

    def offset(self) -> int:
        """Return the offset between the videos in frames. The first picture may have stood for a
        while before the source went on."""
        opening = self._starts[0]
        stood = int(self._slots[self._stops[0] - 1] - self._slots[opening])
        if len(self._starts) > 1:
            second = self._starts[1]
            dropped = int(self._shows[second]) - self.first_shown - 1
            # At a higher rate, the first frame's copies are no delay.
            added_delay = int(self._delays[second] - self._delays[opening])
            stood = min(stood - dropped, added_delay)
        return int(self._slots[opening]) + max(stood, 0) - self.first_shown
