"""Where the timestamps overrule the search, because damage has misled it."""

from itertools import pairwise

import numpy as np

from .clock import Frames
from .search import FAULTLESS, Match

DOUBTFUL_FRAMES = 8  # in a row, in which the delay changes somewhere

_DAMAGED = 8  # times the error of the better frames
_DRIFT_FRAMES, _DETOUR_ANCHORS = 15, 60

Anchor = tuple[int, int]  # a received frame that is paired for sure, and its delay


def steadied(
    match: Match, slots: Frames, start: int, source_frames: int, false_repeats: np.ndarray
) -> tuple[Frames, int]:
    """A damaged picture often resembles an earlier frame more than its own. So between two sure
    frames with one delay, the timestamps hold. Also returns how many frames are in doubt."""
    shows, count = match.shows.copy(), len(slots)
    usual = np.percentile(match.errors[match.clear], 25) if match.clear.any() else 0
    sure = np.flatnonzero(match.clear & (match.errors <= _DAMAGED * usual + FAULTLESS))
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
        elif b - a > DOUBTFUL_FRAMES:
            inside = (shows[between] >= 0) & (shows[between] < source_frames)
            own = (slots - shows)[between][inside & ~match.filler[between]]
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
        if delay > base and after_gap and frame < len(slots) and match.errors[frame] > FAULTLESS:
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
            is_false = len(repeats) <= DOUBTFUL_FRAMES and repeats.any()
            at = back if is_false or between > 2 * max(ends, default=np.inf) + FAULTLESS else at
        kept.append(anchors[at])
    return kept
