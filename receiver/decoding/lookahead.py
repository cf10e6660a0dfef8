"""Reading the motion vectors, and the pictures, of frames that are not due yet."""

from collections.abc import Iterator
from functools import partial

from ...common.codecs.base import Slice
from ..conceal import spread
from ..conceal.damage import Neighbour, NextFrame
from .frames import Arrived, FrameStore
from .streams import BlockStream, Frame, H264Stream
from .vectors import VectorReader


class MotionLookahead:
    """Keeps the vectors that it has read, until their frame is due."""

    def __init__(self, reader: VectorReader, store: FrameStore, step: int) -> None:
        self.reader = reader
        self._store = store
        self._step = step
        self._seen: dict[tuple[int, int], spread.Blocks] = {}  # by frame and number of slices

    def after(self, frame: int, horizon: int) -> Iterator[Neighbour]:
        """Yield the later frames of this one's description, up to `horizon`, of which any came."""
        for later, arrived in self._predicted(frame, horizon):
            blocks = partial(self._read, later, arrived.slices)
            yield Neighbour((later - frame) // self._step, blocks, arrived.lost)

    def prepare(self, frame: int, horizon: int) -> bool:
        """Read one of the frames that `after` would. False if all have been."""
        for later, arrived in self._predicted(frame, horizon):
            if (later, len(slices := arrived.slices)) not in self._seen:
                self._read(later, slices)
                return True
        return False

    def _predicted(self, frame: int, horizon: int) -> Iterator[tuple[int, Arrived]]:
        self._seen = {key: blocks for key, blocks in self._seen.items() if key[0] > frame}
        for later in range(frame + self._step, horizon + 1, self._step):
            if self._store.has_any(later) and not (arrived := self._store.get(later)).key:
                yield later, arrived

    def _read(self, frame: int, slices: list[Slice]) -> spread.Blocks:
        if (frame, len(slices)) not in self._seen:
            self._seen[frame, len(slices)] = self.reader.read([each.payload for each in slices])
        return self._seen[frame, len(slices)]


class PictureLookahead:
    """Decodes the frame after a damaged one of the same description, for a user's part that asks
    `ClosedLoop` for it. It has a decoder of its own, so the stream's stays at the damaged frame."""

    def __init__(self, spare: H264Stream | BlockStream, store: FrameStore) -> None:
        self._spare, self._store = spare, store

    def after(self, current: Frame) -> NextFrame | None:
        """Decode what has come of the next frame, from this one's picture as it now stands."""
        if not self._store.has_any(current.number + 1):
            return None
        self._spare.restore(current)
        decoded = self._spare.decode(self._store.get(current.number + 1), current)
        return NextFrame(decoded.picture, decoded.lost)
