"""Two ways for a block's AC levels to carry a message in their parities (section 4.1).

As printed, each of 18 levels carries a bit, and a zero is left alone. Most levels are zero, so most
ones are lost. Forcing them would change nine levels a block.

Repaired, it is matrix embedding. Each bit in the low byte of each level takes part in some of
nine parity checks, and the message is the nine results. Two or three changes of ±1 reach any
message, and the cheapest are taken. The checks cover all levels, so nearly any error shows.
"""

import numba
import numpy as np

from ...marks.keyed import signs
from ...picture import Floats
from .prefix import Ints
from .symbols import Levels
from .transform import Transform

COPIES = 3

_SPARED = 2  # the first two AC coefficients are left alone
_CANDIDATES = 26  # levels after those that the repaired form may change
_ERROR_PER_BIT = 0.12  # the squared error that one bit is worth, in squared steps
_NEW_LEVEL_BITS = 5.0


class PrintedParity:
    """The thesis's rule, one bit in each of 18 levels. `Hider` embeds and reads by it."""

    class_bits, directions = 6, 16

    def __init__(self, transform: Transform) -> None:
        self._places = transform.luma_ac[_SPARED:][: COPIES * self.class_bits]
        self._shifts = np.arange(len(self._places))

    def embed(self, exact: Floats, levels: Levels, messages: Ints) -> None:
        chosen, bits = levels[:, self._places], messages[:, None] >> self._shifts & 1
        levels[:, self._places] = chosen + np.sign(chosen) * ((chosen - bits) % 2)

    def read(self, levels: Levels) -> Ints:
        return ((levels[:, self._places] & 1) << self._shifts).sum(axis=1)


class MatrixParity:
    """The repaired rule, nine checks over all levels. `Hider` embeds and reads by it."""

    class_bits, directions = 3, 6

    def __init__(self, transform: Transform) -> None:
        steps, width = transform.steps[transform.planes :], COPIES * self.class_bits
        self._places = transform.luma_ac[_SPARED:][:_CANDIDATES].astype(np.int64)
        self._weights = (steps / steps[self._places[:8]].mean()).astype(np.float64) ** 2
        self._messages = 1 << width
        drawn = signs("", "edge checks", len(steps) * 8 * width).reshape(-1, 8, width) > 0
        columns = np.maximum(drawn @ (1 << np.arange(width)), 1)
        low_bits = np.arange(256)[:, None] >> np.arange(8) & 1
        # checks[position, level & 255] is what that level adds to the message.
        self.checks = np.bitwise_xor.reduce(columns[:, None, :] * low_bits, axis=2)

    def embed(self, exact: Floats, levels: Levels, messages: Ints) -> None:
        wanted = messages ^ self.read(levels)
        _embed(exact, levels, wanted, self.checks, self._places, self._weights, self._messages)

    def read(self, levels: Levels) -> Ints:
        return _read(levels, self.checks)


@numba.njit(cache=True, nogil=True)
def message_of(levels: Levels, checks: Ints) -> int:
    message = 0
    for position in range(len(levels)):
        message ^= checks[position, levels[position] & 255]
    return message


@numba.njit(cache=True, nogil=True)
def _read(levels: Levels, checks: Ints) -> Ints:
    messages = np.empty(len(levels), np.int64)
    for block in range(len(levels)):
        messages[block] = message_of(levels[block], checks)
    return messages


@numba.njit(cache=True, nogil=True)
def _embed(
    exact: Floats,
    levels: Levels,
    wanted: Ints,
    checks: Ints,
    places: Ints,
    weights: Floats,
    messages: int,
) -> None:
    """Meets in the middle: the cheapest way to each change of message with up to two moves among
    the even candidates, the same among the odd, then the best pair that adds up to `wanted`.
    Move 2n takes 1 from candidate n, and move 2n + 1 adds 1."""
    moves = 2 * len(places)
    effect, price = np.empty(moves, np.int64), np.empty(moves)
    cost, how = np.empty((2, messages)), np.empty((2, messages, 2), np.int64)
    for block in range(len(levels)):
        if wanted[block] == 0:
            continue
        row, last = levels[block], len(levels[block]) - 1
        while last and row[last] == 0:
            last -= 1
        for move in range(moves):
            at = places[move >> 1]
            old = int(row[at])
            new = old + 2 * (move & 1) - 1
            bits = np.log2((abs(new) + 1) / (abs(old) + 1))
            new_levels = 1 if old == 0 else -1 if new == 0 else 0
            bits += _NEW_LEVEL_BITS * new_levels + max(at - last, 0) / 4
            error = (exact[block, at] - new) ** 2 - (exact[block, at] - old) ** 2
            effect[move] = checks[at, old & 255] ^ checks[at, new & 255]
            price[move] = weights[at] * error + _ERROR_PER_BIT * bits
        for half in range(2):
            for change in range(messages):
                cost[half, change] = np.inf
            cost[half, 0], how[half, 0, 0], how[half, 0, 1] = 0, -1, -1
        for one in range(moves):
            half = one >> 1 & 1
            for other in range(-1, one & ~1):
                if other >= 0 and other >> 1 & 1 != half:
                    continue
                change = effect[one] ^ (effect[other] if other >= 0 else 0)
                total = price[one] + (price[other] if other >= 0 else 0)
                if total < cost[half, change]:
                    cost[half, change] = total
                    how[half, change, 0], how[half, change, 1] = one, other
        best, least = -1, np.inf
        for change in range(messages):
            both = cost[0, change] + cost[1, change ^ wanted[block]]
            if both < least:
                best, least = change, both
        for half in range(2 if best >= 0 else 0):
            for move in how[half, best ^ (half * wanted[block])]:
                if move >= 0:
                    row[places[move >> 1]] += 2 * (move & 1) - 1
