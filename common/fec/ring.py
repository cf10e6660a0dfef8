"""The latest symbols of a stream, by their numbers."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from . import MAX_WINDOW_SYMBOLS, Symbols, to_symbols

CAPACITY = 4 * MAX_WINDOW_SYMBOLS


class Ring:
    """Holds the latest symbols for an FEC encoder or decoder. Datagrams are cut into symbols only
    once something is read, as most streams need no FEC."""

    def __init__(self, symbol_bytes: int) -> None:
        self._rows = np.zeros((CAPACITY, symbol_bytes), np.uint8)
        self._numbers = np.full(CAPACITY, -1, np.int64)
        self._uncut: deque[tuple[int, bytes]] = deque()

    @property
    def rows(self) -> Symbols:
        """All the symbols that are held. Symbol n is row n % CAPACITY."""
        self._cut()
        return self._rows

    def add(self, first: int, datagram: bytes) -> None:
        """Add a datagram, whose first symbol has the number `first`."""
        self._uncut.append((first, datagram))
        while len(self._uncut) > CAPACITY or self._uncut[0][0] < first - 2 * MAX_WINDOW_SYMBOLS:
            self._uncut.popleft()

    def put(self, numbers: NDArray[np.int64], symbols: Symbols) -> None:
        self._cut()
        self._write(numbers, symbols)

    def has(self, numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
        self._cut()
        return self._numbers[numbers % CAPACITY] == numbers

    def get(self, numbers: NDArray[np.int64]) -> Symbols:
        return self.rows[numbers % CAPACITY]

    def _cut(self) -> None:
        while self._uncut:
            first, datagram = self._uncut.popleft()
            symbols = to_symbols(datagram, self._rows.shape[1])
            self._write(np.arange(first, first + len(symbols)), symbols)

    def _write(self, numbers: NDArray[np.int64], symbols: Symbols) -> None:
        places = numbers % CAPACITY
        self._rows[places], self._numbers[places] = symbols, numbers
