"""Quantisation index modulation: one bit in the L coefficients of each cell.

The paper quantises every coefficient. In the dual tree that makes six demands on four pixels, and
the inverse transform keeps a quarter of each change, so bits are wrong before anything is sent.
The repair is Chen and Wornell's spread transform: only the coefficients' sum under keyed signs
is quantised. That is one demand on four pixels, which a few passes meet.
"""

from itertools import product

import numpy as np

from ...picture import Floats, Mask
from .. import keyed
from .carriers import Carrier

_DITHER_BITS = 8


class EachCoefficient:
    """The modulation as printed, in which L dithers serve the whole picture."""

    def __init__(self, carrier: Carrier, key: str, step: float | None) -> None:
        self._carrier = carrier
        self.step = step or carrier.printed_step
        self._dither = _dither(key, (carrier.length, 1, 1))

    def embed(self, luma: Floats, bits: Mask) -> Floats:
        """Return the luma with each coefficient moved to its bit's lattice (eq. 3.4)."""
        miss = _to_lattice(self._phases(luma) + bits * np.float32(0.5))
        return luma + self._carrier.synthesise(miss * self.step)

    def votes(self, luma: Floats) -> Floats:
        """Return A - B of eqs. 3.5 to 3.7, scaled from -1 for a sure 0 to +1 for a sure 1."""
        return _vote(self._phases(luma)).mean(axis=0)

    def _phases(self, luma: Floats) -> Floats:
        return self._carrier.analyse(luma) / self.step + self._dither


class SpreadTransform:
    """The repaired modulation, in which each cell has its own signs and its own dither."""

    def __init__(
        self, carrier: Carrier, key: str, step: float | None, shape: tuple[int, int], passes: int
    ) -> None:
        self._carrier, self._passes = carrier, passes
        self.step = step or carrier.repaired_step
        self.pixel_step = self.step / carrier.kept**0.5  # the length of one step among the pixels
        directions = _directions(carrier)
        chosen = keyed.permutation(key, "qim directions", shape[0] * shape[1]) % len(directions)
        self._directions = directions.T[:, chosen].reshape(-1, *shape).copy()
        self._dither = _dither(key, shape)

    def embed(self, luma: Floats, bits: Mask) -> Floats:
        """Return the luma with the bits hidden. Each pass corrects what the neighbouring cells and
        clipping did to the one before."""
        headroom = min(self.pixel_step / 4, 32)  # black and white must be able to move both ways
        luma = np.clip(luma, headroom, 255 - headroom)
        shift = bits * np.float32(0.5)
        for _ in range(self._passes):
            miss = _to_lattice(self._phases(luma) + shift) * (self.step / self._carrier.kept)
            luma += self._carrier.synthesise(self._directions * miss)
            np.clip(luma, 0, 255, out=luma)
        return luma

    def votes(self, luma: Floats) -> Floats:
        """Return each cell's vote, from -1 for a sure 0 to +1 for a sure 1. With no mark they are
        uniform in between."""
        return _vote(self._phases(luma))

    def _phases(self, luma: Floats) -> Floats:
        sums = np.einsum("qyx,qyx->yx", self._carrier.analyse(luma), self._directions)
        return sums / self.step + self._dither


def _directions(carrier: Carrier) -> Floats:
    """Return the patterns of signs that a cell may use, all scaled to the same strength.

    Under some patterns the subbands' wavelets nearly cancel. What is left of them is weak and
    reaches far into the neighbouring cells, so those patterns are not used.
    """
    directions = []
    for signs in product((-1, 1), repeat=carrier.length):
        unit = np.array(signs) / carrier.length**0.5
        change = np.zeros((carrier.length, 8, 8), np.float32)
        change[:, 4, 4] = unit
        kept = carrier.analyse(carrier.synthesise(change))[:, 4, 4] @ unit
        if kept > 0.99 * carrier.kept:
            directions.append(unit * (carrier.kept / kept) ** 0.5)
    return np.array(directions, np.float32)


def _dither(key: str, shape: tuple[int, ...]) -> Floats:
    """Return the keyed dither of eq. 3.2, in steps. The dither for a 1 is half a step further (eq.
    3.3)."""
    digits = keyed.signs(key, "qim dither", _DITHER_BITS * int(np.prod(shape)))
    places = np.float32(0.5) ** np.arange(2, _DITHER_BITS + 2, dtype=np.float32)
    return (digits.reshape(*shape, _DITHER_BITS) * places).sum(axis=-1)


def _to_lattice(phases: Floats) -> Floats:
    return np.rint(phases) - phases


def _vote(phases: Floats) -> Floats:
    return 4 * np.abs(_to_lattice(phases)) - 1
