"""Reading the motion vectors of frames that are not due yet."""

from collections.abc import Iterator

from ..conceal import spread
from ..conceal.damage import Neighbour
from .frames import Arrived, FrameStore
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
            self._read(later, arrived)
            blocks = self._seen[later, len(arrived.slices)]
            yield Neighbour((later - frame) // self._step, blocks, arrived.lost)

    def prepare(self, frame: int, horizon: int) -> bool:
        """Read one of the frames that `after` would. False if all have been."""
        return any(self._read(*each) for each in self._predicted(frame, horizon))

    def _predicted(self, frame: int, horizon: int) -> Iterator[tuple[int, Arrived]]:
        self._seen = {key: blocks for key, blocks in self._seen.items() if key[0] > frame}
        for later in range(frame + self._step, horizon + 1, self._step):
            if self._store.has_any(later) and not (arrived := self._store.get(later)).key:
                yield later, arrived

    def _read(self, frame: int, arrived: Arrived) -> bool:
        slices = [each.payload for each in arrived.slices]
        if (frame, len(slices)) in self._seen:
            return False
        self._seen[frame, len(slices)] = self.reader.read(slices)
        return True
