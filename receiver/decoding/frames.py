"""The slices that have come of each frame, and so its loss map."""

from dataclasses import dataclass, field

import numpy as np

from ...common.codecs.base import Slice
from ...common.picture import Mask
from ...common.wire.rtp import WATERMARK
from ..interface import Delivery, Gap

_MAX_BYTES_A_BLOCK = 16_000  # five copies of the largest raw one
_SLICE_BYTES = 200  # what Python adds


@dataclass
class Arrived:
    """What has come of one frame."""

    grid: tuple[int, int]
    _lost: bytearray  # an entry a block; one packet's are set faster here than in an array
    key: bool = False
    marked: bool = False
    side_data: dict[int, bytes] = field(default_factory=dict)  # a watermark's own packets, by index
    _slices: dict[int, Slice] = field(default_factory=dict)
    _bytes: int = 0
    unmapped_loss: float = 0.0  # a share that is lost, in places that are not known
    skipped: bool = False  # by the sender
    follows: int | None = None  # the frame that it is predicted from, if others were skipped

    @property
    def slices(self) -> list[Slice]:
        """The slices that have come, in raster order."""
        return sorted(self._slices.values())

    @property
    def known(self) -> int:
        """A count that grows with each thing that is learnt of the frame."""
        return len(self._slices) + (1 if self.skipped else 0)

    @property
    def complete(self) -> bool:
        return self.skipped or 1 not in self._lost

    @property
    def empty(self) -> bool:
        return 0 not in self._lost

    @property
    def lost(self) -> Mask:
        """A copy of the loss map, which later packets do not change."""
        return np.frombuffer(self._lost.copy(), np.bool_).reshape(self.grid)

    def add(self, delivery: Delivery) -> None:
        for each in delivery.slices:
            first, blocks, payload = each
            self._bytes += len(payload) + _SLICE_BYTES
            if self._bytes > _MAX_BYTES_A_BLOCK * len(self._lost) + (1 << 20):
                return  # more than any frame has
            if delivery.kind == WATERMARK:
                self.side_data[first], self.marked = payload, True
            elif first not in self._slices:  # the first to come stands
                self._slices[first] = each
                self._lost[first : first + blocks] = bytes(blocks)
                self.key, self.marked = delivery.key, delivery.marked
        if delivery.whole and delivery.slices:
            self._lost, self.unmapped_loss = bytearray(len(self._lost)), delivery.whole.lost_share

    def set_map(self, lost: Mask) -> None:
        """Replace the loss map, for slices that do not say where they end."""
        self._lost, self.unmapped_loss = bytearray(lost.tobytes()), 0.0


class FrameStore:
    """Holds what has come of each frame. `Playback` adds to it, and a `Reconstructor` reads it."""

    def __init__(self, blocks: tuple[int, int], history: int = 0) -> None:
        """`history` is how many frames are kept, and can be added to, after they were decoded."""
        self.next_frame = 0  # all frames before it have been decoded
        self._blocks, self._count = blocks, blocks[0] * blocks[1]
        self._history = history
        self._frames: dict[int, Arrived] = {}

    @property
    def oldest_frame(self) -> int:
        return self.next_frame - self._history

    def add(self, delivery: Delivery) -> None:
        if delivery.frame >= self.oldest_frame:
            arrived = self._frames[delivery.frame] = self.get(delivery.frame)
            arrived.add(delivery)

    def add_gap(self, gap: Gap, step: int) -> None:
        for frame in range(gap.before + step, gap.after + 1, step):
            if frame >= self.oldest_frame:
                arrived = self._frames[frame] = self.get(frame)
                arrived.skipped = frame < gap.after and arrived.empty
                arrived.follows = gap.before

    def get(self, frame: int) -> Arrived:
        """Return whatever has come of this frame."""
        return self._frames.get(frame) or Arrived(self._blocks, bytearray(b"\1") * self._count)

    def is_complete(self, frame: int) -> bool:
        return frame in self._frames and self._frames[frame].complete

    def has_any(self, frame: int) -> bool:
        return frame in self._frames and not self._frames[frame].empty

    def take(self, frame: int) -> Arrived:
        """Return what has come of a frame, for decoding. Its packets are late from now on."""
        arrived = self.get(frame)
        while self.next_frame <= frame:
            self._frames.pop(self.oldest_frame, None)
            self.next_frame += 1
        return arrived
