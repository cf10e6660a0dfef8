"""A frame's motion vectors, as a user's part is given them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...common.picture import Floats, Mask, to_pixels

_QUARTERS = 4  # of a pixel, in which H.264 counts


class MotionField:
    """One frame's motion, with an entry for each pixel. An array is made when it is first read."""

    def __init__(
        self,
        frames_apart: int,
        cells: Callable[[], tuple[NDArray[np.float32], Mask]],
        lost: Mask,
        plane: NDArray[np.uint8],
        luma_width: int,
    ) -> None:
        """`cells` reads each 8x8 cell's vector in quarter pixels of luma, and whether it came."""
        self.frames_apart = frames_apart
        """How many of its description's frames lie from the damaged frame to this one."""
        self._cells, self._lost, self._plane = cells, lost, plane
        self._scale = np.float32(plane.shape[1] / luma_width / _QUARTERS)

    @cached_property
    def vectors(self) -> NDArray[np.float32]:
        """How many pixels to the right and down each pixel's source lies in the frame before, with
        shape (rows, columns, 2). It is 0 where no vector is `known`."""
        vectors, known = self._cells()
        return self._in_pixels(vectors * known[..., None])

    @cached_property
    def known(self) -> Mask:
        """Where a vector arrived. Lost blocks and intra blocks have none."""
        return to_pixels(self._cells()[1], self._plane)

    @cached_property
    def lost(self) -> Mask:
        """The pixels that this frame lacks."""
        return to_pixels(self._lost, self._plane).copy()

    @cached_property
    def with_guesses(self) -> NDArray[np.float32]:
        """As `vectors`, but lost blocks have whatever FFmpeg's decoder holds for them."""
        return self._in_pixels(self._cells()[0])

    def _in_pixels(self, vectors: Floats) -> Floats:
        scaled: Floats = vectors * self._scale
        return to_pixels(scaled, self._plane)
