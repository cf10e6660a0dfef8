"""Each block's class in three far-off blocks, and the vote among them (sections 4.1 and 4.2).

The scramble table sends copy j about j quarters of the way round the picture in raster order, so
that the four blocks lie far apart both in the picture and in the stream. The key moves each copy a
little further, which keeps the same four blocks from vouching only for each other. As printed
there is no key: the table is fixed, and the copies are believed whatever they say.
"""

from typing import NamedTuple

import numpy as np

from ...errors import BadSetting
from ...marks.keyed import permutation, signs
from ...picture import Floats, Mask, Plane
from .classes import classify
from .parity import COPIES, MatrixParity, PrintedParity
from .prefix import Ints
from .symbols import Levels
from .transform import SIDE, Transform

_SIGMAS = 4  # by which the copies must agree more often than noise would


class Vote(NamedTuple):
    """What the hidden copies say, as `Hider.vote` tells the codec. Each array has an entry a
    block."""

    classes: Ints  # its own, or -1 where the vote did not decide
    outvoted: Mask  # a copy that it carries lost a vote, so it is damaged
    messages: Ints  # what it should carry
    decided: Ints  # the bits of that which are known


def scramble_table(key: str, blocks: int) -> Ints:
    """Return a table whose entry [j, n] is the block that carries copy j of block n's class."""
    jitter = np.resize(permutation(key, "edge scramble", blocks // 16 + 1), COPIES)
    offsets = np.arange(1, COPIES + 1) * blocks // (COPIES + 1) + jitter
    return (np.arange(blocks) + offsets[:, None]) % blocks


class Hider:
    """Holds the scramble table and the key's mask. The codec has it hide classes, and vote on
    them."""

    def __init__(self, transform: Transform, blocks: int, key: str, *, printed: bool) -> None:
        if blocks <= COPIES:
            raise BadSetting(
                "edge.hide",
                f"needs four 8x8 blocks, and the picture has {blocks}; "
                "use a larger source.size, or edge.hide = false",
            )
        self.parity = PrintedParity(transform) if printed else MatrixParity(transform)
        self._printed = printed
        self._carriers = scramble_table("" if printed else key, blocks)
        self._shifts = np.arange(COPIES)[:, None] * self.parity.class_bits
        self._field = (1 << self.parity.class_bits) - 1
        # A keyed mask makes a wrong key, or a block wiped to zeros, read as noise. The printed rule
        # could not write it.
        width = COPIES * self.parity.class_bits
        mask = signs(key, "edge mask", blocks * width).reshape(blocks, width) > 0
        self._mask = np.zeros(blocks, np.int64) if printed else mask @ (1 << np.arange(width))

    def embed(self, luma: Plane, exact: Floats, levels: Levels) -> None:
        """Hide the luma's edge classes by changing `levels`, which are `exact` rounded."""
        classes = classify(luma, SIDE, self.parity.directions)
        self.parity.embed(exact, levels, self._spread(classes) ^ self._mask)

    def copies(self, levels: Levels) -> Ints:
        """Read the hidden copies. Entry [j, n] is copy j of block n's class."""
        messages = self.parity.read(levels) ^ self._mask
        return messages[self._carriers] >> self._shifts & self._field

    def vote(self, levels: Levels, usable: Mask) -> Vote | None:
        """Vote among the copies in usable blocks. Return None for noise, as under a wrong key."""
        copies, present = self.copies(levels), usable[self._carriers]
        pairs = present & np.roll(present, 1, axis=0)
        agree = pairs & (copies == np.roll(copies, 1, axis=0))
        if not (self._printed or self._beats_chance(int(agree.sum()), int(pairs.sum()))):
            return None
        classes = np.where(agree, copies, -1).max(axis=0)
        outvoted = np.zeros_like(usable)
        outvoted[self._carriers[present & (classes >= 0) & (copies != classes)]] = True
        # Without a majority, a copy still counts if the other two are from damaged blocks.
        credible = present & ~outvoted[self._carriers]
        alone = (classes < 0) & (credible.sum(axis=0) == 1)
        classes = np.where(alone, (copies * credible).sum(axis=0), classes)
        messages = self._spread(np.maximum(classes, 0)) ^ self._mask
        return Vote(classes, outvoted, messages, self._spread((classes >= 0) * self._field))

    def _spread(self, values: Ints) -> Ints:
        """Turn a value for each block into the messages of the blocks that carry them."""
        messages = np.zeros(len(values), np.int64)
        for carriers, shift in zip(self._carriers, self._shifts, strict=True):
            messages[carriers] |= values << shift
        return messages

    def _beats_chance(self, agreeing: int, pairs: int) -> bool:
        chance = 1 / (self._field + 1)
        return agreeing > pairs * chance + _SIGMAS * (pairs * chance * (1 - chance)) ** 0.5
