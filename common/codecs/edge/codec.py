"""An 8x8 DCT codec whose entropy code is a T-code or Huffman's, and which can hide edge classes.

    transform -> round -> hide -> symbols -> words -> payloads       (Reddy 2007, Figure 4.8)
    payloads -> find the blocks -> vote -> correct -> hints          (Figure 4.9)

The decoded picture shows every block as it was read, errors and all. What the hidden classes add
goes into `lost` and the hints, for a concealer to use.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from ...errors import Malformed
from ...picture import Picture, VideoFormat
from ...settings.parts import EdgeSettings
from ...settings.scenario import Framing
from ..base import BlockCodec, Decoded, Slice
from . import tables
from .classes import Hints, class_angles
from .correction import correct
from .hiding import Hider
from .parity import MatrixParity
from .payload import Payloads
from .prefix import Ints, PrefixCode
from .symbols import Levels, to_symbols
from .transform import SIDE, Transform


class Quantiser:
    """Holds all that comes before the entropy code: the transform, and any hiding."""

    def __init__(self, settings: EdgeSettings, key: str, like: Picture | VideoFormat) -> None:
        size = like.planes[0].shape if isinstance(like, Picture) else (like.height, like.width)
        rows, columns = (-(-side // SIDE) for side in size)
        self._size = columns * SIDE, rows * SIDE
        self.transform = Transform(like.layout, (rows, columns), settings.quality)
        self.hider = None
        if settings.hide:
            printed = settings.form == "printed"
            self.hider = Hider(self.transform, rows * columns, key, printed=printed)

    def levels(self, picture: Picture) -> tuple[Levels, Levels]:
        """Return a picture's DC and AC levels, with a row a block."""
        exact, planes = self.transform.forward(picture), self.transform.planes
        exact_ac = np.ascontiguousarray(exact[:, planes:])
        ac = np.rint(exact_ac).astype(np.int16)
        if self.hider:
            self.hider.embed(picture.padded(*self._size).y, exact_ac, ac)
        return np.rint(exact[:, :planes]).astype(np.int16), ac

    def symbols(self, picture: Picture) -> Ints:
        return to_symbols(self.levels(picture)[1])[0]


class _DctCodec(BlockCodec):
    _pack_table: ClassVar[Callable[[Ints, EdgeSettings], bytes]]
    _parse_table: ClassVar[Callable[[bytes], PrefixCode]]

    def __init__(
        self,
        settings: EdgeSettings,
        framing: Framing,
        video: VideoFormat,
        parameter_sets: Sequence[bytes],
    ) -> None:
        super().__init__(settings, framing, video, parameter_sets)
        if len(parameter_sets) != 1:
            raise Malformed("the codec needs exactly one code table")
        self.code = type(self)._parse_table(parameter_sets[0])
        self._settings = settings
        self._limit_bytes = framing.payload_bytes
        self._quantiser = Quantiser(settings, framing.key, video)
        self._payloads = Payloads(self._quantiser.transform, self.code, self.grid[0] * self.grid[1])

    @classmethod
    def parameter_sets(
        cls, settings: EdgeSettings, framing: Framing, first: Picture
    ) -> tuple[bytes, ...]:
        counts = tables.count(Quantiser(settings, framing.key, first).symbols(first))
        return (cls._pack_table(counts, settings),)

    def encode(self, picture: Picture) -> list[Slice]:
        return self._payloads.pack(*self._quantiser.levels(picture), self._limit_bytes)

    def decode(self, slices: Sequence[Slice]) -> Decoded:
        parsed, hider = self._payloads.parse(slices), self._quantiser.hider
        inverse = self._quantiser.transform.inverse
        picture = inverse(np.hstack([parsed.dc, parsed.ac]))
        ac, damaged = parsed.ac, parsed.came & ~parsed.ac_sound
        angles = np.full(len(ac), np.nan)
        known, corrected = np.zeros((2, len(ac)), np.bool_)
        if hider and (vote := hider.vote(ac, parsed.ac_sound)):
            damaged |= vote.outvoted & parsed.corrupt
            angles = class_angles(vote.classes, hider.parity.directions)
            known = vote.classes >= 0
            if self._settings.correct and isinstance(hider.parity, MatrixParity):
                ac, corrected = correct(parsed, damaged, vote, self.code.tree, hider.parity.checks)
        hints = Hints(
            angles=angles.reshape(self.grid),
            known=known.reshape(self.grid),
            best=inverse(np.hstack([parsed.dc, ac])) if corrected.any() else picture.copy(),
            corrected=(corrected & parsed.dc_sound).reshape(self.grid),
            has_mean=parsed.dc_sound.reshape(self.grid),
            has_detail=np.count_nonzero(ac, axis=1).reshape(self.grid) > 0,
            printed=self._settings.form == "printed",
        )
        lost = damaged | ~parsed.dc_sound
        return Decoded(picture, lost.reshape(self.grid), parsed.corrupt.reshape(self.grid), hints)


class TCodeCodec(_DctCodec):
    """The DCT codec with a T-code, which `sender.codec = "tcode"` chooses."""

    _pack_table = staticmethod(tables.pack_tcode)
    _parse_table = staticmethod(tables.parse_tcode)


class HuffmanCodec(_DctCodec):
    """The DCT codec with a Huffman code, which `sender.codec = "huffman"` chooses."""

    _pack_table = staticmethod(tables.pack_huffman)
    _parse_table = staticmethod(tables.parse_huffman)
