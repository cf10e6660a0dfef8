"""For each source frame, the received picture that a viewer had on screen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .search import Frames, Match, is_repeat, search
from .thumbnails import Thumbnails, band_errors

_DAMAGED = 8  # times the error of the better frames
_FAULTLESS, _DRIFT_FRAMES, _DETOUR_ANCHORS = 0.05, 15, 60
_LEAD_IN_CANDIDATES, _FAR_BETTER = 16, 3  # the second in times less error
_MOVED = 0.5  # of the source's change between frames
_RELATED = 0.2  # the least share of received frames that resemble the source
_DOUBTFUL_FRAMES = 8  # in a row, in which the delay changes somewhere

Anchor = tuple[int, int]  # a received frame that is paired for sure, and its delay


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
    missing_end: int = 0


def in_order(source_frames: int, received_frames: int, offset: int) -> Pairing:
    frames = np.arange(min(received_frames, source_frames + offset))
    overlap = min(source_frames, received_frames - offset)
    return _pair("in order", frames - offset, frames, overlap, np.zeros(len(frames), np.bool_))


def by_timestamps(source_frames: int, times: Sequence[float], offset: int) -> Pairing:
    slots = _slots(times)
    return _pair("timestamps", slots - offset, slots, source_frames, np.zeros(len(slots), np.bool_))


def by_pictures(
    source: Thumbnails,
    received: Thumbnails,
    times: Sequence[float],
    start: int,
    on_frame: Callable[[int], None],
) -> Pairing:
    """`start` is the source frame that the first timestamp suggests."""
    clocks, counted = [list(times)], [*map(float, range(len(times)))]
    if not np.array_equal(_slots(times), counted) and abs(
        len(received) / len(source) - 1
    ) < 0.05 < abs(times[-1] / max(len(times) - 1, 1) - 1):
        clocks.append(counted)  # every frame may be there, under a false rate
    matches = [(search(source, received, each, start, on_frame), each) for each in clocks]
    match, times = min(matches, key=lambda pair: pair[0].cost)
    match = _ended(_after_lead_in(source, received, times, match) or match, len(source))
    slots, related = _slots(times), np.isfinite(match.errors)
    if related.mean() < _RELATED and match.clear.sum() < _DOUBTFUL_FRAMES:
        pairing = by_timestamps(len(source), times, -start)
        pairing.unrelated = True
        return pairing
    # A picture that moved on cannot be the second showing of a frame, whatever it resembles.
    moved = received.changes > _MOVED * source.changes[np.clip(match.shows, 1, len(source) - 1)]
    false_repeats = moved & (np.diff(match.shows, prepend=-2) == 0)
    shows, unsure = _steadied(match, slots, start, len(source), false_repeats)
    repeats = np.array([is_repeat(received, n, source, shown) for n, shown in enumerate(shows)])
    stamped = (
        times is clocks[0] and len(np.unique(slots - shows)) == 1 and slots[0] - shows[0] == -start
    )
    pairing = _pair("timestamps" if stamped else "pictures", shows, slots, len(source), repeats)
    pairing.unsure = unsure
    return pairing


def _slots(times: Sequence[float]) -> Frames:
    return np.floor(np.asarray(times) + 0.5).astype(np.int64)


def _after_lead_in(
    source: Thumbnails, received: Thumbnails, times: Sequence[float], match: Match
) -> Match | None:
    """The same scene from before the source begins resembles some of its frames, and draws the
    search on too early. So it is tried again from a picture that is far more like the first."""
    distances = np.square(received.sketches - source.sketches[0]).sum(axis=1)
    near = np.sort(np.argsort(distances, kind="stable")[:_LEAD_IN_CANDIDATES]).tolist()
    errors = band_errors(np.stack([*map(received.get, near)]), source.get(0)).mean(axis=1)
    first = near[errors.argmin()]
    before = match.errors[:first][np.isfinite(match.errors[:first])]
    if errors.min() >= (most := np.median(before) / _FAR_BETTER if len(before) else 0):
        return None
    if match.shows[first] > 0 and match.errors[first] <= _FAR_BETTER * errors.min():
        return None  # the source comes back to its first picture, as a loop does
    again = search(source, received, times, -int(_slots(times)[first]), lambda _: None, first)
    opening = slice(first, first + min(len(source), _DOUBTFUL_FRAMES))
    sure = again.clear[opening] & (again.errors[opening] < most)
    return again if again.shows[first] == 0 and sure.mean() >= 0.5 else None


def _ended(match: Match, source_frames: int) -> Match:
    """Where the scene goes on after the source, its pictures are no repeats of the last frame."""
    shows = match.shows.copy()
    if len(lasts := np.flatnonzero(shows == source_frames - 1)):
        beyond = lasts[match.errors[lasts] > _FAR_BETTER * match.errors[lasts[0]] + _FAULTLESS]
        shows[beyond.min(initial=len(shows)) :] = source_frames
    return match._replace(shows=shows)


def _steadied(
    match: Match, slots: Frames, start: int, source_frames: int, false_repeats: np.ndarray
) -> tuple[Frames, int]:
    """A damaged picture often resembles an earlier frame more than its own. So between two sure
    frames with one delay, the timestamps hold. Also returns how many frames are in doubt."""
    shows, count = match.shows.copy(), len(slots)
    usual = np.percentile(match.errors[match.clear], 25) if match.clear.any() else 0
    sure = np.flatnonzero(match.clear & (match.errors <= _DAMAGED * usual + _FAULTLESS))
    delays, unsure = (slots - shows)[sure].tolist(), 0
    # The two ends count as sure where they bear the timestamps out.
    anchors = [
        (-1, -start),
        *zip(sure.tolist(), delays, strict=True),
        (count, int(slots[-1]) - source_frames + 1),
    ]
    for (a, delay), (b, next_delay) in pairwise(
        _without_detours(_without_drift(anchors, slots, match), match, false_repeats)
    ):
        between = slice(a + 1, b)
        if delay == next_delay:
            shows[between] = slots[between] - delay
        elif b - a > _DOUBTFUL_FRAMES:
            own = (slots - shows)[between][(shows[between] >= 0) & (shows[between] < source_frames)]
            is_end = len(sure) and (a < 0 or b == count)
            settled = is_end and np.all(own == (next_delay if a < 0 else delay))
            unsure += 0 if settled else len(own)
    return np.maximum.accumulate(shows), unsure


def _without_drift(anchors: list[Anchor], slots: Frames, match: Match) -> list[Anchor]:
    """After a frame that the timestamps show to be lost, the pictures lag by its motion until the
    next key frame. That is damage, and no delay."""
    kept, drifting, gap_at = anchors[:1], list[Anchor](), np.flatnonzero(np.diff(slots) > 1) + 1
    for frame, delay in anchors[1:]:
        last, base = kept[-1]
        after_gap = np.searchsorted(gap_at, last - _DRIFT_FRAMES) < np.searchsorted(
            gap_at, frame + 1
        )
        if delay > base and after_gap and frame < len(slots) and match.errors[frame] > _FAULTLESS:
            drifting.append((frame, delay))
        else:
            kept += [*(drifting if delay > base else ()), (frame, delay)]
            drifting = []
    return kept


def _without_detours(
    anchors: list[Anchor], match: Match, false_repeats: np.ndarray
) -> list[Anchor]:
    """A delay that comes back to what it was counts only if the frames between match as well."""
    kept, at = anchors[:1], 0
    while at + 1 < len(anchors):
        (frame, delay), at = anchors[at], at + 1
        later = range(at, min(at + _DETOUR_ANCHORS, len(anchors)))
        back = next((n for n in later if anchors[n][1] == delay), at)
        if back > at:
            ends = [
                match.errors[n] for n in (frame, anchors[back][0]) if 0 <= n < len(match.errors)
            ]
            between = np.median(match.errors[frame + 1 : anchors[back][0]])
            repeats = false_repeats[frame + 1 : anchors[back][0] + 1]
            is_false = len(repeats) <= _DOUBTFUL_FRAMES and repeats.any()
            at = back if is_false or between > 2 * max(ends, default=np.inf) + _FAULTLESS else at
        kept.append(anchors[at])
    return kept


def _pair(
    method: str, shows: Frames, slots: Frames, source_frames: int, repeats: np.ndarray
) -> Pairing:
    frames = np.flatnonzero((shows >= 0) & (shows < source_frames))
    if not len(frames):
        return Pairing(method, 0, [], [], 0, 0, [])
    starts = frames[np.diff(shows[frames], prepend=-1) > 0]  # each source frame's first showing
    ends, first = [*starts[1:], frames[-1] + 1], int(shows[frames[0]])
    # A recording that stops when the source does lacks as many frames as it lags.
    lag = int(slots[frames[-1]] - shows[frames[-1]]) if method != "in order" else 0
    lag = min(lag, int(slots[starts[-1]] - shows[starts[-1]]))
    last = max(source_frames - max(lag, 0), int(shows[frames[-1]]) + 1)
    received, held, gaps, newest = [], [], [], starts[0]
    for start, end, until in zip(starts, ends, [*shows[starts[1:]], last], strict=True):
        for later in range(until - shows[start]):
            due = np.searchsorted(slots[start:end], slots[start] + later, side="right") - 1
            received.append(int(start + due if later else start))
            held.append(bool(later or (repeats[start] and start > starts[0])))
        if start > starts[0] and not repeats[start]:
            stood = 0 if newest == starts[0] else slots[start] - slots[newest]
            gaps.append(int(max(shows[start] - shows[newest], stood)))
            newest = start
    gaps.append(last - int(shows[newest]))
    leading = max(
        int(slots[ends[0] - 1] - slots[starts[0]])
        - (int(shows[starts[1]]) - first - 1 if len(starts) > 1 else 0),
        0,
    )
    if len(starts) > 1:  # at a higher rate, the first frame's copies are no delay
        leading = min(leading, max(int(np.diff((slots - shows)[starts[:2]])[0]), 0))
    offset, new = int(slots[starts[0]]) + leading - first, len(held) - sum(held)
    step = int(np.median(gaps[:-1] or [1]))
    missing = last - 1 - int(shows[frames[-1]])
    missing_end = missing * (missing >= step)  # at a lower rate, a few always are
    return Pairing(
        method, first, received, held, offset, len(frames) - new, gaps, missing_end=missing_end
    )
