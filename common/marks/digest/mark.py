"""A compressed copy of the picture, erasure-coded and hidden in the picture itself.

A halftone spends its bits badly, and a hole takes some of them along. Here the bits are a JPEG 2000
copy, and a Reed-Solomon code across the 8x8 blocks brings all of it back from any large enough
set of blocks. With fewer there is nothing: that is the cliff.

The bits are the pixels' parities, which is QIM with a step of 2. The raw codec delivers a block
exactly or not at all, so a coarser step or a transform would only cost capacity and decibels.
"""

import math
from collections.abc import Mapping

import numpy as np

from ...errors import BadSetting
from ...fec.reed_solomon import complete
from ...picture import Mask, Picture, Plane, VideoFormat
from ...picture import tiles as picture_tiles
from ...settings.parts import DigestSettings
from ...settings.scenario import Framing
from .. import keyed
from ..base import Marked, Reading, Watermark
from . import compress

_SIDE = 8
_MAX_CODE_LENGTH = 4096  # blocks; the work grows with its square
_SPARE = 0.05  # loss survived beyond the expected and its chance spread: room for bursts
_MIN_RATE = 0.1


def code_rate(expected_loss: float, packets: float) -> float:
    spread = math.sqrt(expected_loss * (1 - expected_loss) / packets)
    return max(1 - expected_loss - 4 * spread - _SPARE, _MIN_RATE)


class DigestMark(Watermark):
    """The `digest` watermark. It holds the keyed order of the blocks, and the code's rate."""

    table = "digest"
    fills = ("digest",)
    fragile = True

    def __init__(self, settings: DigestSettings, framing: Framing, video: VideoFormat) -> None:
        super().__init__(settings, framing, video)
        if framing.codec != "raw":
            raise BadSetting("sender.codec", 'must be "raw": a digest survives no compression')
        self._grid = video.height // _SIDE, video.width // _SIDE
        self._planes = 3 if video.layout == "rgb" else 1
        blocks = self._grid[0] * self._grid[1]
        order = keyed.permutation(self.key, "digest blocks", blocks)
        self._codewords = np.array_split(order, max(1, math.ceil(blocks / _MAX_CODE_LENGTH)))
        packets = len(self._codewords[0]) * (_SIDE / framing.block_side) ** 2
        rate = code_rate(settings.expected_loss or 0, max(packets, 1))
        self._data_rows = [int(rate * len(codeword)) for codeword in self._codewords]
        self._size = sum(self._data_rows) * self._planes * _SIDE**2 // 8
        if self._size < compress.MIN_BYTES:
            raise BadSetting(
                "mark.kind",
                f"needs a larger picture than {video.width}x{video.height} for a digest at this "
                "loss; use 96x96 or more, a lower digest.expected_loss, or no mark",
            )

    def payload(self, subject: Picture) -> Mask:
        """Return the erasure-coded digest, as a row of bits for each block."""
        data = np.frombuffer(compress.pack(subject, self._size), "<u2")
        parts = np.split(data.reshape(sum(self._data_rows), -1), np.cumsum(self._data_rows)[:-1])
        coded = np.empty((self._grid[0] * self._grid[1], parts[0].shape[1]), "<u2")
        for blocks, rows in zip(self._codewords, parts, strict=True):
            points = np.arange(len(blocks))
            coded[blocks] = np.vstack([rows, complete(rows, *np.split(points, [len(rows)]))])
        return np.unpackbits(coded.view(np.uint8), axis=1).astype(np.bool_)

    def embed(self, host: Picture, subject: Picture, frame: int, qp: int | None) -> Marked:
        marked = host.copy()
        values = self._gather(marked).astype(np.int16)
        wrong = values & 1 != self.payload(subject) ^ self._noise("bits", frame, values.shape)
        # Up or down at random, so that the mean stays; but always inwards at black and white.
        up = (self._noise("steps", frame, values.shape) | (values == 0)) & (values < 255)
        values += wrong * np.where(up, 1, -1)
        for tiles, new in zip(self._tiles(marked), np.hsplit(values, self._planes), strict=True):
            tiles[:] = new.reshape(tiles.shape)
        return Marked(marked)

    def read(
        self, picture: Picture, holes: Mask, frame: int, side_data: Mapping[int, bytes]
    ) -> Reading:
        values = self._gather(picture)
        bits = (values & 1).astype(np.bool_) ^ self._noise("bits", frame, values.shape)
        coded = np.packbits(bits, axis=1).view("<u2")
        whole = ~self._blocks(holes).any(axis=(2, 3)).ravel()
        data = []
        for blocks, needed in zip(self._codewords, self._data_rows, strict=True):
            known = np.flatnonzero(whole[blocks])[:needed]
            if len(known) < needed:
                return Reading(bits, 0.5)
            rows, missing = coded[blocks[:needed]], np.flatnonzero(~whole[blocks[:needed]])
            if missing.size:
                rows[missing] = complete(coded[blocks[known]], known, missing)
            data.append(rows.tobytes())
        digest = compress.unpack(b"".join(data), self.video)
        return Reading(bits, 0.0 if digest else 0.5, digest)

    def render(self, reading: Reading) -> Picture:
        return reading.detail or Picture.from_array(reading.bits[:, :64] * np.uint8(255))

    def _noise(self, purpose: str, frame: int, shape: tuple[int, ...]) -> Mask:
        signs = keyed.signs(self.key, f"digest {purpose} {frame}", math.prod(shape))
        return signs.reshape(shape) > 0

    def _blocks(self, plane: np.ndarray) -> np.ndarray:
        """Return a view of the whole blocks, with shape (rows, columns, 8, 8)."""
        rows, columns = self._grid
        return picture_tiles(plane[: rows * _SIDE, : columns * _SIDE], _SIDE)

    def _tiles(self, picture: Picture) -> list[Plane]:
        return [self._blocks(plane) for plane in picture.planes[: self._planes]]

    def _gather(self, picture: Picture) -> Plane:
        return np.hstack([tiles.reshape(-1, _SIDE**2) for tiles in self._tiles(picture)])
