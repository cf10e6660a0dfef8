"""Pictures as planes of bytes, and the format of a stream of them."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import av
import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Floats = NDArray[Any]  # float32; the type stubs of numpy and OpenCV lose track of that

MACROBLOCK = 16


@dataclass(frozen=True, slots=True)
class VideoFormat:
    width: int
    height: int
    fps: Fraction
    matrix: int = 2  # the H.273 number of the colour matrix; 2 is "unspecified"

    @property
    def macroblocks(self) -> tuple[int, int]:
        """Rows and columns."""
        return -(-self.height // MACROBLOCK), -(-self.width // MACROBLOCK)


@dataclass(frozen=True, slots=True, eq=False)
class Picture:
    """Y, Cb and Cr in 4:2:0. An odd side's chroma is rounded up."""

    planes: tuple[Plane, ...]

    @property
    def y(self) -> Plane:
        return self.planes[0]

    @classmethod
    def flat(cls, width: int, height: int, luma: int = 128) -> Self:
        y, *chroma = _plane_shapes(width, height)
        return cls((np.full(y, luma, np.uint8), *(np.full(c, 128, np.uint8) for c in chroma)))

    @classmethod
    def view(cls, frame: av.VideoFrame) -> Self:
        """The memory of a yuv420p frame itself: writing to the picture changes the frame."""
        return cls(
            tuple(
                _memory(plane).reshape(-1, plane.line_size)[:, : plane.width]
                for plane in frame.planes
            )
        )

    def to_frame(self) -> av.VideoFrame:
        frame = av.VideoFrame(self.y.shape[1], self.y.shape[0], "yuv420p")
        Picture.view(frame).write(self)
        return frame

    def copy(self) -> "Picture":
        return Picture(tuple(plane.copy() for plane in self.planes))

    def with_luma(self, y: Plane) -> "Picture":
        return Picture((y, *self.planes[1:]))

    def cropped(self, width: int, height: int) -> "Picture":
        """A view of the top left corner."""
        pairs = zip(self.planes, _plane_shapes(width, height), strict=True)
        return Picture(tuple(plane[:rows, :columns] for plane, (rows, columns) in pairs))

    def padded(self, width: int, height: int) -> "Picture":
        """Grown to the given size by repeating the last row and column."""
        if self.y.shape == (height, width):
            return self
        pairs = zip(self.planes, _plane_shapes(width, height), strict=True)
        return Picture(tuple(pad_edge(plane, shape) for plane, shape in pairs))

    def write(self, other: "Picture", where: Mask | None = None) -> None:
        """Overwrite with `other`, everywhere or in the blocks that `where` names."""
        for mine, theirs in zip(self.planes, other.planes, strict=True):
            np.copyto(mine, theirs, where=True if where is None else to_pixels(where, mine))


def _memory(plane: Any) -> Plane:
    return np.frombuffer(plane, np.uint8)


def _plane_shapes(width: int, height: int) -> list[tuple[int, int]]:
    chroma = ((height + 1) // 2, (width + 1) // 2)
    return [(height, width), chroma, chroma]


def pad_edge(plane: Plane, shape: tuple[int, int]) -> Plane:
    return np.pad(plane, ((0, shape[0] - plane.shape[0]), (0, shape[1] - plane.shape[1])), "edge")


def to_pixels(blocks: Mask, plane: Plane) -> Mask:
    """A map with an entry a block, as one with an entry a pixel. The blocks tile the plane."""
    side = plane.shape[0] // blocks.shape[0]
    return blocks.repeat(side, axis=1).repeat(side, axis=0)


def to_bytes(values: Floats) -> Plane:
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)
