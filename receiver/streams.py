"""One description's decoder, whatever the codec, and what it knows of the damage."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.codecs import BLOCK_CODECS
from ..common.errors import Malformed
from ..common.marks.base import Reading
from ..common.picture import Mask, Picture, VideoFormat, to_pixels
from ..common.settings import Scenario
from ..common.wire.messages import Session
from .conceal import DETECTORS
from .h264 import spread
from .h264.decoder import Decoder
from .reorder import Arrived


@dataclass
class Frame:
    picture: Picture  # to be mended in place: in H.264 it is the decoder's reference
    lost: Mask  # an entry a block, or a pixel where single ones were found corrupt
    ages: spread.Ages
    intact: bool
    corrupt: Mask | None = None
    hints: Any = None
    reading: Reading | None = None


class H264Stream:
    def __init__(self, session: Session, video: VideoFormat) -> None:
        self._decoder = Decoder(session.parameter_sets)
        if self._decoder.sps.macroblocks != video.macroblocks or video.layout != "yuv420":
            raise Malformed("the parameter sets are for another picture")
        self._ages = spread.DamageAges(video.macroblocks)
        self._intact = False

    def decode(self, arrived: Arrived) -> Frame:
        picture = self._decoder.decode([piece.payload for piece in arrived.pieces])
        self._intact = arrived.complete and (arrived.key or self._intact)
        vectors = None if self._ages.clean else self._decoder.motion_vectors()
        return Frame(picture, arrived.lost, self._ages.advance(arrived.lost, vectors), self._intact)


class BlockStream:
    def __init__(self, scenario: Scenario, session: Session, video: VideoFormat) -> None:
        codec = BLOCK_CODECS[scenario.sender.codec or ""]
        self._codec = codec(scenario, video, session.parameter_sets)
        detect = scenario.receiver.detect
        self._detect = None if detect == "none" else DETECTORS[detect]
        self._previous: Picture | None = None

    def decode(self, arrived: Arrived) -> Frame:
        """Lost blocks keep the previous frame's pixels, or are grey."""
        decoded = self._codec.decode(arrived.pieces)
        picture, lost, corrupt = decoded.picture, decoded.lost, decoded.corrupt
        if self._previous and lost.any():
            picture.write(self._previous, where=lost)
        self._previous = picture
        ages = np.where(lost | corrupt, 0, spread.CLEAN).astype(np.uint8)
        intact = not (lost.any() or corrupt.any())
        if self._detect and corrupt.any():
            first = picture.planes[0]
            lost = to_pixels(lost, first) | (self._detect(picture) & to_pixels(corrupt, first))
        return Frame(picture, lost, ages, intact, corrupt, decoded.hints)
