"""A Reed-Solomon erasure code over GF(65536), long enough to span thousands of symbols.

Row i of a codeword is a polynomial's value at the point i. Any k rows fix a polynomial of degree
below k, so encoding and decoding are one operation: Lagrange interpolation.
"""

from functools import cache

import numba
import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.uint16]
Points = NDArray[np.int64]

_ORDER = 65535
_POLYNOMIAL = 0x1100B  # x^16 + x^12 + x^3 + x + 1, which is primitive


def complete(rows: Symbols, known: Points, wanted: Points) -> Symbols:
    """Compute the rows at the points `wanted`, from those at the points `known`. The two share
    none."""
    return _interpolate(np.ascontiguousarray(rows), known, wanted, *_tables())


@cache
@numba.njit(cache=True, nogil=True)
def _tables() -> tuple[Symbols, Symbols]:
    powers, logs = np.empty(2 * _ORDER, np.uint16), np.zeros(_ORDER + 1, np.uint16)
    value = 1
    for exponent in range(_ORDER):
        powers[exponent], powers[exponent + _ORDER], logs[value] = value, value, exponent
        value = value << 1 ^ (_POLYNOMIAL if value & 0x8000 else 0)
    return powers, logs


@numba.njit(cache=True, nogil=True)
def _interpolate(
    rows: Symbols, known: Points, wanted: Points, powers: Symbols, logs: Symbols
) -> Symbols:
    """Interpolate in barycentric form, with products as sums of logarithms. Subtraction is
    exclusive or."""
    # The table gives 0 as the logarithm of 0, so a point's distance to itself drops out.
    spreads = np.zeros(known.size, np.int64)
    for i in range(known.size):
        for other in known:
            spreads[i] += logs[known[i] ^ other]
    result = np.zeros((wanted.size, rows.shape[1]), np.uint16)
    for w in range(wanted.size):
        product = 0
        for other in known:
            product += logs[wanted[w] ^ other]
        for i in range(known.size):
            weight = (product - spreads[i] - logs[wanted[w] ^ known[i]]) % _ORDER
            for column in range(rows.shape[1]):
                if rows[i, column]:
                    result[w, column] ^= powers[weight + logs[rows[i, column]]]
    return result
