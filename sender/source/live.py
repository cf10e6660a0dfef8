"""A pipe, a camera, a screen or a stream. A thread reads it as it comes, and the sender takes a
picture in each frame's time."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import chain, count, islice
from typing import Any

import av
from av.video.reformatter import VideoReformatter

from ...common.errors import BadInput
from ...common.limits import check_size
from ...common.picture import Picture, VideoFormat
from .backlog import Backlog
from .clip import shape_of
from .connection import Connection, Kind
from .live_reader import PATIENCE, LiveReader
from .normalize import Normalizer
from .pace import Arrival

_ROOM_S, _ROOM_BYTES = 8.0, 512 << 20  # for what a source has piled up while we were starting
_LEAST_ROOM = 4
_SETUP_S = 1.0  # from the first picture until the sender takes it, with some to spare


class Live(LiveReader[Picture]):
    """A `Source` that can be read once. Iterating it takes real time."""

    on_picture: Callable[[Picture], None] = staticmethod(lambda picture: None)

    def __iter__(self) -> Iterator[Picture]:
        backlog, interval_s = self._backlog, 1 / float(self.format.fps)
        started_at = time.monotonic()
        picture = self.first
        repeats = 0  # since the last new frame
        for number in islice(count(), self.expected_frames or None):
            due_at = started_at + number * interval_s
            with self._change:
                needed = backlog.needed(due_at)
                self._change.wait_for(
                    lambda needed=needed: len(backlog) >= needed or backlog.ended,
                    due_at + PATIENCE * interval_s - time.monotonic(),
                )
                self._starved = not backlog
                if self._closed or (backlog.ended and self._starved):
                    break
                fresh = backlog.take(needed)
                self._change.notify_all()
            if fresh:
                picture, self.frames, repeats = fresh, number + 1, 0
            else:
                repeats += 1
            if self._has_stalled(repeats):
                break
            self.on_picture(picture)
            yield picture
        self._note_end(repeats)
        self.end()

    def paced(self) -> Iterator[Picture]:
        """Yield the pictures in real time, for a reader that has no clock of its own."""
        return self._in_real_time(self)

    def _begin(self, connection: Connection) -> Iterator[av.VideoFrame]:
        settings = self._settings
        asked = Fraction(settings.fps).limit_denominator(1001) if settings.fps else None
        held, packets = self._watch(connection, asked)
        watched, frames = len(held), connection.decoded(chain(iter(held), packets))
        if (first := next(frames, None)) is None:
            raise connection.error or BadInput(f"{self.name}: ended before its first frame")
        normalizer = self._normalizer = Normalizer(first)
        (width, height), aspect = shape_of(first, connection.stream, normalizer, settings)
        check_size(width, height, self.name)
        fps = asked or self._pace.fps
        self.format = VideoFormat(width, height, fps, normalizer.matrix, aspect=aspect)
        self._notes = [*normalizer.notes, *filter(None, [self._pace.note])]

        room, lead, real_time = min(_ROOM_S * fps, _ROOM_BYTES / (1.5 * width * height)), 0, None
        if connection.kind is Kind.REDIRECTED_FILE:
            room, real_time = min(room, fps / 2), False
        elif self._pace.arrival is Arrival.REAL_TIME:
            real_time = True
            # Kept frames would play too fast at a rate above the source's.
            if self._low_delay or not watched or fps > 1.05 * self._pace.fps:
                room = min(room, fps / 2)
            else:
                lead = round((watched / self._pace.fps + _SETUP_S) * fps)
        room = max(round(room), _LEAST_ROOM)
        self._backlog = Backlog[Picture](1 / float(fps), room, real_time=real_time, lead=lead)
        return chain([first], frames)

    def _frames_of(self, connection: Connection, packets: Iterable[Any]) -> Iterator[av.VideoFrame]:
        return connection.decoded(packets)

    def _pass_on(self, frames: Iterator[av.VideoFrame]) -> None:
        video, scaler = self.format, VideoReformatter()
        thins, last_slot = video.fps < 0.95 * self._pace.fps, None
        for number, frame in enumerate(self._normalizer.filtered(frames)):
            stamp_s = float(number / self._pace.fps)
            if self._pace.trusts_timestamps and frame.time is not None:
                stamp_s = frame.time
            if thins and last_slot == (last_slot := math.floor(stamp_s * video.fps + 0.001)):
                continue
            picture = self._normalizer.picture(frame, video.width, video.height, scaler)
            if not self._offer(stamp_s, picture):
                return
