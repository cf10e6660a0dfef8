"""Pictures as planes of bytes, and the format of a stream of them."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, Self

import av
import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Floats = NDArray[Any]  # float32; the type stubs of numpy and OpenCV lose track of that

# Video is limited-range Y, Cb and Cr, with an odd side's chroma rounded up. A still keeps its own
# full-range values, so that it comes through a clean channel unchanged.
Layout = Literal["yuv420", "grey", "rgb"]

MACROBLOCK = 16
_LUMA_WEIGHTS = (19595, 38470, 7471)  # BT.601 in 65536ths, as Pillow has them
_BAND_ROWS = 64  # so that the 32-bit sums of a large photo stay in the cache


@dataclass(frozen=True, slots=True)
class VideoFormat:
    """The size, rate and colour of a stream's pictures, as a source and a session state them."""

    width: int
    height: int
    fps: Fraction
    matrix: int = 2  # the H.273 number of the colour matrix; 2 is "unspecified"
    layout: Layout = "yuv420"
    still: bool = False
    aspect: Fraction = Fraction(1)  # a pixel's width over its height

    def grid(self, side: int) -> tuple[int, int]:
        """Return the rows and columns of the blocks that cover a picture."""
        return -(-self.height // side), -(-self.width // side)

    @property
    def needs_two_cores(self) -> bool:
        """Whether coding in real time takes two cores, as it does well beyond 720p30."""
        return self.width * self.height * self.fps > 40_000_000

    def halved(self) -> "VideoFormat":
        """Return a side stream's format: half of the coded size, which is whole macroblocks."""
        rows, columns = self.macroblocks
        return replace(self, width=columns * MACROBLOCK // 2, height=rows * MACROBLOCK // 2)

    @property
    def macroblocks(self) -> tuple[int, int]:
        return self.grid(MACROBLOCK)


@dataclass(frozen=True, slots=True, eq=False)
class Picture:
    """One picture as planes of bytes, in the form that every part takes and gives."""

    planes: tuple[Plane, ...]
    layout: Layout = "yuv420"

    @property
    def y(self) -> Plane:
        """The luma. In RGB it is computed, so change it with `set_luma` and not in place."""
        if self.layout != "rgb":
            return self.planes[0]
        luma = np.empty_like(self.planes[0], order="C")
        for top in range(0, len(luma), _BAND_ROWS):
            band = slice(top, top + _BAND_ROWS)
            pairs = zip(self.planes, _LUMA_WEIGHTS, strict=True)
            red, green, blue = (plane[band] * np.uint32(weight) for plane, weight in pairs)
            luma[band] = (red + green + blue + 0x8000) >> 16
        return luma

    @classmethod
    def flat(cls, width: int, height: int, layout: Layout = "yuv420", *, luma: int = 128) -> Self:
        first, *others = _plane_shapes(width, height, layout)
        rest = (np.full(shape, luma if layout == "rgb" else 128, np.uint8) for shape in others)
        return cls((np.full(first, luma, np.uint8), *rest), layout)

    @classmethod
    def view(cls, frame: av.VideoFrame) -> Self:
        """Wrap a yuv420p frame's own memory: writing to the picture changes the frame."""
        return cls(tuple(map(_memory, frame.planes)))

    @classmethod
    def from_array(cls, array: Plane) -> Self:
        """Copy an array of shape (rows, columns) for grey, or (rows, columns, 3) for RGB."""
        if array.ndim == 2:
            return cls((array.copy(),), "grey")
        return cls(tuple(array[..., channel].copy() for channel in range(3)), "rgb")

    def to_array(self, matrix: int = 2) -> Plane:
        """Return the picture as a grey or RGB array, in the shape that `from_array` takes."""
        if self.layout == "yuv420":
            frame = self.to_frame()
            frame.colorspace = matrix
            return np.asarray(frame.to_ndarray(format="rgb24"), np.uint8)
        return self.planes[0] if self.layout == "grey" else np.stack(self.planes, axis=-1)

    def to_frame(self) -> av.VideoFrame:
        """Copy a yuv420 picture into a new FFmpeg frame."""
        frame = av.VideoFrame(self.y.shape[1], self.y.shape[0], "yuv420p")
        Picture.view(frame).write(self)
        return frame

    def as_frame(self) -> av.VideoFrame:
        """Return a yuv420 picture as an FFmpeg frame, which shares its memory where it can."""
        try:
            return av.VideoFrame.from_dlpack(self.planes, "yuv420p")
        except (BufferError, TypeError, ValueError):  # it is read-only, say, or has an odd side
            return self.to_frame()

    def copy(self) -> "Picture":
        return Picture(tuple(plane.copy() for plane in self.planes), self.layout)

    def set_luma(self, y: Plane) -> None:
        """Replace the luma in place. In RGB all channels move alike, and where one clips the others
        make up for it."""
        if self.layout != "rgb":
            self.planes[0][:] = y
            return
        for _ in range(64):
            missing = y.astype(np.int16) - self.y
            if not (off := np.nonzero(missing))[0].size:
                return
            for plane in self.planes:
                plane[off] = np.clip(plane[off] + missing[off], 0, 255)

    def with_luma(self, y: Plane) -> "Picture":
        picture = self.copy()
        picture.set_luma(y)
        return picture

    def cropped(self, width: int, height: int) -> "Picture":
        """Return a view of the top left corner."""
        pairs = zip(self.planes, _plane_shapes(width, height, self.layout), strict=True)
        return Picture(tuple(p[:rows, :columns] for p, (rows, columns) in pairs), self.layout)

    def padded(self, width: int, height: int) -> "Picture":
        """Return the picture grown to this size by repeating its last row and column."""
        if self.planes[0].shape == (height, width):
            return self
        pairs = zip(self.planes, _plane_shapes(width, height, self.layout), strict=True)
        return Picture(tuple(pad_edge(plane, shape) for plane, shape in pairs), self.layout)

    def write(self, other: "Picture", where: Mask | None = None) -> None:
        """Overwrite with `other`, everywhere or in the blocks that `where` names."""
        for mine, theirs in zip(self.planes, other.planes, strict=True):
            side = 0 if where is None else mine.shape[0] // where.shape[0]
            if where is None or where.all():
                mine[:] = theirs
            elif side > 1:
                whole = where.all(axis=1, keepdims=True)  # such rows are far quicker to copy
                for row in np.flatnonzero(whole) * side:
                    mine[row : row + side] = theirs[row : row + side]
                tiles(mine, side)[where & ~whole] = tiles(theirs, side)[where & ~whole]
            else:
                np.copyto(mine, theirs, where=to_pixels(where, mine))


def tiles(plane: Plane, side: int) -> Plane:
    """Return a view of a plane's blocks, with shape (rows, columns, side, side)."""
    return plane.reshape(plane.shape[0] // side, side, -1, side).swapaxes(1, 2)


def _memory(plane: Any) -> Plane:
    return np.ndarray((plane.height, plane.width), np.uint8, plane, 0, (plane.line_size, 1))


def _plane_shapes(width: int, height: int, layout: Layout) -> list[tuple[int, int]]:
    if layout != "yuv420":
        return [(height, width)] * (3 if layout == "rgb" else 1)
    chroma = ((height + 1) // 2, (width + 1) // 2)
    return [(height, width), chroma, chroma]


def pad_edge(plane: Plane, shape: tuple[int, int]) -> Plane:
    return np.pad(plane, ((0, shape[0] - plane.shape[0]), (0, shape[1] - plane.shape[1])), "edge")


def to_pixels(blocks: Mask, plane: Plane) -> Mask:
    """Expand a map with an entry a block to one with an entry a pixel. Blocks tile the plane."""
    side = plane.shape[0] // blocks.shape[0]
    if side == 0:  # a map of luma pixels, for a chroma plane
        return blocks[::2, ::2]
    return blocks.repeat(side, axis=1).repeat(side, axis=0)


def to_bytes(values: Floats) -> Plane:
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)
