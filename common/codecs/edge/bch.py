"""The BCH(63, 51) code, which corrects two wrong bits in a word. The last word is shortened."""

from itertools import combinations

import numpy as np

from ...picture import Mask
from .prefix import Bits

WORD, DATA = 63, 51
_CHECKS = WORD - DATA
_GENERATOR = 0o12471


def _remainders() -> list[int]:
    """Return the remainder of each power of x. Check bits come first in a word, and are the lowest
    powers."""
    powers = [1]
    while len(powers) < WORD:
        shifted = powers[-1] << 1
        powers.append(shifted ^ _GENERATOR if shifted >> _CHECKS else shifted)
    return powers


def _error_patterns() -> Bits:
    patterns = np.zeros((1 << _CHECKS, WORD), np.uint8)
    for one, other in combinations(range(WORD), 2):
        patterns[_REMAINDERS[one] ^ _REMAINDERS[other], [one, other]] = 1
    patterns[_REMAINDERS, np.arange(WORD)] = 1
    return patterns


_REMAINDERS = np.array(_remainders())
_ERRORS = _error_patterns()


def coded_bits(data_bits: int) -> int:
    return data_bits + -(-data_bits // DATA) * _CHECKS


def encode(data: Bits) -> Bits:
    rows = _rows(data, DATA)
    remainders = np.bitwise_xor.reduce(rows * _REMAINDERS[_CHECKS:], axis=1)
    checks = (remainders[:, None] >> np.arange(_CHECKS) & 1).astype(np.uint8)
    return np.hstack([checks, rows]).ravel()[: coded_bits(len(data))]


def decode(coded: Bits, data_bits: int) -> tuple[Bits, Mask]:
    """Return the data, and for each bit whether its word was found to be beyond correction."""
    rows = _rows(coded, WORD)
    syndromes = np.bitwise_xor.reduce(rows * _REMAINDERS, axis=1)
    errors = _ERRORS[syndromes]
    failed = (syndromes != 0) & ~errors.any(axis=1)
    return (rows ^ errors)[:, _CHECKS:].ravel()[:data_bits], failed.repeat(DATA)[:data_bits]


def _rows(bits: Bits, width: int) -> Bits:
    return np.append(bits, np.zeros(-len(bits) % width, np.uint8)).reshape(-1, width)
