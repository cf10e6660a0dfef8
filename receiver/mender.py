"""From the packets that came to the picture that is shown: decode, conceal, blend, use the mark.

With two descriptions, a damaged frame waits for the frame after it. That one belongs to the other
decoder, so it can be decoded early while this frame's decoder still waits for its mended
reference:

    decode n + 1  ->  mend n, in its decoder's memory  ->  decode n + 2  ->  mend n + 1  ...
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common.errors import BadSetting
from ..common.marks import MARKS
from ..common.marks.base import Mark, Reading
from ..common.picture import Mask, Picture, VideoFormat, to_pixels
from ..common.settings import Scenario
from ..common.timing import timing
from ..common.wire.messages import Session
from .conceal import CONCEALERS, multihypothesis, per_pixel, recovered_motion
from .conceal.damage import Damage, Motion, Neighbour
from .fill import FILLS
from .h264 import spread
from .motion import INTERPOLATORS
from .reorder import ReorderBuffer
from .scout import Scout
from .side import SideStream
from .streams import BlockStream, Frame, H264Stream

_MOTION_MEMORY = 8  # frames


class Shown(NamedTuple):
    frame: int
    picture: Picture
    lost_share: float
    intact: bool  # decoded as the sender coded it: nothing lost since a whole key frame
    reading: Reading | None  # the marker that this frame carried
    mark_used: bool  # a marker changed this picture
    lost: Mask  # an entry a block, or a pixel
    damaged: Picture | None = None  # a still as it was before any mending


class State(NamedTuple):
    """All that a mender needs to go on from a frame. It is never changed, so it can be kept."""

    last: tuple[Frame | None, ...]  # of each description, mended
    motion: tuple[tuple[int, Callable[[], spread.Blocks], Mask], ...] = ()  # newest first


def fill_for(scenario: Scenario, mark: Mark) -> str:
    name = scenario.receiver.fill or mark.fills[0]
    if name not in mark.fills:
        legal = ", ".join(mark.fills)
        raise BadSetting(
            "receiver.fill", f'= "{name}" does not suit {scenario.mark.kind}; use one of: {legal}'
        )
    return name


def _concealer_for(scenario: Scenario, video: VideoFormat) -> str:
    """FFmpeg conceals only H.264, and in a still a mark's gain must not be over grey holes."""
    name, marked = scenario.receiver.conceal, scenario.mark.kind != "none"
    unaided = name == "ffmpeg" and video.still and scenario.sender.codec != "h264"
    return "bilinear" if unaided and marked else name


def frames_ahead(scenario: Scenario, video: VideoFormat) -> int:
    hurried = scenario.parity.code != "none"
    return timing(scenario.receiver.delay_ms, float(1 / video.fps), hurried=hurried).frames_ahead


def reads_later_frames(scenario: Scenario) -> bool:
    """For their motion vectors."""
    return scenario.receiver.conceal == "motion" or scenario.receiver.blend == "pixel"


def _uses_inherited_damage(scenario: Scenario) -> bool:
    two, marked = scenario.sender.descriptions == 2, scenario.mark.kind != "none"
    return two or marked or reads_later_frames(scenario)


