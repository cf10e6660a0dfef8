"""Sorts packets into frames, whatever order they come in and however often."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.codecs.base import Piece
from ..common.errors import Malformed
from ..common.picture import Mask
from ..common.wire import h264, payload
from ..common.wire.rtp import BLOCKS_PAYLOAD_TYPE, MARKER, MEDIA, SIDE, Label, Packet

_MAX_BYTES_A_BLOCK = 16_000  # five copies of the largest raw one
_PACKET_BYTES = 200


@dataclass
class Arrived:
    """What has come of one frame. Slices are filed by their first block, so neither sequence
    numbers nor timestamps matter here, except between the fragments of one slice."""

    grid: tuple[int, int]
    _lost: bytearray  # an entry a block; one packet's are set faster here than in an array
    key: bool = False
    marked: bool = False
    side: dict[int, bytes] = field(default_factory=dict)  # a marker's own packets, by index
    _pieces: dict[int, Piece] = field(default_factory=dict)
    _bytes: int = 0
    _fragments: dict[int, dict[int, bytes]] = field(default_factory=dict)

    @property
    def pieces(self) -> list[Piece]:
        """In H.264, each payload is one whole slice."""
        return sorted(self._pieces.values())

    @property
    def complete(self) -> bool:
        return 1 not in self._lost

    @property
    def empty(self) -> bool:
        return 0 not in self._lost

    @property
    def lost(self) -> Mask:
        """As it is now: later packets do not change it."""
        return np.frombuffer(self._lost.copy(), np.bool_).reshape(self.grid)

    def add(self, packet: Packet, label: Label) -> None:
        first, end = label.first_block, label.first_block + label.blocks
        self._bytes += len(packet.payload) + _PACKET_BYTES
        if self._bytes > _MAX_BYTES_A_BLOCK * len(self._lost) + (1 << 20):
            raise Malformed("more data than any frame has")
        if label.kind == MARKER:
            self.side[first], self.marked = packet.payload, True
            return
        if label.kind not in (MEDIA, SIDE) or end > len(self._lost):
            raise Malformed("the packet lies outside the picture")
        is_h264 = packet.payload_type != BLOCKS_PAYLOAD_TYPE
        for data in self._slices(packet, first) if is_h264 else [packet.payload] * (end > first):
            if first in self._pieces:  # the first to come stands
                return
            self._pieces[first] = Piece(first, label.blocks, data)
            self._lost[first:end] = bytes(label.blocks)
            self.key, self.marked = label.key, label.marked

    def _slices(self, packet: Packet, first: int) -> list[bytes]:
        if payload.is_fragment(packet.payload):
            fragments = self._fragments.setdefault(first, {})
            fragments[packet.sequence] = packet.payload
            nals = [payload.reassemble(fragments) or b""]
        else:
            nals = payload.units(packet.payload)
        slices = list(filter(h264.is_slice, nals))
        if any(h264.first_macroblock(nal) != first for nal in slices):
            raise Malformed("a slice does not start where its label says")
        return slices


class ReorderBuffer:
    def __init__(self, blocks: tuple[int, int], history: int = 0) -> None:
        """`history` is how many frames are kept, and can be added to, after they were decoded."""
        self.next_frame = 0  # all frames before it have been decoded
        self._blocks, self._count = blocks, blocks[0] * blocks[1]
        self._history = history
        self._frames: dict[int, Arrived] = {}

    @property
    def oldest_frame(self) -> int:
        return self.next_frame - self._history

    def add(self, frame: int, packet: Packet, label: Label) -> None:
        if arrived := self._frames.get(frame):
            arrived.add(packet, label)
        elif frame >= self.oldest_frame:
            self._frames.setdefault(frame, self.get(frame)).add(packet, label)

    def put(self, frame: int, pieces: Sequence[Piece], key: bool) -> None:
        """File a frame that came without labels, as if nothing of it were lost."""
        by_place = {piece.first_block: piece for piece in pieces}
        self._frames[frame] = Arrived(self._blocks, bytearray(self._count), key, _pieces=by_place)

    def get(self, frame: int) -> Arrived:
        """Whatever has come of this frame."""
        return self._frames.get(frame) or Arrived(self._blocks, bytearray(b"\1") * self._count)

    def is_complete(self, frame: int) -> bool:
        return frame in self._frames and self._frames[frame].complete

    def has_any(self, frame: int) -> bool:
        return frame in self._frames and not self._frames[frame].empty

    def take(self, frame: int) -> Arrived:
        """As `get`, for decoding: packets that come for it after this are late."""
        arrived = self.get(frame)
        while self.next_frame <= frame:
            self._frames.pop(self.oldest_frame, None)
            self.next_frame += 1
        return arrived
