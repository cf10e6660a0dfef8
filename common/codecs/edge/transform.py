"""Pictures as a row of DCT coefficients for each 8x8 block, in units of the quantiser's step.

A row holds the DC of each plane, then the AC of all planes in one scan. RGB is coded as YCbCr at
full resolution; a 4:2:0 picture has a 4x4 block of each chroma plane to a block of luma.
"""

import numpy as np
from scipy.fft import dct

from ...picture import Floats, Layout, Picture, to_bytes

SIDE = 8

# ITU-T T.81, Tables K.1 and K.2. The rest of the second is 99.
_LUMA_STEPS = np.array(
    [
        [16, 11, 10, 16, 24, 40, 51, 61],
        [12, 12, 14, 19, 26, 58, 60, 55],
        [14, 13, 16, 24, 40, 57, 69, 56],
        [14, 17, 22, 29, 51, 87, 80, 62],
        [18, 22, 37, 56, 68, 109, 103, 77],
        [24, 35, 55, 64, 81, 104, 113, 92],
        [49, 64, 78, 87, 103, 121, 120, 101],
        [72, 92, 95, 98, 112, 100, 103, 99],
    ]
)
_CHROMA_STEPS = np.pad(
    [[17, 18, 24, 47], [18, 21, 26, 66], [24, 26, 56, 99], [47, 66, 99, 99]],
    (0, 4),
    constant_values=99,
)
_TO_YCBCR = np.array(
    [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32
)
_TO_RGB = np.linalg.inv(_TO_YCBCR)
_CHROMA_LAG = 4  # chroma dies out sooner, so its nth coefficient is scanned with luma's 4nth


class Transform:
    """Holds the DCT's bases, steps and scan order for one layout. `Quantiser` makes one."""

    def __init__(self, layout: Layout, grid: tuple[int, int], quality: int) -> None:
        self._layout: Layout = layout
        self._grid = grid
        self._sides = {"grey": [8], "rgb": [8, 8, 8], "yuv420": [8, 4, 4]}[layout]
        self._bases = [_basis(side) for side in self._sides]
        self.planes = len(self._sides)

        percent = 5000 // quality if quality < 50 else 200 - 2 * quality  # as libjpeg scales
        steps, places, owners = [], [], []
        for plane, side in enumerate(self._sides):
            table = (_CHROMA_STEPS if plane else _LUMA_STEPS)[:side, :side] * side / SIDE
            steps.append(np.clip((table.ravel() * percent + 50) // 100, 1, 255))
            places.append(_zigzag_places(side) * (_CHROMA_LAG if plane else 1))
            owners.append(np.full(side * side, plane))
        self._scan = np.argsort(np.concatenate(places), kind="stable")
        self.steps = np.concatenate(steps).astype(np.float32)[self._scan]
        self.luma_ac = np.flatnonzero(np.concatenate(owners)[self._scan][self.planes :] == 0)
        # An orthonormal DC is the side times the mean. White rounds a tie down, to save a bit.
        per_grey_level = np.array(self._sides) / self.steps[: self.planes]
        self.dc_lowest = np.rint(-128 * per_grey_level).astype(np.int64)
        self.dc_highest = np.ceil(127 * per_grey_level - 0.5).astype(np.int64)

    def forward(self, picture: Picture) -> Floats:
        rows, columns = self._grid
        padded = picture.padded(columns * SIDE, rows * SIDE)
        planes = [plane.astype(np.float32) - 128 for plane in padded.planes]
        if self._layout == "rgb":
            planes = _mixed(_TO_YCBCR, planes)
        parts = []
        for plane, side, basis in zip(planes, self._sides, self._bases, strict=True):
            tiles = plane.reshape(rows, side, columns, side).swapaxes(1, 2)
            parts.append((basis @ tiles @ basis.T).reshape(rows * columns, -1))
        return np.ascontiguousarray(np.hstack(parts)[:, self._scan] / self.steps)

    def inverse(self, levels: Floats) -> Picture:
        rows, columns = self._grid
        values = (levels * self.steps).astype(np.float32)[:, np.argsort(self._scan)]
        planes, at = [], 0
        for side, basis in zip(self._sides, self._bases, strict=True):
            tiles = values[:, at : at + side * side].reshape(rows, columns, side, side)
            planes.append((basis.T @ tiles @ basis).swapaxes(1, 2).reshape(rows * side, -1))
            at += side * side
        if self._layout == "rgb":
            planes = _mixed(_TO_RGB, planes)
        return Picture(tuple(to_bytes(plane + 128) for plane in planes), self._layout)


def _mixed(matrix: Floats, planes: list[Floats]) -> list[Floats]:
    return [a * planes[0] + b * planes[1] + c * planes[2] for a, b, c in matrix]


def _basis(side: int) -> Floats:
    return np.asarray(dct(np.eye(side), axis=0, norm="ortho"), np.float32)


def _zigzag_places(side: int) -> Floats:
    """Return the place in the zigzag scan of each coefficient, in raster order."""
    row, column = np.divmod(np.arange(side * side), side)
    return np.argsort(np.lexsort((np.where((row + column) % 2, row, column), row + column)))
