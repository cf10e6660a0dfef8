"""The entropy code as a parameter set.

Huffman: each symbol's length. T-code: the symbols from likeliest to rarest, then three bytes a
step: the prefix's rank and the expansion.
"""

import struct

import numpy as np

from ...errors import Malformed
from ...settings.parts import EdgeSettings
from .prefix import Ints, PrefixCode, canonical, huffman_lengths
from .selection import select
from .symbols import SYMBOLS
from .tcodes import Step, grow

_STEP = struct.Struct("!HB")


def count(symbols: Ints) -> Ints:
    """Count the symbols, with one more of each, since later pictures may need any."""
    return np.bincount(symbols, minlength=SYMBOLS).astype(np.int64) + 1


def pack_huffman(counts: Ints, settings: EdgeSettings) -> bytes:
    return bytes(huffman_lengths(counts.tolist()))


def parse_huffman(table: bytes) -> PrefixCode:
    if len(table) != SYMBOLS:
        raise Malformed("the Huffman table has the wrong size")
    try:
        return PrefixCode(canonical(table))
    except ValueError as error:
        raise Malformed(str(error)) from None


def pack_tcode(counts: Ints, settings: EdgeSettings) -> bytes:
    steps = select(counts, settings.selection, max_expansion=settings.expansion)
    order = np.argsort(-counts, kind="stable").tolist()
    return bytes(order) + b"".join(_STEP.pack(*step) for step in steps)


def parse_tcode(table: bytes) -> PrefixCode:
    """Build the T-code that a table describes. The words that no symbol needs come last, and only
    errors produce them."""
    order, steps = table[:SYMBOLS], table[SYMBOLS:]
    if sorted(order) != list(range(SYMBOLS)) or len(steps) % _STEP.size:
        raise Malformed("the T-code table does not parse")
    try:
        words = grow(Step(*step) for step in _STEP.iter_unpack(steps))
    except ValueError as error:
        raise Malformed(str(error)) from None
    if len(words) < SYMBOLS:
        raise Malformed("the T-code has too few words")
    return PrefixCode([words[order.index(symbol)] for symbol in range(SYMBOLS)] + words[SYMBOLS:])
