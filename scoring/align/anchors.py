"""Where the timestamps overrule the search, because damage has misled it.

A damaged picture often resembles an earlier frame more than its own. So between two anchors, frames
that are paired for sure, the timestamps hold if both have one delay.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .clock import Frames
from .search import Match
from .thumbnails import FAULTLESS

# More than this in a row, in which the delay changes somewhere, get a warning. Fewer would warn of
# nearly every coarsely coded video.
DOUBTFUL_FRAMES = 8

_BETTER_FRAMES = 25  # the percentile of the clear frames' errors that stands for coding alone
_DAMAGED = 8  # times that error; lower leaves few anchors, and higher lets damaged frames in
_DRIFT_FRAMES = 15  # before an anchor, in which a loss explains a lag; more would hide true stalls
_DETOUR_ANCHORS = 60  # within which a delay must come back; further on it may do so by chance
_DETOUR_FIT = 2  # times the error at its ends, beyond which a detour's frames are damaged


class _Anchor(NamedTuple):
    frame: int  # received
    delay: int


def steadied(
    match: Match, slots: Frames, start: int, source_frames: int, false_repeats: NDArray[np.bool_]
) -> tuple[Frames, int]:
    """Return each received frame's source frame, and how many frames are in doubt."""
    sure = _sure_frames(match)
    delays = slots - match.shows
    # The two ends count as sure where they bear the timestamps out.
    opening = _Anchor(-1, -start)
    closing = _Anchor(len(slots), int(slots[-1]) - source_frames + 1)
    anchors = [opening, *(_Anchor(frame, int(delays[frame])) for frame in sure), closing]
    anchors = _without_drift(anchors, slots, match)
    anchors = _without_detours(anchors, match, false_repeats)

    shows = match.shows.copy()
    is_picture = (shows >= 0) & (shows < source_frames) & ~match.filler
    unsure = 0
    for before, after in pairwise(anchors):
        between = slice(before.frame + 1, after.frame)
        if before.delay == after.delay:
            shows[between] = slots[between] - before.delay
        elif after.frame - before.frame > DOUBTFUL_FRAMES:
            found = delays[between][is_picture[between]]
            # At either end there is no doubt if the one true anchor's delay holds throughout.
            if sure and before is opening:
                settled = np.all(found == after.delay)
            elif sure and after is closing:
                settled = np.all(found == before.delay)
            else:
                settled = False
            if not settled:
                unsure += len(found)
    return np.maximum.accumulate(shows), unsure


def _sure_frames(match: Match) -> list[int]:
    if not match.clear.any():
        return []
    usual = np.percentile(match.errors[match.clear], _BETTER_FRAMES)
    return np.flatnonzero(match.clear & (match.errors <= _DAMAGED * usual + FAULTLESS)).tolist()


def _without_drift(anchors: list[_Anchor], slots: Frames, match: Match) -> list[_Anchor]:
    """Drop the anchors that only drift explains. After a frame that the timestamps show to be lost,
    the pictures lag by its motion until the next key frame. That is damage, and no delay."""
    after_gaps = np.flatnonzero(np.diff(slots) > 1) + 1
    kept = anchors[:1]
    drifting: list[_Anchor] = []
    for anchor in anchors[1:]:
        base = kept[-1]
        gaps_before = np.searchsorted(after_gaps, base.frame - _DRIFT_FRAMES)
        follows_gap = np.searchsorted(after_gaps, anchor.frame + 1) > gaps_before
        lags = anchor.delay > base.delay
        is_flawed = anchor.frame < len(slots) and match.errors[anchor.frame] > FAULTLESS
        if lags and follows_gap and is_flawed:
            drifting.append(anchor)
            continue
        if lags:  # the delay has stayed, so it was true after all
            kept += drifting
        kept.append(anchor)
        drifting = []
    return kept


def _without_detours(
    anchors: list[_Anchor], match: Match, false_repeats: NDArray[np.bool_]
) -> list[_Anchor]:
    """Drop false detours. A delay that comes back to what it was counts only if the frames between
    match as well."""
    kept = anchors[:1]
    at = 0
    while at + 1 < len(anchors):
        leaves = anchors[at]
        at += 1
        later = range(at, min(at + _DETOUR_ANCHORS, len(anchors)))
        back = next((n for n in later if anchors[n].delay == leaves.delay), at)
        if back > at and _is_false(leaves.frame, anchors[back].frame, match, false_repeats):
            at = back
        kept.append(anchors[at])
    return kept


def _is_false(first: int, last: int, match: Match, false_repeats: NDArray[np.bool_]) -> bool:
    """Return whether the detour between these two received frames is false."""
    repeats = false_repeats[first + 1 : last + 1]
    if len(repeats) <= DOUBTFUL_FRAMES and repeats.any():
        return True
    at_ends = [match.errors[n] for n in (first, last) if 0 <= n < len(match.errors)]
    between = np.median(match.errors[first + 1 : last])
    return bool(between > _DETOUR_FIT * max(at_ends, default=np.inf) + FAULTLESS)
