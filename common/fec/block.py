"""Reed-Solomon parity over a block of symbols: any k of its symbols give back all k."""

import numpy as np

from . import Symbols
from .reed_solomon import complete
from .ring import Ring
from .sliding import Numbers

_OPEN_BLOCKS = 8


def encode(ring: Ring, block: Numbers, index: int, count: int) -> Symbols:
    """Compute `count` repair symbols, from number `index` on. They are the code's points after the
    block's own."""
    wanted = block.size + index + np.arange(count)
    return complete(ring.get(block).view(np.uint16), np.arange(block.size), wanted).view(np.uint8)


class Decoder:
    """Holds the repair symbols of unsolved blocks. The receiver's `FecDecoder` feeds it."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self._open: dict[tuple[int, int], dict[int, Symbols]] = {}  # by first symbol and count

    def add_symbols(self, numbers: Numbers) -> Numbers:
        """Use symbols that are now in the ring. Return the numbers of others that they bring
        back."""
        touched = [key for key in self._open if key[0] <= numbers[0] < sum(key)]
        return np.concatenate([numbers[:0], *(self._solve(*key) for key in touched)])

    def add_repair(self, block: Numbers, index: int, parity: Symbols) -> Numbers:
        """Use repair symbols. Return the numbers of those that they bring back into the ring."""
        if block.size + index + len(parity) > 1 << 16:
            return block[:0]
        key = int(block[0]), block.size
        self._open.setdefault(key, {}).update(enumerate(parity, start=block.size + index))
        if len(self._open) > _OPEN_BLOCKS:
            del self._open[next(iter(self._open))]
        return self._solve(*key)

    def _solve(self, first: int, count: int) -> Numbers:
        block = first + np.arange(count)
        known = self._ring.has(block)
        missing = np.flatnonzero(~known)
        if len(self._open[first, count]) < missing.size:
            return block[:0]
        parity = list(self._open.pop((first, count)).items())[: missing.size]
        if parity:
            rows = np.vstack([self._ring.get(block[known]), *(row for _, row in parity)])
            points = np.concatenate([np.flatnonzero(known), [point for point, _ in parity]])
            symbols = complete(rows.view(np.uint16), points, missing)
            self._ring.put(block[missing], symbols.view(np.uint8))
        return block[missing]
