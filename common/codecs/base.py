"""What a codec that codes each frame by itself offers to the sender and the receiver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..picture import Mask, Picture, VideoFormat
from ..settings.parts import EdgeSettings
from ..settings.scenario import Framing


class Slice(NamedTuple):
    """One packet's payload, and the run of blocks in raster order that it holds."""

    first_block: int
    blocks: int
    payload: bytes


@dataclass(frozen=True)
class Decoded:
    """The picture that a `BlockCodec` made of a frame's slices, and where it is damaged."""

    picture: Picture  # a whole number of blocks in size, and grey where nothing came
    lost: Mask  # an entry a block: it did not come, or is known to be useless
    corrupt: Mask  # an entry a block: it came, with wrong bits somewhere
    hints: Any = None  # for a concealer that knows this codec


class BlockCodec(ABC):
    """A codec that codes each frame by itself. The sender's `Coder` and the receiver's
    `BlockStream` each make one. That raises BadSetting for a setting that it cannot use, and
    Malformed for bad parameter sets."""

    def __init__(
        self,
        settings: EdgeSettings,
        framing: Framing,
        video: VideoFormat,
        parameter_sets: Sequence[bytes],
    ) -> None:
        self.video = video
        self.grid = video.grid(framing.block_side)

    @classmethod
    def parameter_sets(
        cls, settings: EdgeSettings, framing: Framing, first: Picture
    ) -> tuple[bytes, ...]:
        """Make the tables that both ends need, from the first picture. They travel as
        signalling."""
        return ()

    @abstractmethod
    def encode(self, picture: Picture) -> list[Slice]: ...

    @abstractmethod
    def decode(self, slices: Sequence[Slice]) -> Decoded:
        """Decode the slices that came, in order. Their places are right; any payload may be
        wrong."""
