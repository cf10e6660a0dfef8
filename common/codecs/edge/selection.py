"""Choosing a T-code for a source (section 3.1.2). The likeliest symbol gets the shortest word.

The mean length depends only on how many words there are of each length, and augmentation with a
prefix of length l changes that histogram in a way that depends only on l and the expansion. So the
search never builds a word. It goes up the lengths, deciding how many words of each become
prefixes. Words that it has passed are final, and the entropy of the other symbols bounds what they
will cost, so half-made codes can be ranked and only the best few kept.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from .tcodes import ALPHABET, MAX_WORDS, Step, augment, grow

Counts = NDArray[np.int64]

_BEAM = 48
_LONGEST_PREFIX = 14
_LONGEST_WORD = 40
_MAX_STEPS = 11  # each at least doubles the code, so MAX_WORDS allows no more
_BISECTIONS = 8  # enough to tell apart the 129 words that the last step chooses from

# A half-made code is a row: words by length, its size, its step count, then (length, k) pairs.
_SIZE = _LONGEST_WORD + 1
_DEPTH = _SIZE + 1
_STEPS = _DEPTH + 1


def select(counts: Counts, rule: str = "search", *, max_expansion: int = 2) -> list[Step]:
    """Choose the steps to a code with a word for every symbol. All counts must be positive."""
    falling = np.sort(counts)[::-1].astype(np.float64)
    if rule == "search":
        return _searched(falling, max_expansion)
    if rule == "thesis":
        return _bisected(falling)
    return _at_share({"shortest": 0.0, "longest": 1.0}[rule], len(counts))


def _at_share(share: float, symbols: int) -> list[Step]:
    """Return steps that always take the prefix this far from the shortest word to the longest."""
    return [Step(round(share * 2**level)) for level in range(max(symbols - 2, 0).bit_length())]


def _bisected(falling: NDArray[np.float64]) -> list[Step]:
    """Choose steps by the thesis's rule: try the median, and keep the half whose end codes better.
    It stops when three mean lengths are equal, which may never happen, so the rounds are counted
    here."""

    def bits(share: float) -> float:
        words = grow(_at_share(share, len(falling)))[: len(falling)]
        return float(falling @ [len(word) for word in words])

    low, high = 0.0, 1.0
    tried = {low: bits(low), high: bits(high)}
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        tried[middle] = bits(middle)
        if tried[low] == tried[middle] == tried[high]:
            break
        low, high = (low, middle) if tried[low] <= tried[high] else (middle, high)
    return _at_share(min(tried, key=tried.__getitem__), len(falling))


def _searched(falling: NDArray[np.float64], max_expansion: int) -> list[Step]:
    def from_each_on(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.append(np.cumsum(values[::-1])[::-1], 0)

    weight = from_each_on(falling)
    entropy = weight * np.log2(np.maximum(weight, 1)) - from_each_on(falling * np.log2(falling))
    root = np.zeros((1, _STEPS + 2 * _MAX_STEPS), np.int64)
    root[0, 1] = root[0, _SIZE] = len(ALPHABET)
    best, fewest = root[0], np.inf
    # Larger expansions can crowd a better code out of the beam, so each limit gets its own pass.
    for limit in range(1, max_expansion + 1):
        beam = root
        for length in range(1, _LONGEST_PREFIX + 1):
            codes = _branch(beam, length, limit)
            bits, bounds = _rate(codes, length, weight, entropy)
            if bits.min() < fewest:
                best, fewest = codes[bits.argmin()], bits.min()
            kept = np.argsort(bounds, kind="stable")[:_BEAM]
            beam = codes[kept[bounds[kept] < fewest]]
            if not len(beam):
                break

    words, steps = list(ALPHABET), []
    for length, expansion in best[_STEPS:].reshape(-1, 2)[: best[_DEPTH]].tolist():
        rank = _least_periodic(words, length)
        steps.append(Step(rank, expansion))
        words = augment(words, words[rank], expansion)
    return steps


def _least_periodic(words: list[str], length: int) -> int:
    """Return the rank of the word of this length that overlaps itself least. A decoder that is out
    of step stays so while it reads a prefix (section 3.1.1), and a prefix that overlaps itself
    comes in longer runs."""

    def overlaps(rank: int) -> int:
        return sum(words[rank][:n] == words[rank][-n:] for n in range(1, length))

    return min((rank for rank, word in enumerate(words) if len(word) == length), key=overlaps)


@numba.njit(cache=True, nogil=True)
def _branch(beam: Counts, length: int, max_expansion: int) -> Counts:
    """Return each code as it is, and with every choice of prefixes of this length."""
    codes = np.empty((64 * _BEAM, beam.shape[1]), np.int64)
    for row in range(len(beam)):
        for column in range(beam.shape[1]):
            codes[row, column] = beam[row, column]
    parent, count = 0, len(beam)
    while parent < count:
        old = codes[parent]
        parent += 1
        at = _STEPS + 2 * old[_DEPTH]
        # Steps of one length commute, so only one order of them is tried.
        least = old[at - 1] if old[_DEPTH] and old[at - 2] == length else 1
        for k in range(least, max_expansion + 1):
            size = (k + 1) * (old[_SIZE] - 1) + 1
            if old[length] == 0 or size > MAX_WORDS or count == len(codes):
                break
            new = codes[count]
            count += 1
            for column in range(len(old)):
                new[column] = old[column]
            new[length] -= 1
            # The prefix stays in the copies, which gives p^(k+1); its lower powers then go.
            for repeats in range(1, k + 1):
                for bits in range(1, _SIZE - repeats * length):
                    new[bits + repeats * length] += old[bits]
                    if bits == length and repeats < k:
                        new[bits + repeats * length] -= 1
            new[_SIZE], new[_DEPTH], new[at], new[at + 1] = size, old[_DEPTH] + 1, length, k
    return codes[:count]


@numba.njit(cache=True, nogil=True)
def _rate(
    codes: Counts, settled: int, weight: NDArray[np.float64], entropy: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each code's bits as it stands, and the least that prefixes longer than `settled` can
    make of it. `weight` and `entropy` are those of the symbols from each rank on."""
    symbols = len(weight) - 1
    totals, bounds = np.empty(len(codes)), np.empty(len(codes))
    for row in range(len(codes)):
        placed, bits, room = 0, 0.0, 1.0
        for length in range(1, _SIZE):
            end = min(placed + codes[row, length], symbols)
            bits += length * (weight[placed] - weight[end])
            placed, room = end, room - codes[row, length] / (1 << length)
            if length == settled:
                rest = entropy[end] - weight[end] * np.log2(room) if room > 0 else np.inf
                bounds[row] = bits + rest
        totals[row] = bits if placed == symbols else np.inf
    return totals, bounds
