"""One description's decoder, whatever the codec, and what it knows of the damage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..common.codecs import BLOCK_CODECS
from ..common.errors import Malformed
from ..common.marks.base import Reading
from ..common.picture import Floats, Mask, Picture, VideoFormat, to_pixels
from ..common.settings import Scenario
from ..common.wire.messages import Session
from .conceal import DETECTORS
from .h264 import spread
from .h264.decoder import Decoder
from .reorder import Arrived


def _no_blocks() -> spread.Blocks:
    return spread.NO_BLOCKS


@dataclass
class Frame:
    """A decoded frame. Once it is mended and its picture copied, it is all that a stream needs
    to go on from there."""

    picture: Picture  # to be mended in place: in H.264 it is the decoder's reference
    lost: Mask  # an entry a block, or a pixel where single ones were found corrupt
    ages: spread.Ages
    intact: bool
    pieces: int
    key: bool = False
    frame_num: int = 0
    blocks: Callable[[], spread.Blocks] = _no_blocks  # its motion, when asked for
    variance: Floats | None = None  # of each luma pixel's error, where that is being followed
    corrupt: Mask | None = None
    hints: Any = None
    reading: Reading | None = None

    @property
    def damaged(self) -> bool:
        """Some of its pixels were lost, or descend from ones that were."""
        return not self.intact and int(self.ages.min()) != spread.CLEAN

    def kept(self) -> "Frame":
        return replace(self, picture=self.picture.copy())


class H264Stream:
    def __init__(
        self, parameter_sets: Sequence[bytes], video: VideoFormat, *, follows_damage: bool = True
    ) -> None:
        """Unless it `follows_damage`, a frame's ages tell only of its own losses."""
        self._decoder = Decoder(parameter_sets, vectors=follows_damage)
        self._follows_damage = follows_damage
        if self._decoder.sps.macroblocks != video.macroblocks or video.layout != "yuv420":
            raise Malformed("the parameter sets are for another picture")
        self._clean = spread.next_ages(
            None, np.zeros(video.macroblocks, np.bool_), spread.NO_BLOCKS
        )

    def restore(self, last: Frame | None) -> None:
        self._decoder.restore(last and last.picture, last.frame_num if last else 0)

    def decode(self, arrived: Arrived, last: Frame | None) -> Frame:
        slices, lost = [piece.payload for piece in arrived.pieces], arrived.lost
        picture = self._decoder.decode(slices)
        blocks: Callable[[], spread.Blocks] = _no_blocks
        if self._follows_damage and slices:
            vectors = self._decoder.motion_vectors()
            blocks = cache(lambda: spread.to_blocks(vectors()))
        if self._follows_damage and last and not last.intact:
            ages = spread.next_ages(last.ages, lost, blocks())
        else:
            ages = (
                self._clean if arrived.complete else spread.next_ages(None, lost, spread.NO_BLOCKS)
            )
        intact = arrived.complete and (arrived.key or bool(last and last.intact))
        number = self._decoder.frame_num
        return Frame(picture, lost, ages, intact, len(slices), arrived.key, number, blocks)


class BlockStream:
    def __init__(self, scenario: Scenario, session: Session, video: VideoFormat) -> None:
        codec = BLOCK_CODECS[scenario.sender.codec or ""]
        self._codec = codec(scenario, video, session.parameter_sets)
        detect = scenario.receiver.detect
        self._detect = None if detect == "none" else DETECTORS[detect]

    def restore(self, last: Frame | None) -> None:
        """Its frames depend on no others."""

    def decode(self, arrived: Arrived, last: Frame | None) -> Frame:
        """Blocks that never came keep the previous frame's pixels, or are grey."""
        pieces = arrived.pieces
        decoded = self._codec.decode(pieces)
        picture, lost, corrupt = decoded.picture, decoded.lost, decoded.corrupt
        if last and not arrived.complete:
            picture.write(last.picture, where=arrived.lost)
        ages = np.where(lost | corrupt, 0, spread.CLEAN).astype(np.uint8)
        intact = not (lost.any() or corrupt.any())
        if self._detect and corrupt.any():
            first = picture.planes[0]
            lost = to_pixels(lost, first) | (self._detect(picture) & to_pixels(corrupt, first))
        return Frame(picture, lost, ages, intact, len(pieces), corrupt=corrupt, hints=decoded.hints)
