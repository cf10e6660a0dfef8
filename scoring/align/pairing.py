"""For each source frame, the received picture that a viewer had on screen: three ways to find it.

By the pictures, `search.py` makes a first match. `ends.py` finds where the source begins and ends
in it, `anchors.py` and `smoothing.py` undo what damage and coarse coding misled it to, and
`rate.py` picks one picture of several. `timeline.py` makes the `Pairing` for all three ways.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from . import clock, ends, rate
from .anchors import DOUBTFUL_FRAMES, steadied
from .clock import Frames
from .costs import BEFORE
from .search import Match, Videos, is_repeat, is_repeat_of, search
from .smoothing import DelaySmoother
from .thumbnails import Thumbnails
from .timeline import Method, Pairing, Placed, pair

# A picture has moved on if it changed by this share of the source's change between frames. Much
# less, and an encoder's refining of a repeated picture would pass for that.
_MOVED = 0.5
_RELATED = 0.2  # the least share of frames that resemble the source; low, to allow heavy damage
_SAME_COUNT = 0.05  # frame counts this near may mean that every frame is there
_OTHER_RATE = 0.05  # frame rates this far apart cannot be one rate, measured badly


def in_order(source_frames: int, received_frames: int, offset: int) -> Pairing:
    frames = np.arange(min(received_frames, source_frames + offset))
    covered = min(source_frames, received_frames - offset)
    placed = Placed(shows=frames - offset, slots=frames, repeats=np.zeros(len(frames), np.bool_))
    return pair(Method.IN_ORDER, placed, frames, covered)


def by_timestamps(
    source_frames: int, times: Sequence[float], offset: int, *, overlap: bool = False
) -> Pairing:
    slots, kept = rate.on_time(times)
    placed = Placed(shows=slots - offset, slots=slots, repeats=np.zeros(len(slots), np.bool_))
    return pair(Method.TIMESTAMPS, placed, kept, source_frames, overlap=overlap)


def by_pictures(
    source: Thumbnails,
    received: Thumbnails,
    times: Sequence[float],
    *,
    start: int,
    on_frame: Callable[[int], None],
    overlap: bool = False,
) -> Pairing:
    """Pair the frames by what they show. `start` is the source frame that the first timestamp
    suggests. With `overlap`, the pairing ends with the last picture of the source that was
    received."""
    stamped = Videos(source, received, list(times))
    videos, match = _best_match(stamped, start, on_frame)
    if _is_unrelated(match):
        pairing = by_timestamps(len(source), videos.times, -start, overlap=overlap)
        pairing.unrelated = True
        return pairing

    slots = clock.slots(videos.times)
    waiting = ends.waiting(received, match, slots, start)
    shows, unsure = _corrected(videos, match, start, waiting)
    kept, repeats = _to_score(videos, shows)
    follows_timestamps = videos is stamped and np.all((slots - shows)[kept] == -start)
    closing = ends.closing(match)
    if overlap:
        kept = kept[kept < closing]

    method = Method.TIMESTAMPS if follows_timestamps else Method.PICTURES
    placed = Placed(shows, slots, repeats | match.filler)
    pairing = pair(method, placed, kept, len(source), overlap=overlap)
    pairing.unsure = unsure
    pairing.waiting = min(waiting, int(np.count_nonzero(shows < 0)))
    pairing.uneven_rate = rate.uneven(videos.times)
    pairing.fillers = len([n for n in pairing.received if match.filler[n] or n >= closing])
    return pairing


def _best_match(
    stamped: Videos, start: int, on_frame: Callable[[int], None]
) -> tuple[Videos, Match]:
    """Search with the clock that suits the pictures better: the timestamps, or a count of the
    frames."""
    videos = stamped
    match = search(stamped, start, on_frame)
    counted = stamped._replace(times=[float(n) for n in range(len(stamped.times))])
    if _rate_may_be_false(stamped, counted.times):
        other = search(counted, start, on_frame)
        if other.cost < match.cost:
            videos, match = counted, other
    match = ends.after_lead_in(videos, match) or match
    return videos, ends.ended(match, len(videos.source))


def _rate_may_be_false(videos: Videos, counted: Sequence[float]) -> bool:
    """Return whether every frame seems to be there, though the timestamps say otherwise."""
    same_count = abs(len(videos.received) / len(videos.source) - 1) < _SAME_COUNT
    other_rate = abs(clock.mean_step(videos.times) - 1) > _OTHER_RATE
    return same_count and other_rate and not np.array_equal(clock.slots(videos.times), counted)


def _is_unrelated(match: Match) -> bool:
    few_related = np.isfinite(match.errors).sum() <= _RELATED * (~match.filler).sum()
    return bool(few_related and match.clear.sum() < DOUBTFUL_FRAMES)


def _corrected(videos: Videos, match: Match, start: int, waiting: int) -> tuple[Frames, int]:
    """Let the timestamps overrule the search. Return each received frame's source frame, and how
    many frames are in doubt. The first `waiting` frames precede the source."""
    source = videos.source
    received = videos.received
    slots = clock.slots(videos.times)
    match.shows[:waiting] = BEFORE
    match.clear[:waiting] = False
    # A picture that moved on cannot be the second showing of a frame, whatever it resembles.
    moved = received.changes > _MOVED * source.changes[np.clip(match.shows, 1, len(source) - 1)]
    false_repeats = moved & (np.diff(match.shows, prepend=-2) == 0)
    if clock.is_faster(videos.times):
        match = rate.without_frames_between(match)
    shows, unsure = steadied(match, slots, start, len(source), false_repeats)
    shows[:waiting] = np.minimum(shows[:waiting], BEFORE)
    smoother = DelaySmoother(source, received, shows, slots)
    smoother.straighten_detours(match.filler)
    smoother.straighten_opening(waiting, start)
    smoother.straighten_closing(match.filler)
    return shows, max(unsure, smoother.doubtful_frames())


def _to_score(videos: Videos, shows: Frames) -> tuple[Frames, NDArray[np.bool_]]:
    """Return the received frames that may be scored, and for each whether it shows nothing new."""
    repeats = np.array([is_repeat(videos, frame, shown) for frame, shown in enumerate(shows)])
    any_inside = np.any((shows >= 0) & (shows < len(videos.source)))
    if not (rate.is_higher(videos.times, shows) and any_inside):
        return np.arange(len(shows)), repeats
    picked, kept = rate.pick_pictures(videos, shows)
    for earlier, frame in pairwise(picked.tolist()):
        repeats[frame] = is_repeat_of(videos, frame, earlier, int(shows[frame]))
    return kept, repeats
