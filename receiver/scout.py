"""Reading the motion vectors of frames that are not due yet."""

from collections.abc import Iterator, Sequence

from .conceal.damage import Neighbour
from .h264 import spread
from .h264.decoder import Decoder
from .reorder import ReorderBuffer


class Scout:
    """A frame's vectors do not depend on its reference, so any picture will do for one."""

    def __init__(self, parameter_sets: Sequence[bytes], buffer: ReorderBuffer, step: int) -> None:
        self._decoder = Decoder(parameter_sets)
        self._buffer = buffer
        self._step = step
        self._seen: dict[tuple[int, int], spread.Blocks] = {}  # by frame and number of slices

    def after(self, frame: int, horizon: int) -> Iterator[Neighbour]:
        """The later frames of its description, up to `horizon`, of which anything came."""
        self._seen = {key: blocks for key, blocks in self._seen.items() if key[0] > frame}
        for later in range(frame + self._step, horizon + 1, self._step):
            arrived = self._buffer.get(later)
            if arrived.key:
                continue
            if slices := [piece.payload for piece in arrived.pieces]:
                if (later, len(slices)) not in self._seen:
                    self._decoder.decode(slices)
                    blocks = spread.to_blocks(self._decoder.motion_vectors()())
                    self._seen[later, len(slices)] = blocks
                apart = (later - frame) // self._step
                yield Neighbour(apart, self._seen[later, len(slices)], arrived.lost)
