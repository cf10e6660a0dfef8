"""What a recording holds before the source begins and after it ends."""

import numpy as np

from . import clock
from .clock import Frames
from .search import Match, Videos, search
from .thumbnails import FAULTLESS, Thumbnails, band_errors

_LEAD_IN_CANDIDATES = 16  # the likest sketches, compared in full; a still scene has many alike
_FAR_BETTER = 3  # times less error; lower, and coding noise alone would move the start or the end
_BETTER = 2  # times less error; two passes of a loop differ less
_OPENING_FRAMES = 8  # that must bear a new start out; fewer may do so by chance
_SURE_SHARE = 0.5  # of those, that must be clear


def waiting(received: Thumbnails, match: Match, slots: Frames, start: int) -> int:
    """Count the frames that a recorder wrote while it waited for the source's first picture."""
    related = np.isfinite(match.errors)
    first = int(related.argmax())
    shown = next((n for n in range(first, len(received)) if not received.is_flat(n)), first)
    if shown > first and related[shown]:
        skipped = match.shows[shown] - match.shows[shown - 1] - (slots[shown] - slots[shown - 1])
        if skipped > _OPENING_FRAMES:
            return shown  # the source opens with a blank too, but this is not that one
    if match.shows[first] == start + slots[first]:
        return int(match.filler.argmin())  # what moves and is on time is a damaged picture
    return first


def closing(match: Match) -> int:
    """Return the received frame from which nothing resembles the source."""
    return len(match.errors) - int(np.isfinite(match.errors)[::-1].argmax())


def after_lead_in(videos: Videos, match: Match) -> Match | None:
    """Search again from a picture that is far more like the source's first, and return that match
    only if it is better. The same scene from before the source begins resembles some of its frames,
    and draws the first search on too early."""
    first, error = _most_like_the_first(videos)
    before = match.errors[:first][np.isfinite(match.errors[:first])]
    if not len(before):
        return None
    far_better = np.median(before) / _FAR_BETTER
    if error >= far_better:
        return None
    # The source may come back to its first picture, as a loop does.
    may_loop = match.shows[first] > 0 and match.errors[first] <= _FAR_BETTER * error
    if may_loop and match.errors[first] <= _BETTER * error:
        return None
    start = -int(clock.slots(videos.times)[first])
    again = search(videos, start, lambda _: None, lead_in=first)
    if again.shows[first] != 0:
        return None
    opening = slice(first, first + min(len(videos.source), _OPENING_FRAMES))
    sure = again.clear[opening] & (again.errors[opening] < far_better)
    if sure.mean() >= _SURE_SHARE and not may_loop:
        return again
    # Coarse coding leaves few frames clear, but all of them fit better from the true start.
    rest = slice(first, first + len(videos.source))
    fits = _BETTER * np.median(again.errors[rest]) < np.median(match.errors[rest])
    return again if fits and np.median(again.errors[opening]) < far_better else None


def _most_like_the_first(videos: Videos) -> tuple[int, np.floating]:
    """Return the received frame that is most like the source's first, and its error."""
    distances = np.square(videos.received.sketches - videos.source.sketches[0]).sum(axis=1)
    near = np.sort(np.argsort(distances, kind="stable")[:_LEAD_IN_CANDIDATES]).tolist()
    pictures = np.stack([videos.received.get(frame) for frame in near])
    errors = band_errors(pictures, videos.source.get(0)).mean(axis=1)
    return near[errors.argmin()], errors.min()


def ended(match: Match, source_frames: int) -> Match:
    """Return the match without false repeats of the last frame, where the scene goes on after the
    source."""
    shows = match.shows.copy()
    if len(lasts := np.flatnonzero(shows == source_frames - 1)):
        least = np.minimum.accumulate(match.errors[lasts])
        beyond = lasts[match.errors[lasts] > _FAR_BETTER * least + FAULTLESS]
        shows[beyond.min(initial=len(shows)) :] = source_frames
    return match._replace(shows=shows)
