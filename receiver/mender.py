"""From the packets that came to the picture that is shown: decode, conceal, blend, use the mark.

With two descriptions, a damaged frame waits for the frame after it. That one belongs to the other
decoder, so it can be decoded early while this frame's decoder still waits for its mended
reference:

    decode n + 1  ->  mend n, in its decoder's memory  ->  decode n + 2  ->  mend n + 1  ...
"""

from typing import NamedTuple

import numpy as np

from ..common.errors import BadSetting
from ..common.marks import MARKS
from ..common.marks.base import Mark, Reading
from ..common.picture import Picture, VideoFormat, to_pixels
from ..common.settings import Scenario
from ..common.wire.messages import Session
from .conceal import CONCEALERS, multihypothesis
from .conceal.damage import Damage
from .fill import FILLS
from .h264 import spread
from .motion import INTERPOLATORS
from .reorder import ReorderBuffer
from .streams import BlockStream, Frame, H264Stream


class Shown(NamedTuple):
    frame: int
    picture: Picture
    lost_share: float
    intact: bool  # decoded as the sender coded it: nothing lost since a whole key frame
    reading: Reading | None  # the marker that this frame carried
    mark_used: bool  # a marker changed this picture
    damaged: Picture | None = None  # a still as it was before any mending


def fill_for(scenario: Scenario, mark: Mark) -> str:
    name = scenario.receiver.fill or mark.fills[0]
    if name not in mark.fills:
        legal = ", ".join(mark.fills)
        raise BadSetting(
            "receiver.fill", f'= "{name}" does not suit {scenario.mark.kind}; use one of: {legal}'
        )
    return name


class Mender:
    def __init__(
        self, scenario: Scenario, session: Session, video: VideoFormat, buffer: ReorderBuffer
    ) -> None:
        self._video = video
        self._buffer = buffer
        if scenario.sender.codec == "h264":
            self._streams = [H264Stream(session, video) for _ in session.ssrcs]
        else:
            self._streams = [BlockStream(scenario, session, video)]
        self._two = len(self._streams) == 2
        # Decoding a frame early gives up on its missing packets. With a delay of under two frames
        # they may not even have been sent, so then only a complete frame is taken.
        patient = scenario.receiver.delay_ms / 1000 >= 2 / video.fps
        self._may_decode_early = buffer.has_any if patient else buffer.is_complete

        settings = scenario.receiver
        # A still has no FFmpeg to conceal it, and a mark's gain must not be over grey holes.
        unaided = settings.conceal == "ffmpeg" and video.still and scenario.sender.codec != "h264"
        marked = scenario.mark.kind != "none"
        self._conceal = CONCEALERS["bilinear" if unaided and marked else settings.conceal]
        self._interpolator = INTERPOLATORS[settings.interpolator]
        self._weights = multihypothesis.weights_by_age(settings)
        self._carries = scenario.mark.carries
        self.mark = self._fill = None
        if scenario.mark.kind != "none":
            self.mark = MARKS[scenario.mark.kind](scenario, video)
            self._fill = FILLS[fill_for(scenario, self.mark)] if settings.use_mark else None

        self._previous: Picture | None = None
        self._previous_reading: Reading | None = None
        self._ahead: Frame | None = None

    def has_all_for(self, frame: int) -> bool:
        """No packet that could still come would change this frame's picture."""
        own = self._ahead is not None or self._buffer.is_complete(frame)
        return own and (not self._two or self._buffer.is_complete(frame + 1))

    def show(self, frame: int) -> Shown:
        """Called for each frame in turn."""
        size = self._video.width, self._video.height
        current, self._ahead = self._ahead or self._decode(frame), None
        damaged = current.picture.cropped(*size).copy() if self._video.still else None
        mark_used = not current.intact and self._mend(frame, current)
        self._previous, self._previous_reading = current.picture.copy(), current.reading
        picture, lost_share = self._previous.cropped(*size), float(current.lost.mean())
        return Shown(
            frame, picture, lost_share, current.intact, current.reading, mark_used, damaged
        )

    def _decode(self, frame: int) -> Frame:
        arrived = self._buffer.take()
        decoded = self._streams[frame % len(self._streams)].decode(arrived)
        if self.mark and arrived.marked:
            width, height = self._video.width, self._video.height
            unusable = decoded.ages == 0 if self.mark.fragile else decoded.lost
            holes = to_pixels(unusable, decoded.picture.planes[0])[:height, :width]
            picture = decoded.picture.cropped(width, height)
            decoded.reading = self.mark.read(picture, holes, frame, arrived.side)
        return decoded

    def _mend(self, frame: int, current: Frame) -> bool:
        """In place. Says whether a marker changed anything."""
        suspect = current.ages != spread.CLEAN
        if not suspect.any():
            return False
        if self._two and self._may_decode_early(frame + 1):
            self._ahead = self._decode(frame + 1)
        picture, lost = current.picture, current.lost
        damage = Damage(
            picture=picture,
            lost=lost,
            suspect=suspect,
            previous=self._previous,
            following=self._ahead.picture if self._ahead else None,
            interpolator=self._interpolator,
            size=(self._video.width, self._video.height),
            corrupt=current.corrupt,
            hints=current.hints,
            received=picture.copy() if current.corrupt is not None else None,
        )
        if lost.any():
            picture.write(self._conceal(damage), where=lost)
        weights = self._weights[current.ages]
        if weights.any() and damage.between:
            multihypothesis.blend(picture, damage.between, weights)

        reading = {
            "self": current.reading,
            "previous": self._ahead.reading if self._ahead else None,
            "next": self._previous_reading,
        }[self._carries]
        if not (self._fill and reading):
            return False
        before = picture.y.copy()
        self._fill(damage, reading, self.mark)
        return not np.array_equal(before, picture.y)
