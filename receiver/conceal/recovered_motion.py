"""Concealment in one stream, from motion recovered from neighbours in space and time.

A lost block's motion is guessed twice: from the last frame that had vectors there, and from the
first later one. Later frames are there because of the play-out delay, and their vectors can be
read although their pictures cannot be made yet. Where part of the frame came, its true vectors
show how far off the guesses are, and that correction is spread over the hole. The two guesses
are then compensated with overlapping windows, and averaged.
"""

from collections.abc import Iterable, Sequence

import cv2
import numba
import numpy as np

from ...common.picture import Floats, Mask, Picture
from . import Concealer
from .damage import Damage, Neighbour
from .motion.overlap import compensate
from .spread import NO_BLOCKS, Blocks

CELL = 8
_REACH = 2.0  # σ in cells, over which a known vector speaks for unknown ones
_MIN_INTER_SHARE = 0.3  # with less of what came predicted, this is a new scene
_FADING = 0.85  # of motion for each frame of distance, where only one side of the gap is known
_TWO_SPEEDS = (0.7, 1.3)  # then the two guesses hedge on how fast it is
_STEADY = 0.5  # correlation of successive frames' vectors from which they are trusted in full
_CAP = 16  # quarter pixels; so that a few wild vectors do not decide that correlation
_PULL = 0.1  # towards no correction, far from any known vector


def conceal(damage: Damage) -> Picture:
    guesses = _guesses(damage)
    if damage.motion is None or guesses is None or (damage.motion.key and not damage.lost.all()):
        return damage.picture  # FFmpeg weighs spatial against temporal concealment well
    return _moved(damage.motion.reference, guesses, damage.lost)


def extrapolate(damage: Damage, previous: Picture) -> Picture:
    """Move the previous frame on by half of the recovered motion. With two descriptions, that frame
    lies half-way to the reference."""
    guesses = _guesses(damage)
    return _moved(previous, [g / 2 for g in guesses], damage.lost) if guesses else previous


def warm_up() -> None:
    lost = np.ones((4, 4), np.bool_)
    _moved(Picture.flat(64, 64), [cell_vectors(NO_BLOCKS, to_cells(lost))[0]] * 2, lost)


def _moved(picture: Picture, guesses: Sequence[Floats], lost: Mask) -> Picture:
    first, second = map(_at_corners, guesses)
    return compensate(picture, first, second, np.asarray(lost.any(axis=1)))


def _guesses(damage: Damage) -> list[Floats] | None:
    """Guess two fields of vectors. Return None if there is no reference, or it is not used."""
    motion = damage.motion
    if motion is None:
        return None
    lost = to_cells(damage.lost)
    own, known = cell_vectors(motion.own(), lost)
    came = np.count_nonzero(~lost)
    if came and not motion.key and known.sum() < _MIN_INTER_SHARE * came:
        return None

    earlier = list(motion.earlier())
    steadiness = _steadiness(earlier)
    past, future = _nearest(earlier, lost), _nearest(motion.later(), lost)
    if past and future:
        (before, back), (after, forth) = past, future
        between = (forth * before + back * after) / (back + forth)
        pair = (before, after) if back == forth else (between, before if back < forth else after)
        guesses = [steadiness ** min(back, forth) * guess for guess in pair]
    else:
        nearest, apart = past or future or (own * 0, 1)
        guesses = [(_FADING * steadiness) ** apart * share * nearest for share in _TWO_SPEEDS]
    if came:
        correction = _spread(own - sum(guesses) / 2, known, _PULL)
        guesses = [np.where(known[..., None], own, guess + correction) for guess in guesses]
    return guesses


def _steadiness(earlier: Sequence[Neighbour]) -> float:
    """Return 1 if motion has lately gone on from frame to frame, down to 0 for mere jitter."""
    fields = [
        np.clip(cell_vectors(each.blocks(), to_cells(each.lost))[0], -_CAP, _CAP)
        for each in earlier
    ]
    shared = total = 1.0
    for n in range(len(earlier) - 1):
        if earlier[n + 1].frames_apart == earlier[n].frames_apart + 1:
            shared += float(np.sum(fields[n] * fields[n + 1]))
            total += float(np.sum(fields[n] ** 2 + fields[n + 1] ** 2)) / 2
    return min(max(shared / total / _STEADY, 0), 1)


def to_cells(macroblocks: Mask) -> Mask:
    return macroblocks.repeat(2, axis=0).repeat(2, axis=1)


@numba.njit(cache=True, nogil=True)
def cell_vectors(blocks: Blocks, lost: Mask) -> tuple[Floats, Mask]:
    """Return a vector for each cell, and which cells have one. FFmpeg's own guesses do not
    count."""
    rows, columns = lost.shape
    field, known = np.zeros((rows, columns, 2), np.float32), np.zeros_like(lost)
    for n in range(len(blocks)):
        left, top, width, height = blocks[n, 0], blocks[n, 1], blocks[n, 2], blocks[n, 3]
        for y in range(max(top // CELL, 0), min((top + height) // CELL, rows)):
            for x in range(max(left // CELL, 0), min((left + width) // CELL, columns)):
                field[y, x, 0], field[y, x, 1] = blocks[n, 4], blocks[n, 5]
                known[y, x] = not lost[y, x]
    return field, known


def _nearest(frames: Iterable[Neighbour], wanted: Mask) -> tuple[Floats, int] | None:
    """Return each cell's vector from the nearest frame in which it came, and that distance."""
    total, have, distance = None, np.zeros_like(wanted), 0
    decided = have.copy()
    for apart, blocks, lost_blocks in frames:
        lost = to_cells(lost_blocks)
        field, known = cell_vectors(blocks(), lost)
        if not known.any():
            continue
        known &= ~decided
        total = np.where(known[..., None], field, field * 0 if total is None else total)
        have, decided, distance = have | known, decided | ~lost, distance or apart
        if decided[wanted].all():
            break
    if total is None:
        return None
    return np.where(have[..., None], total, _spread(total, have, 1e-3)), distance


def _spread(values: Floats, known: Mask, pull_to_zero: float) -> Floats:
    weight = known.astype(np.float32)
    total = cv2.GaussianBlur(values * weight[..., None], (0, 0), _REACH)
    return total / (cv2.GaussianBlur(weight, (0, 0), _REACH)[..., None] + pull_to_zero)


def _at_corners(field: Floats) -> np.ndarray:
    """Return a vector for each corner: the median of the four cells around it."""
    padded = np.pad(field, ((1, 1), (1, 1), (0, 0)), "edge")
    four = np.stack([padded[:-1, :-1], padded[:-1, 1:], padded[1:, :-1], padded[1:, 1:]])
    return np.rint((four.sum(axis=0) - four.max(axis=0) - four.min(axis=0)) / 2).astype(np.int32)


CONCEALER = Concealer(conceal, needs_motion=True, warm_up=warm_up)
