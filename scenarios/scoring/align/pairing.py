"""For each source frame, the received picture that a viewer had on screen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import clock, ends, rate
from .clock import Frames
from .lag import Lag
from .search import BEFORE, is_repeat, is_repeat_of, search
from .steady import DOUBTFUL_FRAMES, steadied
from .thumbnails import Thumbnails

_MOVED = 0.5  # of the source's change between frames
_RELATED = 0.2  # the least share of received frames that resemble the source


@dataclass
class Pairing:
    method: str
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


class _Shown(NamedTuple):
    """What is known of each received frame."""

    shows: Frames  # its source frame
    slots: Frames  # its time
    repeats: NDArray[np.bool_]  # it shows nothing new


def in_order(source_frames: int, received_frames: int, offset: int) -> Pairing:
    frames = np.arange(min(received_frames, source_frames + offset))
    overlap = min(source_frames, received_frames - offset)
    shown = _Shown(frames - offset, frames, np.zeros(len(frames), np.bool_))
    return _pair("in order", shown, frames, overlap)


def by_timestamps(
    source_frames: int, times: Sequence[float], offset: int, *, overlap: bool = False
) -> Pairing:
    slots, kept = rate.on_time(times)
    shown = _Shown(slots - offset, slots, np.zeros(len(slots), np.bool_))
    return _pair("timestamps", shown, kept, source_frames, overlap=overlap)


def by_pictures(
    source: Thumbnails,
    received: Thumbnails,
    times: Sequence[float],
    start: int,
    on_frame: Callable[[int], None],
    *,
    overlap: bool = False,
) -> Pairing:
    """`start` is the source frame that the first timestamp suggests. With `overlap`, the pairing
    ends with the last picture of the source that was received."""
    clocks, counted = [list(times)], [*map(float, range(len(times)))]
    if not np.array_equal(clock.slots(times), counted) and abs(
        len(received) / len(source) - 1
    ) < 0.05 < abs(times[-1] / max(len(times) - 1, 1) - 1):
        clocks.append(counted)  # every frame may be there, under a false rate
    matches = [(search(source, received, each, start, on_frame), each) for each in clocks]
    match, times = min(matches, key=lambda pair: pair[0].cost)
    match = ends.ended(ends.after_lead_in(source, received, times, match) or match, len(source))
    slots, related = clock.slots(times), np.isfinite(match.errors)
    if related.sum() <= _RELATED * (~match.filler).sum() and match.clear.sum() < DOUBTFUL_FRAMES:
        pairing = by_timestamps(len(source), times, -start, overlap=overlap)
        pairing.unrelated = True
        return pairing
    waiting = ends.waiting(received, match, slots, start)
    match.shows[:waiting], match.clear[:waiting] = BEFORE, False
    # A picture that moved on cannot be the second showing of a frame, whatever it resembles.
    moved = received.changes > _MOVED * source.changes[np.clip(match.shows, 1, len(source) - 1)]
    false_repeats = moved & (np.diff(match.shows, prepend=-2) == 0)
    shows, unsure = steadied(match, slots, start, len(source), false_repeats)
    shows[:waiting] = np.minimum(shows[:waiting], BEFORE)
    lag = Lag(source, received, shows, slots)
    lag.straighten_detours(match.filler)
    lag.straighten_opening(waiting, start)
    lag.straighten_closing(match.filler)
    unsure = max(unsure, lag.doubtful_frames())
    repeats = np.array([is_repeat(received, n, source, shown) for n, shown in enumerate(shows)])
    kept = np.arange(len(shows))
    if rate.is_higher(times, shows) and np.any((shows >= 0) & (shows < len(source))):
        picked, kept = rate.likest(source, received, times, shows)
        for earlier, frame in pairwise(picked.tolist()):
            repeats[frame] = is_repeat_of(received, frame, earlier, source, int(shows[frame]))
    stamped = times is clocks[0] and np.all((slots - shows)[kept] == -start)
    closing = ends.closing(match)
    if overlap:
        kept = kept[kept < closing]
    shown = _Shown(shows, slots, repeats | match.filler)
    method = "timestamps" if stamped else "pictures"
    pairing = _pair(method, shown, kept, len(source), overlap=overlap)
    pairing.unsure, pairing.waiting = unsure, min(waiting, int(np.sum(shows < 0)))
    pairing.uneven_rate = rate.uneven(times)
    pairing.fillers = sum(bool(match.filler[n]) or n >= closing for n in pairing.received)
    return pairing


def _pair(
    method: str, shown: _Shown, kept: Frames, source_frames: int, *, overlap: bool = False
) -> Pairing:
    """Only the received frames in `kept` may be scored."""
    inside = (shown.shows >= 0) & (shown.shows < source_frames)
    shows, slots, repeats = (each[kept] for each in shown)
    frames = np.flatnonzero(inside[kept])
    if not len(frames):
        return Pairing(method, 0, [], [], 0, 0, [])
    starts = frames[np.diff(shows[frames], prepend=-1) > 0]  # each source frame's first showing
    stops, first = [*starts[1:], frames[-1] + 1], int(shows[frames[0]])
    # A recording that stops when the source does lacks as many frames as it lags.
    lag = int(slots[frames[-1]] - shows[frames[-1]]) if method != "in order" else 0
    lag = min(lag, int(slots[starts[-1]] - shows[starts[-1]]))
    last = max(source_frames - max(lag, 0), int(shows[frames[-1]]) + 1)
    missing = last - 1 - int(shows[frames[-1]])
    if overlap:  # a freeze at the recording's end is part of it
        until = int(shows[starts[-1]] + slots[frames[-1]] - slots[starts[-1]]) + 1
        missing, last = max(last - until, 0), min(last, until)
    received, held, gaps, newest = [], [], [], starts[0]
    for start, end, until in zip(starts, stops, [*shows[starts[1:]], last], strict=True):
        for later in range(until - shows[start]):
            due = np.searchsorted(slots[start:end], slots[start] + later, side="right") - 1
            received.append(int(kept[start + due if later else start]))
            held.append(bool(later or (repeats[start] and start > starts[0])))
        if start > starts[0] and not repeats[start]:
            stood = 0 if newest == starts[0] else slots[start] - slots[newest]
            gaps.append(int(max(shows[start] - shows[newest], stood)))
            newest = start
    gaps.append(last - int(shows[newest]))
    leading = max(
        int(slots[stops[0] - 1] - slots[starts[0]])
        - (int(shows[starts[1]]) - first - 1 if len(starts) > 1 else 0),
        0,
    )
    if len(starts) > 1:  # at a higher rate, the first frame's copies are no delay
        leading = min(leading, max(int(np.diff((slots - shows)[starts[:2]])[0]), 0))
    offset, new = int(slots[starts[0]]) + leading - first, len(held) - sum(held)
    step = int(np.median(gaps[:-1] or [1]))
    pairing = Pairing(method, first, received, held, offset, int(inside.sum()) - new, gaps)
    pairing.missing_end = missing if missing >= step else 0  # at a lower rate, a few always are
    pairing.last_received = int(np.flatnonzero(inside)[-1])
    return pairing
