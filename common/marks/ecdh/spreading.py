"""Spread spectrum: which coefficients of the frame's DCT carry each bit, and how.

A bit owns a cell of four coefficients for each copy, and is read as the sign of their correlation
with keyed noise. `Printed` does that as the paper has it, and gets a fifth of the bits wrong on a
clean channel. `Repaired` differs in three ways:

- The noise is ±1, so every cell has the same energy.
- The cells are scattered over the band by the key, so errors do not cluster in the marker.
- The picture's own share of each correlation is cancelled.

In both, each channel's bits are followed by known pilot bits, from which a receiver learns how
far to trust the rest.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...picture import Floats
from .. import keyed

Shape = tuple[int, int]
Cells = NDArray[np.intp]  # a column for each bit, of indices into the flattened spectrum

_CELL = 4
PILOTS = 256  # for each channel
# The share of the spectrum that lies below a band. Under the middle one, cancelling the picture
# costs many dB; above it, H.264 quantises the mark away.
_BAND_START = {"low": 0.03, "middle": 0.15, "top": 0.03}
# (Δ1, Δ2) of eq. 3, as a share of the room that the marker leaves.
_BAND_OFFSET = {"low": 0.125, "middle": 0.5, "top": 1.0}


class NoRoom(Exception):
    """The spectrum has too few coefficients for the marker."""


class Spreading(ABC):
    """Holds the coefficients that carry each bit. `HalftoneMark` adds and correlates through it."""

    def __init__(
        self, key: str, size: Shape, markers: Sequence[Shape], band: str, copies: int
    ) -> None:
        self._key = key
        self._cells = self._place(key, size, tuple(markers), band, copies)

    @staticmethod
    @abstractmethod
    def _place(key: str, size: Shape, markers: tuple[Shape, ...], band: str, copies: int) -> Cells:
        """Choose each bit's coefficients. Raises NoRoom."""

    @abstractmethod
    def _noise(self, frame: int) -> Floats: ...

    @abstractmethod
    def add(self, spectrum: Floats, symbols: Floats, frame: int) -> None:
        """Add the marker to the spectrum, in place (eqs. 2 and 3). `symbols` holds ±α for each
        cell."""

    @abstractmethod
    def error_rate(self, pilots: Floats) -> float:
        """Estimate the bit error rate from the correlations of cells that all hold +α."""

    def correlate(self, spectrum: Floats, frame: int) -> Floats:
        """Correlate each cell with its noise, over all copies (eq. 6)."""
        return (spectrum[self._cells] * self._noise(frame)).mean(axis=0)


class Repaired(Spreading):
    """The spreading with noise of ±1, scattered cells, and the picture's own share cancelled."""

    @staticmethod
    def _place(key: str, size: Shape, markers: tuple[Shape, ...], band: str, copies: int) -> Cells:
        height, width = size
        needed = _CELL * copies * sum(rows * columns + PILOTS for rows, columns in markers)
        first = round(_BAND_START[band] * width * height)
        if first + needed > width * height:
            raise NoRoom
        return _scattered(key, size, band, first, needed).reshape(_CELL * copies, -1)

    def _noise(self, frame: int) -> Floats:
        return keyed.signs(self._key, f"noise {frame}", self._cells.size).reshape(self._cells.shape)

    def add(self, spectrum: Floats, symbols: Floats, frame: int) -> None:
        noise, host = self._noise(frame), spectrum[self._cells]
        spectrum[self._cells] = host + (symbols - (host * noise).mean(axis=0)) * noise

    def error_rate(self, pilots: Floats) -> float:
        # The noise on a correlation is a sum of many terms, so close to Gaussian. Its tail is a
        # far steadier estimate than a count of wrong pilots.
        margin = max(float(pilots.mean()), 0) / max(float(pilots.std()), 1e-3)
        return math.erfc(margin / math.sqrt(2)) / 2


class Printed(Spreading):
    """The paper's spreading, in which each copy of each channel is a rectangle of the spectrum,
    with each bit repeated 2x2.

    Four copies leave no coefficient free, so the pilots lie on top of some of the marker's cells,
    under noise of their own.
    """

    @staticmethod
    def _place(key: str, size: Shape, markers: tuple[Shape, ...], band: str, copies: int) -> Cells:
        corners = iter(_corners(size, markers[0], band, copies * len(markers)))
        channels = []
        for rows, columns in markers:
            if rows * columns < PILOTS:
                raise NoRoom
            cells = np.add.outer(2 * size[1] * np.arange(rows), 2 * np.arange(columns)).ravel()
            cells = np.append(cells, cells[keyed.permutation(key, "pilots", cells.size)[:PILOTS]])
            firsts = [next(corners) for _ in range(copies)]
            starts = np.add.outer(firsts, [0, 1, size[1], size[1] + 1]).ravel()
            channels.append(np.add.outer(starts, cells))
        return np.hstack(channels)

    def _noise(self, frame: int) -> Floats:
        noise = keyed.normal(self._key, f"noise {frame}", self._cells.size)
        return noise.reshape(self._cells.shape)

    def add(self, spectrum: Floats, symbols: Floats, frame: int) -> None:
        marks = symbols * self._noise(frame)
        spectrum += np.bincount(self._cells.ravel(), marks.ravel(), spectrum.size)

    def error_rate(self, pilots: Floats) -> float:
        # Here the noise is the picture's own spectrum, which is far from Gaussian.
        return min(float(np.mean(pilots <= 0)), 0.5)


@lru_cache(maxsize=2)
def _scattered(key: str, size: Shape, band: str, first: int, count: int) -> Cells:
    """Return a band's coefficients in keyed order. Sorting them costs more than marking a frame."""
    down, across = (np.arange(side) / side for side in size)
    if band == "top":  # the far corner, where a picture has least to cancel
        order = np.argsort(np.add.outer(down, across), axis=None, kind="stable")[-count:]
    else:
        order = np.argsort(np.maximum.outer(down, across), axis=None, kind="stable")[first:]
    return order[keyed.permutation(key, "cells", count)]


def _corners(size: Shape, marker: Shape, band: str, count: int) -> list[int]:
    """Return where `count` rectangles start: one at the band's offset, or several as the tiles of a
    grid over the spectrum that lie nearest to it."""
    spare = [side - 2 * cells for side, cells in zip(size, marker, strict=True)]
    tiles = [round(side / (2 * cells)) for side, cells in zip(size, marker, strict=True)]
    if min(spare) < 0 or count > tiles[0] * tiles[1]:
        raise NoRoom
    aim = _BAND_OFFSET[band]
    places = [(aim, aim)]
    if count > 1:
        places = [(y, x) for y in np.linspace(0, 1, tiles[0]) for x in np.linspace(0, 1, tiles[1])]
        places.sort(key=lambda place: (round(math.dist(place, (aim, aim)), 6), -sum(place)))
    return [round(y * spare[0]) * size[1] + round(x * spare[1]) for y, x in places[:count]]
