"""Closed-loop concealment: decode, conceal, blend, use the watermark, and write the result back.

With two descriptions, a damaged frame waits for the frame after it. That one belongs to the other
decoder, so it can be decoded early while this frame's decoder still waits for its reference:

    decode n + 1  ->  conceal n, and write it to its decoder  ->  decode n + 2  ->  conceal n + 1
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ...common.picture import Mask, Picture, to_pixels
from ...common.settings.scenario import ReceiverSettings
from ..conceal import multihypothesis, per_pixel, recovered_motion, spread
from ..conceal.damage import Damage, Motion, Neighbour, NextFrame
from ..conceal.motion import INTERPOLATORS
from ..interface import Opened
from .frames import Arrived, FrameStore
from .lookahead import MotionLookahead, PictureLookahead
from .parts import Parts
from .reconstructor import Reconstructor, Shown
from .side_stream import SideStream
from .streams import BlockStream, Frame, H264Stream
from .vectors import VectorReader

_MOTION_MEMORY = 8  # frames
_PICTURE_MEMORY = 8


class State(NamedTuple):
    """All that a reconstructor needs to go on from a frame. It never changes, so it can be kept."""

    last: tuple[Frame | None, ...]  # of each description, concealed
    motion: tuple[tuple[int, Callable[[], spread.Blocks], Mask], ...] = ()  # newest first
    pictures: tuple[Picture, ...] = ()  # likewise, if a user's part asks for them


class ClosedLoop(Reconstructor):
    """Decodes each frame once. The other reconstructors are built on it."""

    def __init__(
        self,
        settings: ReceiverSettings,
        parts: Parts,
        stream: Opened,
        decoders: Sequence[H264Stream | BlockStream],
        store: FrameStore,
        side_stream: SideStream | None,
    ) -> None:
        self._settings, self._parts, self._store, self._side_stream = (
            settings,
            parts,
            store,
            side_stream,
        )
        self._video, self._frames_ahead = stream.video, stream.frames_ahead
        self._streams, self._two, self._lookahead = decoders, len(decoders) == 2, None
        if parts.needs_motion and isinstance(decoders[0], H264Stream):
            sets = decoders[0].parameter_sets
            # A third party may reorder its references, so their places tell nothing of time.
            reader = VectorReader(sets, 1 if stream.third_party else sets.sps.references)
            self._lookahead = MotionLookahead(reader, store, len(decoders))
        self._picture_lookahead = None
        if parts.needs_next_picture and stream.frames_ahead:
            spare = decoders[0]  # a block codec's has no state
            if isinstance(spare, H264Stream):
                spare = H264Stream(spare.parameter_sets, stream.video, follows_damage=False)
            self._picture_lookahead = PictureLookahead(spare, store)
        # Decoding a frame early gives up on its missing packets. With a delay of under two frames
        # they may not even have been sent, so then only a complete frame is taken.
        patient = settings.delay_ms / 1000 >= 2 / stream.video.fps
        self._may_decode_early = store.has_any if patient else store.is_complete
        self._interpolator = INTERPOLATORS[settings.interpolator]
        self._weights = multihypothesis.weights_by_age(settings)

        self.state = State((None,) * len(self._streams))
        self.slices_used = 0  # by the frame last shown
        self._current: Frame | None = None  # these two are decoded, and not yet concealed
        self._ahead: Frame | None = None

    @property
    def intact(self) -> bool:
        return all(last and last.intact for last in self.state.last)

    def restore(self, state: State) -> None:
        self.state, self._current, self._ahead = state, None, None
        for stream, last in zip(self._streams, state.last, strict=True):
            stream.restore(last)

    def accepts(self, frame: int, next_shown: int) -> bool:
        return frame >= self._store.next_frame

    def is_final(self, frame: int) -> bool:
        own = not self._ahead.lost.any() if self._ahead else self._store.is_complete(frame)
        return own and (not self._two or self._store.is_complete(frame + 1))

    def work_ahead(self, next_shown: int) -> bool:
        """Take a step towards concealing the next frame, if its packets look like being lost."""
        frame, horizon = next_shown, next_shown + self._frames_ahead
        if self._store.is_complete(frame) or not self._store.has_any(horizon - 1):
            return False
        for _, blocks, _ in self.state.motion:
            blocks()  # cached
        return bool(self._lookahead and self._lookahead.prepare(frame, horizon - 2))

    def decode(self, frame: int) -> Frame:
        """Decode this frame, and the next if need be. That is the first half of `show`."""
        if self._current is None:
            self._current, self._ahead = self._ahead or self._decode(frame), None
            early = self._two and self._current.damaged and self._may_decode_early(frame + 1)
            if early and not self._store.get(frame + 1).skipped:
                self._ahead = self._decode(frame + 1)
        return self._current

    def show(self, frame: int) -> Shown:
        size = self._video.width, self._video.height
        if self._store.get(frame).skipped and not (self._current or self._ahead):
            self.slices_used, last = self._take(frame).known, self._last(frame)
            if kept := max(filter(None, self.state.last), key=attrgetter("number"), default=None):
                self.state = self.state._replace(pictures=self._pictures_with(kept.picture))
                picture, intact = kept.picture.cropped(*size), (last or kept).intact
                return Shown(frame, picture, 0.0, intact, np.zeros_like(kept.lost), skipped=True)
        current, self._current = self.decode(frame), None
        damaged = current.picture.cropped(*size).copy() if self._video.still else None
        mark_used = False
        if current.damaged:
            mark_used = self._reconstruct(frame, current)
            self._streams[frame % len(self._streams)].write_reference(current.picture)
        if self._side_stream and current.intact:
            self._side_stream.learn(frame, current.picture)

        last, motion = list(self.state.last), self.state.motion
        last[frame % len(last)], self.slices_used = current, current.slices
        if self._lookahead and current.slices and not current.key:
            motion = ((frame, current.blocks, current.lost), *motion[: _MOTION_MEMORY - 1])
        self.state = State(tuple(last), motion, self._pictures_with(current.picture))
        picture, lost = current.picture.cropped(*size), current.lost
        share = float(np.count_nonzero(lost) / lost.size) or current.unmapped_loss
        return Shown(
            frame, picture, share, current.intact, lost, current.reading, mark_used, damaged
        )

    def _pictures_with(self, newest: Picture) -> tuple[Picture, ...]:
        if not self._parts.needs_earlier_pictures:
            return ()
        return newest, *self.state.pictures[: _PICTURE_MEMORY - 1]

    def _last(self, frame: int) -> Frame | None:
        """Return the last concealed frame of the description that this one belongs to."""
        return self.state.last[frame % len(self._streams)]

    def _take(self, frame: int) -> Arrived:
        """Take a frame's slices from the store. If the frames before it were concealed as lost but
        have proved to be skipped, go back to the last real one."""
        arrived, last, which = (
            self._store.take(frame),
            self._last(frame),
            frame % len(self._streams),
        )
        if last and last.last_real and last.last_real.number == arrived.follows:
            self._streams[which].restore(last.last_real)
            frames = (last.last_real if each is last else each for each in self.state.last)
            self.state = self.state._replace(last=tuple(frames))
        return arrived

    def _decode(self, frame: int) -> Frame:
        arrived, last = self._take(frame), self._last(frame)
        decoded = self._streams[frame % len(self._streams)].decode(arrived, last)
        decoded.number = frame
        if self._lookahead and self._lookahead.reader.rescales and decoded.slices:
            payloads = [each.payload for each in arrived.slices]
            decoded.blocks = cache(partial(self._lookahead.reader.read, payloads))
        if last and not decoded.slices:
            decoded.last_real = last.last_real or last
        if last and last.variance is not None and not decoded.intact:
            moved = spread.carried(last.variance, decoded.blocks())
            decoded.variance = moved / np.float32(1 + self._settings.decay)
        if (watermark := self._parts.watermark) and arrived.marked:
            width, height = self._video.width, self._video.height
            unusable = decoded.ages == 0 if watermark.fragile else decoded.lost
            holes = to_pixels(unusable, decoded.picture.planes[0])[:height, :width]
            picture = decoded.picture.cropped(width, height)
            decoded.reading = watermark.read(picture, holes, frame, arrived.side_data)
        return decoded

    def _reconstruct(self, frame: int, current: Frame) -> bool:
        """Conceal a frame in place, and return whether a watermark changed anything."""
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
            picture.write(self._parts.concealer.conceal(damage), where=lost)
        if per_pixel_blend:
            of_next = (ahead.variance, ahead.lost) if ahead else (None, None)
            current.variance = per_pixel.conceal(damage, current.variance, *of_next)
        elif self._parts.own_blend:
            self._parts.own_blend(damage)
        elif weights.any() and damage.between:
            multihypothesis.blend(picture, damage.between, weights)
        if self._side_stream:
            self._side_stream.correct(frame, picture, damage.suspect)

        parts = self._parts
        carrier = {"self": current, "previous": self._ahead, "next": previous}[parts.carries]
        if not (parts.fill and carrier and carrier.reading):
            return False
        before = picture.y.copy()
        parts.fill(damage, carrier.reading, parts.watermark)
        return not np.array_equal(before, picture.y)

    def _damage(self, frame: int, current: Frame, following: Frame | None) -> Damage:
        previous, reference = self._last(frame - 1), self._last(frame)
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
            number=frame,
            key=current.key,
            ages=current.ages,
            reference=reference and reference.picture,
            earlier=self.state.pictures,
            next_frame=partial(self._next_frame, current, following),
        )

    def _next_frame(self, current: Frame, following: Frame | None) -> NextFrame | None:
        if following:
            return NextFrame(following.picture, following.lost)
        return self._picture_lookahead and self._picture_lookahead.after(current)

    def _motion(self, frame: int, current: Frame) -> Motion | None:
        lookahead, last, step = self._lookahead, self._last(frame), len(self._streams)
        if lookahead is None or last is None:
            return None
        memory = [entry for entry in self.state.motion if (frame - entry[0]) % step == 0]
        return Motion(
            reference=last.picture,
            key=current.key,
            own=current.blocks,
            earlier=lambda: (Neighbour((frame - n) // step, get, lost) for n, get, lost in memory),
            later=lambda: lookahead.after(frame, frame + self._frames_ahead),
        )
