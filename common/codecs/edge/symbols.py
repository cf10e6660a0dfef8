"""A block's AC levels as symbols, and finding the blocks again in damaged bits.

JPEG follows each word with raw bits, which would undo a T-code's synchronisation. Here everything
is a word of one code:

    END + n             the block ends, and its number in the packet is n modulo 4
    SKIP                eight zeros
    HIGH + d            a hexadecimal digit of (the next magnitude - 1) // 8
    PAIR + 16r + 2m + s r zeros, then a level with (magnitude - 1) % 8 = m and sign s

A decoder that is back in step with the words may still have missed an END or made one up, and
would shift every later block. The numbers in the ENDs tell it which.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from .prefix import Bits, Ints, PrefixCode

Levels = NDArray[np.int16]

END, SKIP, HIGH, PAIR, SYMBOLS = 0, 4, 5, 21, 149
CYCLE = SKIP - END
BROKEN = -1

_MAX_HIGH = 255


@numba.njit(cache=True, nogil=True)
def to_symbols(levels: Levels) -> tuple[Ints, Ints]:
    """Turn levels of shape (blocks, positions) into symbols. Return them with the index of each
    block's first, and one more for the end. Blocks are numbered from the first row."""
    blocks, positions = levels.shape
    room = blocks * (1 + positions // 8)
    for block in range(blocks):
        for position in range(positions):
            if levels[block, position] != 0:
                room += 3
    symbols, firsts, count = np.empty(room, np.int64), np.zeros(blocks + 1, np.int64), 0
    for block in range(blocks):
        run = 0
        for position in range(positions):
            level = int(levels[block, position])
            if level == 0:
                run += 1
                continue
            for _ in range(run // 8):
                symbols[count] = SKIP
                count += 1
            high, low = min((abs(level) - 1) // 8, _MAX_HIGH), (abs(level) - 1) % 8
            for shift in (4, 0):
                if high >> shift:
                    symbols[count] = HIGH + (high >> shift & 15)
                    count += 1
            sign = 1 if level < 0 else 0
            symbols[count] = PAIR + 16 * (run % 8) + 2 * low + sign
            run, count = 0, count + 1
        symbols[count] = END + block % CYCLE
        count += 1
        firsts[block + 1] = count
    return symbols[:count], firsts


@numba.njit(cache=True, nogil=True)
def read_block(bits: Bits, start: int, tree: Ints, levels: Levels) -> tuple[int, int]:
    """Read one block into `levels`. Return the bit after it and the number in its END, which is
    BROKEN if no encoder would have written these symbols."""
    for position in range(len(levels)):
        levels[position] = 0
    node = position = high = 0
    sound, skipped = True, False
    for at in range(start, len(bits)):
        node = tree[node, bits[at]]
        if node >= 0:
            continue
        symbol, node = ~node, 0
        if symbol < SKIP:
            return at + 1, symbol if sound and high == 0 and not skipped else BROKEN
        if symbol == SKIP:
            sound = sound and high == 0
            position, skipped = position + 8, True
        elif symbol < PAIR:
            high = 16 * high + symbol - HIGH
            if high == 0 or high > _MAX_HIGH:
                sound, high = False, 0
        elif symbol < SYMBOLS:
            pair = symbol - PAIR
            position += pair >> 4
            if position >= len(levels):
                return at + 1, BROKEN
            levels[position] = (8 * high + (pair >> 1 & 7) + 1) * (1 - 2 * (pair & 1))
            position, high, skipped = position + 1, 0, False
        else:
            sound = False
    return len(bits), BROKEN


def find_starts(bits: Bits, code: PrefixCode, first: int, blocks: int) -> Ints:
    """Return the bit at which each block starts, or -1 where the END before it was missed."""
    symbols, ends = code.decode(bits)
    found = np.flatnonzero(symbols < SKIP)[: 2 * blocks]
    return _align(symbols[found], ends[found], first, blocks)


@numba.njit(cache=True, nogil=True)
def _align(numbers: Ints, ends: Ints, first: int, blocks: int) -> Ints:
    """Find the blocks' starts, by the fewest edits that turn the numbers read into those sent."""
    edits = np.empty((len(numbers) + 1, blocks + 1), np.int32)
    for read in range(len(numbers) + 1):
        for sent in range(blocks + 1):
            if read == 0 or sent == 0:
                edits[read, sent] = read + sent
                continue
            wrong = 0 if numbers[read - 1] == (first + sent - 1) % CYCLE else 1
            gap = min(edits[read - 1, sent], edits[read, sent - 1]) + 1
            edits[read, sent] = min(edits[read - 1, sent - 1] + wrong, gap)
    starts = np.full(blocks + 1, -1, np.int64)
    starts[0], read, sent = 0, len(numbers), blocks
    while read and sent:
        # Padding can read as further ENDs, so among equals the last block takes the earliest.
        padding = sent == blocks and edits[read, sent] == edits[read - 1, sent] + 1
        wrong = 0 if numbers[read - 1] == (first + sent - 1) % CYCLE else 1
        if not padding and edits[read, sent] == edits[read - 1, sent - 1] + wrong:
            starts[sent] = ends[read - 1]
            read, sent = read - 1, sent - 1
        elif edits[read, sent] == edits[read - 1, sent] + 1:
            read -= 1
        else:
            sent -= 1
    return starts[:blocks]


@numba.njit(cache=True, nogil=True)
def read_blocks(
    bits: Bits, starts: Ints, first: int, tree: Ints, levels: Levels, sound: NDArray[np.bool_]
) -> None:
    """Fills `levels`, and `sound` with whether a block is well formed and meets the next."""
    for block in range(len(starts)):
        if starts[block] >= 0:
            end, number = read_block(bits, starts[block], tree, levels[block])
            meets = end == starts[block + 1] if block + 1 < len(starts) else len(bits) - end < 8
            sound[block] = meets and number == (first + block) % CYCLE
