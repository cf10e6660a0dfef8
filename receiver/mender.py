"""From the slices that came to the picture that is shown: decode, conceal, blend, use the mark.

With two descriptions, a damaged frame waits for the frame after it. That one belongs to the other
decoder, so it can be decoded early while this frame's decoder still waits for its mended
reference:

    decode n + 1  ->  mend n, in its decoder's memory  ->  decode n + 2  ->  mend n + 1  ...
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.errors import BadSetting, Malformed
from ..common.marks import MARKS
from ..common.marks.ecdh import Reading
from ..common.picture import Picture, VideoFormat, to_bytes, to_pixels
from ..common.settings import Scenario
from ..common.wire.messages import Session
from .conceal import CONCEALERS, SCALINGS, multihypothesis
from .conceal.damage import Damage
from .conceal.marker import blur
from .h264 import spread
from .h264.decoder import Decoder
from .motion import INTERPOLATORS
from .reorder import Arrived, ReorderBuffer

_HOLE_BLUR_SIGMA = 2.0  # leaves nothing in the mark's band


class Shown(NamedTuple):
    frame: int
    picture: Picture
    lost_share: float
    intact: bool  # decoded as the sender coded it: nothing lost since a whole key frame
    reading: Reading | None  # the marker that this frame carried
    mark_used: bool  # a marker changed this picture


@dataclass
class _Decoded:
    arrived: Arrived
    picture: Picture  # the decoder's reference itself
    ages: spread.Ages
    intact: bool
    reading: Reading | None


class _Description:
    def __init__(self, session: Session) -> None:
        self.decoder = Decoder(session.parameter_sets)
        self.ages = spread.DamageAges(self.decoder.sps.macroblocks)
        self.intact = False


class Mender:
    def __init__(
        self, scenario: Scenario, session: Session, video: VideoFormat, buffer: ReorderBuffer
    ) -> None:
        self._video = video
        self._buffer = buffer
        self._descriptions = [_Description(session) for _ in session.ssrcs]
        if self._descriptions[0].decoder.sps.macroblocks != video.macroblocks:
            raise Malformed("the parameter sets are for another picture size")
        self._two = len(self._descriptions) == 2
        # Decoding a frame early gives up on its missing packets. With a delay of under two frames
        # they may not even have been sent, so then only a complete frame is taken.
        patient = scenario.receiver.delay_ms / 1000 >= 2 / video.fps
        self._may_decode_early = buffer.has_any if patient else buffer.is_complete

        settings = scenario.receiver
        self._conceal = CONCEALERS[settings.conceal]
        self._interpolator = INTERPOLATORS[settings.interpolator]
        self._scaling = SCALINGS[settings.scaling] if settings.use_mark else None
        self._weights = multihypothesis.weights_by_age(settings)
        self._mark = None
        self._carried_by_next = bool(session.mark and session.mark.carries == "previous")
        if layout := session.mark:
            try:
                self._mark = MARKS[layout.kind](
                    layout, scenario.mark.key, video.width, video.height
                )
            except BadSetting as error:
                raise Malformed(f"unusable mark: {error}") from None

        self._previous: Picture | None = None
        self._ahead: _Decoded | None = None

    def has_all_for(self, frame: int) -> bool:
        """No packet that could still come would change this frame's picture."""
        own = self._ahead is not None or self._buffer.is_complete(frame)
        return own and (not self._two or self._buffer.is_complete(frame + 1))

    def show(self, frame: int) -> Shown:
        """Called for each frame in turn."""
        current, self._ahead = self._ahead or self._decode(frame), None
        mark_used = not current.intact and self._mend(frame, current)
        self._previous = current.picture.copy()
        return Shown(
            frame,
            self._previous.cropped(self._video.width, self._video.height),
            float(current.arrived.lost.mean()),
            current.intact,
            current.reading,
            mark_used,
        )

    def _decode(self, frame: int) -> _Decoded:
        arrived = self._buffer.take()
        description = self._descriptions[frame % len(self._descriptions)]
        picture = description.decoder.decode(arrived.slices)
        description.intact = arrived.complete and (arrived.key or description.intact)
        vectors = None if description.ages.clean else description.decoder.motion_vectors()
        ages = description.ages.advance(arrived.lost, vectors)
        reading = self._read_mark(frame, arrived, picture)
        return _Decoded(arrived, picture, ages, description.intact, reading)

    def _read_mark(self, frame: int, arrived: Arrived, picture: Picture) -> Reading | None:
        if not (self._mark and arrived.marked):
            return None
        luma = picture.y
        if not arrived.complete:  # FFmpeg filled the holes from a frame with another mark in it
            smooth = to_bytes(blur(luma.astype(np.float32), _HOLE_BLUR_SIGMA))
            luma = np.where(to_pixels(arrived.lost, luma), smooth, luma)
        return self._mark.read(luma[: self._video.height, : self._video.width], frame)

    def _mend(self, frame: int, current: _Decoded) -> bool:
        """In place. Says whether a marker changed anything."""
        suspect = current.ages != spread.CLEAN
        if not suspect.any():
            return False
        if self._two and self._may_decode_early(frame + 1):
            self._ahead = self._decode(frame + 1)
        picture, lost = current.picture, current.arrived.lost
        damage = Damage(
            picture=picture,
            lost=lost,
            suspect=suspect,
            previous=self._previous,
            following=self._ahead.picture if self._ahead else None,
            interpolator=self._interpolator,
            size=(self._video.width, self._video.height),
        )
        if lost.any():
            picture.write(self._conceal(damage), where=lost)
        weights = self._weights[current.ages]
        if weights.any() and damage.between:
            multihypothesis.blend(picture, damage.between, weights)

        carrier = self._ahead if self._carried_by_next else current
        if not (self._mark and self._scaling and carrier and carrier.reading):
            return False
        before = picture.y.copy()
        self._scaling(damage, carrier.reading, self._mark.level)
        return not np.array_equal(before, picture.y)


def warm_up() -> None:
    """Compile and load every part now. In mid-stream, that would make frames late."""
    spread.warm_up()
    picture = Picture.flat(64, 64)
    lost = np.eye(4, dtype=np.bool_)
    reading = Reading(np.eye(16, dtype=np.bool_), 0.0)
    for interpolator in INTERPOLATORS.summaries():
        damage = Damage(
            picture, lost, lost, picture, picture, INTERPOLATORS[interpolator], (64, 64)
        )
        for name in CONCEALERS.summaries():
            CONCEALERS[name](damage)
        for name in SCALINGS.summaries():
            SCALINGS[name](damage, reading, 2)
