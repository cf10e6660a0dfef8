"""Any complete prefix code as arrays; Huffman's code; and how fast a code falls back into step.

Bits are held one a byte, because a longest-prefix T-code has words that no integer holds.
"""

import heapq
from collections.abc import Sequence

import numba
import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]
Ints = NDArray[np.int64]


class PrefixCode:
    """A complete prefix code, in which symbol n has word n. `tree[node, bit]` is the next node, or
    ~symbol at a leaf."""

    def __init__(self, words: Sequence[str]) -> None:
        self.lengths = np.array([len(word) for word in words], np.int64)
        self._starts = np.cumsum(self.lengths) - self.lengths
        self._bits = (np.frombuffer("".join(words).encode(), np.uint8) & 1).astype(np.uint8)
        self.tree = np.zeros((max(len(words) - 1, 1), 2), np.int64)
        if not _plant(self._bits, self.lengths, self.tree):
            raise ValueError("the words are not a complete prefix code")

    def encode(self, symbols: Ints) -> Bits:
        lengths = self.lengths[symbols]
        shifts = self._starts[symbols] - (np.cumsum(lengths) - lengths)
        return self._bits[np.repeat(shifts, lengths) + np.arange(lengths.sum())]

    def decode(self, bits: Bits) -> tuple[Ints, Ints]:
        """Return the symbols, and the bit after each. A word that is cut short is dropped."""
        return _decode(bits, self.tree)

    def synchronisation_delays(self, symbols: Ints, flips: Ints) -> Ints:
        """Flip the bits at `flips`, and count for each loss of step the symbols sent, from the one
        that was hit until the decoder ends a word where the encoder did (section 3.3). Each count
        is at least 1."""
        bits, ends = self.encode(symbols), np.cumsum(self.lengths[symbols])
        bits[flips] ^= 1
        in_step = np.flatnonzero(np.isin(ends, self.decode(bits)[1]))
        in_step = np.append(in_step, len(symbols) - 1)
        hit = np.unique(np.searchsorted(ends, flips, side="right"))
        # A further error before the decoder has recovered prolongs the same loss.
        recovered, first = np.unique(in_step[np.searchsorted(in_step, hit)], return_index=True)
        return recovered - hit[first] + 1


def huffman_lengths(counts: Sequence[int]) -> list[int]:
    """Return each word's length, by joining the two rarest until one is left (section 3.2)."""
    heap = [(count, [symbol]) for symbol, count in enumerate(counts)]
    heapq.heapify(heap)
    lengths = [0] * len(counts)
    while len(heap) > 1:
        (one, some), (other, more) = heapq.heappop(heap), heapq.heappop(heap)
        for symbol in some + more:
            lengths[symbol] += 1
        heapq.heappush(heap, (one + other, some + more))
    return lengths


def canonical(lengths: Sequence[int]) -> list[str]:
    """Return words of these lengths that count upwards, as in JPEG."""
    words, value, last = [""] * len(lengths), 0, 0
    for length, symbol in sorted((length, symbol) for symbol, length in enumerate(lengths)):
        value <<= length - last
        if length == 0 or value >> length:
            raise ValueError("no prefix code has these lengths")
        words[symbol], value, last = f"{value:0{length}b}", value + 1, length
    return words


@numba.njit(cache=True, nogil=True)
def _plant(bits: Bits, lengths: Ints, tree: Ints) -> bool:
    """Fill in the tree, and return whether the words are a complete prefix code. That holds for n
    words just when they fit in a tree of n - 1 forks."""
    at, forks = 0, 1
    for symbol in range(len(lengths)):
        if lengths[symbol] == 0:
            return False
        node, last = 0, at + lengths[symbol] - 1
        for index in range(at, last):
            if tree[node, bits[index]] == 0:
                tree[node, bits[index]] = forks
                forks += 1
            node = tree[node, bits[index]]
            if node < 0 or node >= len(tree):
                return False
        if tree[node, bits[last]] != 0:
            return False
        tree[node, bits[last]], at = ~symbol, last + 1
    return len(lengths) > 1


@numba.njit(cache=True, nogil=True)
def _decode(bits: Bits, tree: Ints) -> tuple[Ints, Ints]:
    symbols, ends = np.empty(len(bits), np.int64), np.empty(len(bits), np.int64)
    node = count = 0
    for at in range(len(bits)):
        node = tree[node, bits[at]]
        if node < 0:
            symbols[count], ends[count] = ~node, at + 1
            node, count = 0, count + 1
    return symbols[:count], ends[:count]
