"""Erasure codes over a stream of packets.

Each media datagram, behind a 2-byte length, is cut into small symbols that are numbered along the
stream, as in RFC 8681. Parity is computed over symbols. So a short packet costs little parity, and
nothing is padded to the length of the longest.
"""

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.uint8]  # a row a symbol

MAX_WINDOW_SYMBOLS = 8192
INDEX_BYTES = 2  # a parity payload starts with the number of its first symbol
_LENGTH_BYTES = 2


def symbol_count(datagram_bytes: int, symbol_bytes: int) -> int:
    return -(-(datagram_bytes + _LENGTH_BYTES) // symbol_bytes)


def to_symbols(datagram: bytes, symbol_bytes: int) -> Symbols:
    size = symbol_count(len(datagram), symbol_bytes) * symbol_bytes
    framed = (len(datagram).to_bytes(_LENGTH_BYTES) + datagram).ljust(size, b"\0")
    return np.frombuffer(framed, np.uint8).reshape(-1, symbol_bytes)


def stated_length(first_symbol: Symbols) -> int:
    return int.from_bytes(first_symbol[:_LENGTH_BYTES].tobytes())


def from_symbols(symbols: Symbols) -> bytes:
    return symbols.tobytes()[_LENGTH_BYTES : _LENGTH_BYTES + stated_length(symbols[0])]