class Mender:
    hopeful = False  # it never undoes damage

    def __init__(
        self,
        scenario: Scenario,
        session: Session,
        video: VideoFormat,
        buffer: ReorderBuffer,
        side: SideStream | None,
    ) -> None:
        self._video = video
        self._buffer = buffer
        self._side = side
        self._scout = None
        if scenario.sender.codec == "h264":
            follows = side is not None or _uses_inherited_damage(scenario)
            self._streams = [
                H264Stream(session.parameter_sets, video, follows_damage=follows)
                for _ in session.ssrcs
            ]
            if reads_later_frames(scenario):
                self._scout = Scout(session.parameter_sets, buffer, len(session.ssrcs))
        else:
            self._streams = [BlockStream(scenario, session, video)]
        self._two = len(self._streams) == 2
        self._frames_ahead = frames_ahead(scenario, video)
        # Decoding a frame early gives up on its missing packets. With a delay of under two frames
        # they may not even have been sent, so then only a complete frame is taken.
        patient = scenario.receiver.delay_ms / 1000 >= 2 / video.fps
        self._may_decode_early = buffer.has_any if patient else buffer.is_complete

        settings = self._settings = scenario.receiver
        self._conceal = CONCEALERS[_concealer_for(scenario, video)]
        self._interpolator = INTERPOLATORS[settings.interpolator]
        self._weights = multihypothesis.weights_by_age(settings)
        self._carries = scenario.mark.carries
        self.mark = self._fill = None
        if scenario.mark.kind != "none":
            self.mark = MARKS[scenario.mark.kind](scenario, video)
            self._fill = FILLS[fill_for(scenario, self.mark)] if settings.use_mark else None

        self.state = State((None,) * len(self._streams))
        self.pieces_used = 0  # by the frame last shown
        self._current: Frame | None = None  # these two are decoded, and not yet mended
        self._ahead: Frame | None = None

    @property
    def intact(self) -> bool:
        return all(last and last.intact for last in self.state.last)

    def restore(self, state: State) -> None:
        self.state, self._current, self._ahead = state, None, None
        for stream, last in zip(self._streams, state.last, strict=True):
            stream.restore(last)

    def has_all_for(self, frame: int) -> bool:
        """No packet that could still come would change this frame's picture."""
        own = not self._ahead.lost.any() if self._ahead else self._buffer.is_complete(frame)
        return own and (not self._two or self._buffer.is_complete(frame + 1))

    def work_ahead(self, frame: int) -> bool:
        """If the next frame's packets look like being lost, a step towards concealing that."""
        horizon = frame + self._frames_ahead
        if self._buffer.is_complete(frame) or not self._buffer.has_any(horizon - 1):
            return False
        for _, blocks, _ in self.state.motion:
            blocks()  # cached
        return bool(self._scout and self._scout.prepare(frame, horizon - 2))

    def decode(self, frame: int) -> Frame:
        """The first half of `show`, to be done apart: this frame, and the next if need be."""
        if self._current is None:
            self._current, self._ahead = self._ahead or self._decode(frame), None
            if self._two and self._current.damaged and self._may_decode_early(frame + 1):
                self._ahead = self._decode(frame + 1)
        return self._current

    def show(self, frame: int) -> Shown:
        """Called for each frame in turn."""
        size = self._video.width, self._video.height
        current, self._current = self.decode(frame), None
        damaged = current.picture.cropped(*size).copy() if self._video.still else None
        mark_used = current.damaged and self._mend(frame, current)
        if self._side and current.intact:
            self._side.learn(frame, current.picture)

        kept, last, motion = current.kept(), list(self.state.last), self.state.motion
        last[frame % len(last)], self.pieces_used = kept, current.pieces
        if self._scout and current.pieces and not current.key:
            motion = ((frame, current.blocks, current.lost), *motion[: _MOTION_MEMORY - 1])
        self.state = State(tuple(last), motion)
        picture, lost = kept.picture.cropped(*size), current.lost
        share = np.count_nonzero(lost) / lost.size
        return Shown(
            frame, picture, float(share), kept.intact, kept.reading, mark_used, lost, damaged
        )

    def _last(self, frame: int) -> Frame | None:
        """The last mended frame of the description that this one belongs to."""
        return self.state.last[frame % len(self._streams)]

    def _decode(self, frame: int) -> Frame:
        arrived = self._buffer.take(frame)
        decoded = self._streams[frame % len(self._streams)].decode(arrived, self._last(frame))
        if (last := self._last(frame)) and last.variance is not None and not decoded.intact:
            moved = spread.carried(last.variance, decoded.blocks())
            decoded.variance = moved / np.float32(1 + self._settings.decay)
        if self.mark and arrived.marked:
            width, height = self._video.width, self._video.height
            unusable = decoded.ages == 0 if self.mark.fragile else decoded.lost
            holes = to_pixels(unusable, decoded.picture.planes[0])[:height, :width]
            picture = decoded.picture.cropped(width, height)
            decoded.reading = self.mark.read(picture, holes, frame, arrived.side)
        return decoded

    def _mend(self, frame: int, current: Frame) -> bool:
        """In place. Says whether a marker changed anything."""
        picture, lost, previous = current.picture, current.lost, self._last(frame - 1)
        ahead, per_pixel_blend = self._ahead, self._two and self._settings.blend == "pixel"
        if ahead and per_pixel_blend and ahead.lost.any():  # a better neighbour than FFmpeg made
            guess = recovered_motion.conceal(self._damage(frame + 1, ahead, None))
            ahead.picture.write(guess, where=ahead.lost)
        damage, weights = self._damage(frame, current, ahead), self._weights[current.ages]
        if ahead and not per_pixel_blend:
            blended = weights.reshape(len(lost), -1).any(axis=1)
            damage.wanted_rows = np.asarray(lost.any(axis=1) | blended)
        if lost.any():
            picture.write(self._conceal(damage), where=lost)
        if per_pixel_blend:
            of_next = (ahead.variance, ahead.lost) if ahead else (None, None)
            current.variance = per_pixel.mend(damage, current.variance, *of_next)
        elif weights.any() and damage.between:
            multihypothesis.blend(picture, damage.between, weights)
        if self._side:
            self._side.mend(frame, picture, damage.suspect)

        carrier = {"self": current, "previous": self._ahead, "next": previous}[self._carries]
        if not (self._fill and carrier and carrier.reading):
            return False
        before = picture.y.copy()
        self._fill(damage, carrier.reading, self.mark)
        return not np.array_equal(before, picture.y)

    def _damage(self, frame: int, current: Frame, following: Frame | None) -> Damage:
        previous = self._last(frame - 1)
        return Damage(
            picture=current.picture,
            lost=current.lost,
            suspect=current.ages != spread.CLEAN,
            previous=previous and previous.picture,
            following=following and following.picture,
            interpolator=self._interpolator,
            corrupt=current.corrupt,
            hints=current.hints,
            motion=self._motion(frame, current),
        )

    def _motion(self, frame: int, current: Frame) -> Motion | None:
        scout, last, step = self._scout, self._last(frame), len(self._streams)
        if scout is None or last is None:
            return None
        memory = [entry for entry in self.state.motion if (frame - entry[0]) % step == 0]
        return Motion(
            reference=last.picture,
            key=current.key,
            own=current.blocks,
            earlier=lambda: (
                Neighbour((frame - n) // step, get(), lost) for n, get, lost in memory
            ),
            later=lambda: scout.after(frame, frame + self._frames_ahead),
        )
