"""One description's decoder, whatever the codec, and what it knows of the damage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...common.codecs.base import BlockCodec
from ...common.errors import Malformed
from ...common.marks.base import Reading
from ...common.picture import Floats, Mask, Picture, VideoFormat, to_pixels
from ..conceal import DETECTORS, spread
from .decoder import Decoder
from .frames import Arrived
from .parameter_sets import ParameterSets, shared


def _no_blocks() -> spread.Blocks:
    return spread.NO_BLOCKS


@dataclass
class Frame:
    """A decoded frame. Once it is concealed, it is all that a stream needs to go on from there."""

    picture: Picture  # to be concealed in place
    lost: Mask  # an entry a block, or a pixel where single ones were found corrupt
    ages: spread.Ages
    intact: bool
    slices: int
    key: bool = False
    frame_num: int = 0
    blocks: Callable[[], spread.Blocks] = _no_blocks  # its motion, when asked for
    unmapped_loss: float = 0.0
    variance: Floats | None = None  # of each luma pixel's error, where that is being followed
    corrupt: Mask | None = None
    hints: Any = None
    reading: Reading | None = None
    number: int = -1
    last_real: "Frame | None" = None  # of a stand-in: the last frame of which anything came
    earlier: tuple[Picture, ...] = ()  # the next frame's other references, oldest first

    @property
    def damaged(self) -> bool:
        """Whether some of its pixels were lost, or descend from ones that were."""
        return not self.intact and int(self.ages.min()) != spread.CLEAN


class H264Stream:
    """One description's H.264 decoder. `ClosedLoop` has it decode each frame, and age its
    damage."""

    def __init__(
        self,
        parameter_sets: Sequence[bytes] | ParameterSets,
        video: VideoFormat,
        *,
        follows_damage: bool = True,
        guesses: bool = True,
    ) -> None:
        """Start a stream. Unless it `follows_damage`, ages tell only of a frame's own losses."""
        self._decoder = Decoder(parameter_sets, vectors=follows_damage, guesses=guesses)
        self.parameter_sets = shared(parameter_sets)
        self.write_reference = self._decoder.write_reference
        self._follows_damage = follows_damage
        if self._decoder.sps.macroblocks != video.macroblocks or video.layout != "yuv420":
            raise Malformed("the parameter sets are for another picture")
        self._clean = spread.next_ages(
            None, np.zeros(video.macroblocks, np.bool_), spread.NO_BLOCKS
        )

    def restore(self, last: Frame | None) -> None:
        if last is None:
            self._decoder.restore((), 0)
        else:
            self._decoder.restore((*last.earlier, last.picture), last.frame_num)

    def decode(self, arrived: Arrived, last: Frame | None) -> Frame:
        slices, lost = [each.payload for each in arrived.slices], arrived.lost
        picture = self._decoder.decode(slices)
        blocks: Callable[[], spread.Blocks] = _no_blocks
        if self._follows_damage and slices:
            vectors = self._decoder.motion_vectors()
            blocks = cache(lambda: spread.to_blocks(vectors()))
        if self._follows_damage and last and not last.intact:
            ages = spread.next_ages(last.ages, lost, blocks())
        else:
            ages = (
                self._clean
                if arrived.complete and slices
                else spread.next_ages(None, lost, spread.NO_BLOCKS)
            )
        key, number, unmapped = arrived.key, self._decoder.frame_num, arrived.unmapped_loss
        intact = arrived.complete and not unmapped and (key or bool(last and last.intact))
        frame = Frame(picture, lost, ages, intact, len(slices), key, number, blocks, unmapped)
        if last and not key:
            frame.earlier = self._still_referenced(last)
        return frame

    def _still_referenced(self, last: Frame) -> tuple[Picture, ...]:
        """Return the references that stay beside the frame after `last`, which pushes one out."""
        pictures = (*last.earlier, last.picture)
        surplus = len(pictures) + 1 - self._decoder.sps.references
        return pictures[max(surplus, 0) :]


class BlockStream:
    """A block codec's decoder, which `ClosedLoop` uses as it does an `H264Stream`."""

    def __init__(self, codec: BlockCodec, detect: str) -> None:
        self._codec = codec
        self._detect = None if detect == "none" else DETECTORS[detect]

    def restore(self, last: Frame | None) -> None:
        """Do nothing, since a block codec's frames depend on no others."""

    def write_reference(self, picture: Picture) -> None:
        """Do nothing, since a block codec has no reference picture."""

    def decode(self, arrived: Arrived, last: Frame | None) -> Frame:
        """Decode a frame. Blocks that never came keep the previous frame's pixels, or are grey."""
        slices = arrived.slices
        decoded = self._codec.decode(slices)
        picture, lost, corrupt = decoded.picture, decoded.lost, decoded.corrupt
        if last and not arrived.complete:
            picture.write(last.picture, where=arrived.lost)
        ages = np.where(lost | corrupt, 0, spread.CLEAN).astype(np.uint8)
        intact = not (lost.any() or corrupt.any())
        if self._detect and corrupt.any():
            first = picture.planes[0]
            lost = to_pixels(lost, first) | (self._detect(picture) & to_pixels(corrupt, first))
        return Frame(picture, lost, ages, intact, len(slices), corrupt=corrupt, hints=decoded.hints)
