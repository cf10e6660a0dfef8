"""The latest symbols of a stream, by their numbers."""

import numpy as np
from numpy.typing import NDArray

from . import MAX_WINDOW_SYMBOLS, Symbols

CAPACITY = 4 * MAX_WINDOW_SYMBOLS


class Ring:
    def __init__(self, symbol_bytes: int) -> None:
        self.rows = np.zeros((CAPACITY, symbol_bytes), np.uint8)  # symbol n is row n % CAPACITY
        self._numbers = np.full(CAPACITY, -1, np.int64)

    def put(self, numbers: NDArray[np.int64], symbols: Symbols) -> None:
        self.rows[numbers % CAPACITY], self._numbers[numbers % CAPACITY] = symbols, numbers

    def has(self, numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
        return self._numbers[numbers % CAPACITY] == numbers

    def get(self, numbers: NDArray[np.int64]) -> Symbols:
        return self.rows[numbers % CAPACITY]
