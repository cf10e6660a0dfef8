"""Linear algebra over GF(256), with the polynomial of RFC 8681.

Multiplying byte by byte from a table is slow. These routines multiply whole rows by adding up
doublings, eight bytes to a word, so that their inner loops are exclusive ors that vectorise.
Rows are therefore arrays of 64-bit words.
"""

import numba
import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]
Bytes = NDArray[np.uint8]

_REDUCTION = 0x1D  # x^8 = x^4 + x^3 + x^2 + 1
_LOW_BITS, _SEVEN_BITS = np.uint64(0x0101010101010101), np.uint64(0x7F7F7F7F7F7F7F7F)


def _inverses() -> Bytes:
    powers = [1]
    for _ in range(254):
        powers.append((powers[-1] << 1 & 0xFF) ^ _REDUCTION * (powers[-1] >> 7))
    table = np.zeros(256, np.uint8)
    table[powers] = [powers[-exponent] for exponent in range(255)]
    return table


_INVERSES = _inverses()


@numba.njit(cache=True, nogil=True)
def _doubled(word: np.uint64) -> np.uint64:
    carries = word >> np.uint64(7) & _LOW_BITS
    return (word & _SEVEN_BITS) << np.uint64(1) ^ carries * np.uint64(_REDUCTION)


@numba.njit(cache=True, nogil=True)
def combine(rows: Words, which: NDArray[np.int64], factors: Bytes, total: Words) -> None:
    """Add Σ factors[i] · rows[which[i]] to `total`. Rows with the same factor are added up
    first."""
    width = total.size
    piles = np.zeros((256, width), np.uint64)
    for i in range(which.size):
        pile, row = factors[i], which[i]
        for w in range(width):
            piles[pile, w] ^= rows[row, w]
    # Horner's rule, from the factors' top bit down. Each step folds the piles in half.
    result = np.zeros(width, np.uint64)
    for bit in (128, 64, 32, 16, 8, 4, 2, 1):
        for w in range(width):
            result[w] = _doubled(result[w])
        for pile in range(bit):
            for w in range(width):
                result[w] ^= piles[bit + pile, w]
                piles[pile, w] ^= piles[bit + pile, w]
    for w in range(width):
        total[w] ^= result[w]


@numba.njit(cache=True, nogil=True)
def _multiples(row: Words) -> Words:
    """Return a table in which f · row is multiples[f & 15] + multiples[16 + (f >> 4)]."""
    multiples = np.zeros((32, row.size), np.uint64)
    power = row.copy()
    for base in (0, 16):
        for bit in (1, 2, 4, 8):
            for lower in range(bit):
                for w in range(row.size):
                    multiples[base + bit + lower, w] = multiples[base + lower, w] ^ power[w]
            for w in range(row.size):
                power[w] = _doubled(power[w])
    return multiples


@numba.njit(cache=True, nogil=True)
def eliminate(matrix: Words, pivots: NDArray[np.int64], rank: int, unknowns: int) -> int:
    """Bring further rows into a reduced row echelon form, in place, and return its new rank.

    The first `rank` rows are that form, and `pivots` holds their leading columns. A row's first
    `unknowns` bytes are coefficients. A row that adds nothing is dropped.
    """
    as_bytes = matrix.view(np.uint8)
    for source in range(rank, matrix.shape[0]):
        row = matrix[source].copy()
        combine(matrix, np.arange(rank), as_bytes[source][pivots[:rank]], row)
        leading = np.flatnonzero(row.view(np.uint8)[:unknowns])
        if leading.size == 0:
            continue
        column, scaled = leading[0], _multiples(row)
        inverse = _INVERSES[row.view(np.uint8)[column]]
        row = scaled[inverse & 15] ^ scaled[16 + (inverse >> 4)]
        multiples = _multiples(row)
        for other in range(rank):
            low, high = as_bytes[other, column] & 15, 16 + (as_bytes[other, column] >> 4)
            for w in range(row.size):
                matrix[other, w] ^= multiples[low, w] ^ multiples[high, w]
        for w in range(row.size):
            matrix[rank, w] = row[w]
        pivots[rank] = column
        rank += 1
    return rank
