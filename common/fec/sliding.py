"""A random linear code over a sliding window, in GF(256), after RFC 8681.

Each repair symbol is a sum of all the symbols in its window, with coefficients that both ends
derive from its number. The decoder keeps the equations that it cannot solve yet, in reduced row
echelon form over the missing symbols, oldest first. A symbol comes back as soon as any
combination of the parity so far determines it.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from . import MAX_WINDOW_SYMBOLS, Symbols, gf256
from .ring import CAPACITY, Ring

Numbers = NDArray[np.int64]

_MAX_UNKNOWNS = 2048  # bounds the decoder's memory and its time for each symbol


@numba.njit(cache=True, nogil=True)
def coefficients(index: int, count: int) -> Symbols:
    """Return a repair symbol's coefficients, none 0, from SplitMix64 seeded with its number."""
    values = np.empty(count, np.uint8)
    for at in range(count):
        z = np.uint64((index & 0xFFFF) << 32 | at + 1) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        values[at] = (z >> np.uint64(32)) * np.uint64(255) >> np.uint64(32)
        values[at] += 1
    return values


def encode(ring: Ring, window: Numbers, index: int, count: int) -> Symbols:
    """Compute `count` repair symbols over the window, from number `index` on."""
    parity = np.zeros((count, ring.rows.shape[1]), np.uint8)
    rows, which = ring.rows.view(np.uint64), window % CAPACITY
    for offset, total in enumerate(parity.view(np.uint64)):
        gf256.combine(rows, which, coefficients(index + offset, window.size), total)
    return parity


class Decoder:
    """Holds the equations that cannot be solved yet. The receiver's `FecDecoder` feeds it."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self._unknowns: Numbers = np.empty(0, np.int64)  # in rising order
        self._pivots: Numbers = np.empty(0, np.int64)  # each equation's oldest unknown, as a column
        self._factors: Symbols = np.empty((0, 0), np.uint8)
        self._sums: Symbols = np.empty((0, ring.rows.shape[1]), np.uint8)

    def add_symbols(self, numbers: Numbers) -> Numbers:
        """Use symbols that are now in the ring. Return the numbers of others that they bring
        back."""
        late = numbers[np.isin(numbers, self._unknowns)] if self._unknowns.size else numbers[:0]
        if late.size == 0:
            return late
        return self._solve(late, np.eye(late.size, dtype=np.uint8), self._ring.get(late))

    def add_repair(self, window: Numbers, index: int, parity: Symbols) -> Numbers:
        """Use repair symbols. Return the numbers of those that they bring back into the ring."""
        known = self._ring.has(window)
        missing = window[~known]
        if not 0 < missing.size <= _MAX_UNKNOWNS:
            return missing[:0]
        recent = self._unknowns > window[-1] - 2 * MAX_WINDOW_SYMBOLS
        recent[: max(np.union1d(self._unknowns, missing).size - _MAX_UNKNOWNS, 0)] = False
        self._keep(recent)

        factors = np.stack([coefficients(index + n, window.size) for n in range(len(parity))])
        sums, which = parity.copy(), window[known] % CAPACITY
        for row, total in zip(factors, sums.view(np.uint64), strict=True):
            gf256.combine(self._ring.rows.view(np.uint64), which, row[known], total)
        return self._solve(missing, factors[:, ~known], sums)

    def _solve(self, about: Numbers, factors: Symbols, sums: Symbols) -> Numbers:
        """Add equations about some symbols, and take out what is then determined."""
        unknowns = np.union1d(self._unknowns, about)
        rank, sums_at = len(self._pivots), -(-unknowns.size // 8) * 8
        old_columns = np.searchsorted(unknowns, self._unknowns)
        matrix = np.zeros((rank + len(sums), sums_at + sums.shape[1]), np.uint8)
        matrix[:rank, old_columns] = self._factors
        matrix[rank:, np.searchsorted(unknowns, about)] = factors
        matrix[:, sums_at:] = np.vstack([self._sums, sums])
        pivots = np.concatenate([old_columns[self._pivots], np.zeros(len(sums), np.int64)])
        rank = gf256.eliminate(matrix.view(np.uint64), pivots, rank, unknowns.size)

        self._unknowns, self._pivots = unknowns, pivots[:rank]
        self._factors, self._sums = matrix[:rank, : unknowns.size], matrix[:rank, sums_at:]
        solved = np.count_nonzero(self._factors, axis=1) == 1
        numbers = unknowns[self._pivots[solved]]
        self._ring.put(numbers, self._sums[solved])
        self._keep(~np.isin(unknowns, numbers))
        return numbers

    def _keep(self, columns: NDArray[np.bool_]) -> None:
        """Forget the other unknowns, with the equations that they lead. That is sound for solved
        ones, and for the oldest ones, since these appear in no other equations."""
        if not columns.all():
            rows = columns[self._pivots]
            self._pivots = (np.cumsum(columns) - 1)[self._pivots[rows]]
            self._unknowns = self._unknowns[columns]
            self._factors, self._sums = self._factors[rows][:, columns], self._sums[rows]
