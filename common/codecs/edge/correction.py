"""Finding the wrong bit in a damaged block. This goes beyond the thesis, which only detects it.

The vote tells what a damaged block should have carried, and that is a nine-bit checksum of its
levels. Most damaged blocks have one wrong bit. So each bit is flipped in turn, and a reading is
kept if it is well formed, carries the right message and ends where the next block starts. Among
several, the one whose levels are the most ordinary wins.

Numba's cache of this file includes `read_block` and `message_of`, and does not notice when they
change: touch this file after editing either.
"""

import numba
import numpy as np

from ...picture import Floats, Mask
from .hiding import Vote
from .parity import message_of
from .payload import Parsed, Words
from .prefix import Bits, Ints
from .symbols import CYCLE, Levels, read_block

_MAX_TRIES = 1024  # a longer block is unlikely to have just one wrong bit
_LOOSE_END = 8.0  # in nats, against a reading that no other block is seen to follow


def correct(
    parsed: Parsed, damaged: Mask, vote: Vote, tree: Ints, checks: Ints
) -> tuple[Levels, Mask]:
    """Return all AC levels, and the damaged blocks that now pass every check."""
    levels, corrected = parsed.ac.copy(), np.zeros_like(damaged)
    intact = np.abs(levels[parsed.came & ~damaged])
    typical = (intact.sum(axis=0) + 1) / (len(intact) + 1)
    # The empty packet lets a receiver's warm-up, whose picture is clean, compile the search.
    nothing = Words(0, np.zeros(0, np.uint8), np.zeros(0, np.int64))
    for first, bits, starts in parsed.suspects or [nothing]:
        span = slice(first, first + len(starts))
        expected = vote.messages[span], vote.decided[span], checks
        words = bits.copy(), starts.copy(), first, tree
        _correct(*words, damaged[span], *expected, typical, levels[span], corrected[span])
    return levels, corrected


@numba.njit(cache=True, nogil=True)
def _correct(
    bits: Bits,
    starts: Ints,
    first: int,
    tree: Ints,
    damaged: Mask,
    messages: Ints,
    decided: Ints,
    checks: Ints,
    typical: Floats,
    levels: Levels,
    corrected: Mask,
) -> None:
    trial, count = np.empty(levels.shape[1], np.int16), len(starts)
    for block in range(count):
        start, last = starts[block], block + 1 == count
        if not damaged[block] or start < 0 or decided[block] == 0:
            continue
        stop, _ = read_block(bits, start, tree, trial)
        least, best_end = np.inf, -1
        # The first try flips nothing: the error may have been in the block before.
        for flip in range(start - 1, min(stop, start + _MAX_TRIES)):
            if flip >= start:
                bits[flip] ^= 1
            end, number = read_block(bits, start, tree, trial)
            if flip >= start:
                bits[flip] ^= 1
            if number != (first + block) % CYCLE:
                continue
            meets = len(bits) - end < 8 if last else end == starts[block + 1]
            if not meets and (last or not damaged[block + 1]):
                continue
            if (message_of(trial, checks) ^ messages[block]) & decided[block]:
                continue
            surprise = _surprise(trial, typical) + (0 if meets else _LOOSE_END)
            if surprise < least:
                least, best_end = surprise, end
                for position in range(len(trial)):
                    levels[block, position] = trial[position]
            if flip < start:
                break
        corrected[block] = best_end >= 0
        if corrected[block] and not last:
            starts[block + 1] = best_end


@numba.njit(cache=True, nogil=True)
def _surprise(levels: Levels, typical: Floats) -> float:
    """Return the negative log-likelihood, up to a constant, under a heavy-tailed law for each
    position."""
    total = 0.0
    for position in range(len(levels)):
        if levels[position]:
            total += 2 * np.log1p(abs(levels[position]) / typical[position])
    return total
