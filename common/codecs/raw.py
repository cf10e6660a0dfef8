"""Uncompressed blocks. A payload is a block's bytes, plane after plane, and their CRC-16.

The checksum stands for the one that any link has: it tells that a block has wrong bits, and not
where. A payload may hold several copies of all that, which are put to a vote bit by bit.
"""

from binascii import crc_hqx
from collections.abc import Sequence

import numpy as np

from ..errors import BadSetting
from ..picture import Layout, Picture, Plane, VideoFormat, tiles
from ..settings.parts import EdgeSettings
from ..settings.scenario import Framing
from .base import BlockCodec, Decoded, Slice

_CRC_BYTES = 2


class RawCodec(BlockCodec):
    """The codec that sends each block's pixels as they are, which `sender.codec = "raw"`
    chooses."""

    def __init__(
        self,
        settings: EdgeSettings,
        framing: Framing,
        video: VideoFormat,
        parameter_sets: Sequence[bytes],
    ) -> None:
        super().__init__(settings, framing, video, parameter_sets)
        side = framing.block_side
        self._size = self.grid[1] * side, self.grid[0] * side
        self._block_bytes = _block_bytes(side, video.layout)

    @classmethod
    def parameter_sets(
        cls, settings: EdgeSettings, framing: Framing, first: Picture
    ) -> tuple[bytes, ...]:
        """Return none, but check that a block fits a packet, whose size only a sender knows."""
        side = framing.block_side
        needed = framing.header_bytes + _block_bytes(side, first.layout) + _CRC_BYTES
        if needed > framing.packet_bytes:
            raise BadSetting(
                "sender.packet_bytes",
                f"is too small for a {side}x{side} block; use {needed} or more",
            )
        return ()

    def encode(self, picture: Picture) -> list[Slice]:
        planes = picture.padded(*self._size).planes
        count = self.grid[0] * self.grid[1]
        blocks = np.hstack([self._tiles(plane).reshape(count, -1) for plane in planes])
        return [
            Slice(index, 1, data + crc_hqx(data, 0xFFFF).to_bytes(_CRC_BYTES))
            for index, data in enumerate(map(bytes, blocks))
        ]

    def decode(self, slices: Sequence[Slice]) -> Decoded:
        size, count = self._block_bytes + _CRC_BYTES, self.grid[0] * self.grid[1]
        came = {
            index: payload if len(payload) == size else _majority(payload, len(payload) // size)
            for index, _, payload in slices
            if payload and len(payload) % size == 0
        }
        places = np.array(list(came), np.int64)
        blocks = np.full((count, size), 128, np.uint8)
        blocks[places] = np.frombuffer(b"".join(came.values()), np.uint8).reshape(-1, size)
        lost, corrupt = np.ones(self.grid, np.bool_), np.zeros(self.grid, np.bool_)
        lost.flat[places] = False
        corrupt.flat[places] = [crc_hqx(data, 0xFFFF) != 0 for data in came.values()]
        picture, at = Picture.flat(*self._size, self.video.layout), 0
        for view in map(self._tiles, picture.planes):
            at, start = at + view[0, 0].size, at
            view[:] = blocks[:, start:at].reshape(view.shape)
        return Decoded(picture, lost, corrupt)

    def _tiles(self, plane: Plane) -> Plane:
        return tiles(plane, plane.shape[0] // self.grid[0])


def _block_bytes(side: int, layout: Layout) -> int:
    return sum(plane.size for plane in Picture.flat(side, side, layout).planes)


def _majority(payload: bytes, copies: int) -> bytes:
    votes = np.unpackbits(np.frombuffer(payload, np.uint8)).reshape(copies, -1).sum(axis=0)
    return np.packbits(2 * votes > copies).tobytes()
