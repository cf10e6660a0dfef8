"""A frame's motion from one picture to the next, whichever reference each block is predicted from.

FFmpeg gives a block's vector, but not its reference. One that points three pictures back is three
times as long, and would throw concealment off. A frame's vectors do not depend on what its
references show. So it is decoded from flat references, each of its own colour, and a block's
colour then tells how far back it looked.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...common.errors import Malformed
from ...common.picture import MACROBLOCK, Picture
from ...common.wire import h264
from ..conceal import spread
from .decoder import Decoder
from .parameter_sets import ParameterSets

_LEVELS = 256


class VectorReader:
    """A decoder that is used for vectors alone. Frames may come in any order."""

    def __init__(self, parameter_sets: ParameterSets, references: int) -> None:
        self._decoder = Decoder(parameter_sets, pictures=False)
        self._step = _LEVELS // references  # between their colours; a residual is far smaller
        self._references = [self._flat(back) for back in range(references, 0, -1)]

    @property
    def rescales(self) -> bool:
        return len(self._references) > 1

    def read(self, slices: Sequence[bytes]) -> spread.Blocks:
        decoder = self._decoder
        if self.rescales:
            with suppress(Malformed):
                frame_num, _ = h264.numbers(slices[0], decoder.sps)
                decoder.restore(self._references, frame_num - 1)
        picture = decoder.decode(slices)
        blocks = spread.to_blocks(decoder.motion_vectors()())
        if self.rescales:
            left, top = blocks[:, 0], blocks[:, 1]
            pictures_back = picture.planes[1][top // 2, left // 2] // self._step + 1
            blocks[:, 4:] = np.rint(blocks[:, 4:] / pictures_back[:, None])
        return blocks

    def _flat(self, pictures_back: int) -> Picture:
        rows, columns = self._decoder.sps.macroblocks
        picture = Picture.flat(columns * MACROBLOCK, rows * MACROBLOCK)
        picture.planes[1][:] = pictures_back * self._step - self._step // 2
        return picture
