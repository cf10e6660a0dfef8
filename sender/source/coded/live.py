"""A live source's video as it was coded. Each frame leaves in the first slot after it has come.

A slot for which nothing has come stays empty, and the later pictures move on by one. So the frames
wait just as long as the source's jitter needs, and a source whose clock is slow loses nothing.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any

from ....common.errors import BadInput, BadSetting
from ....common.picture import Picture
from ....common.settings.scenario import SourceSettings
from ..connection import Connection, Kind
from ..live_reader import PATIENCE, STALL_S, LiveReader
from ..pace import Arrival
from .backlog import CodedBacklog
from .facts import OPENING_FRAMES, Coded, Opening, Tally
from .frames import Frame, FrameReader, check_settings, refusal, timed_by_decoding
from .timeline import Slot, Timeline

_ROOM_S = 12.0  # outlasts x264's usual 250 frames between key frames


def check_reference(settings: SourceSettings) -> None:
    if settings.reference:
        problem = "needs a file in source.path; a live source has no known start to match"
        raise BadSetting("source.reference", problem)


class CodedLive(LiveReader[Frame], Coded):
    """A live source whose slots can be read once. Reading them takes real time."""

    on_slot: Callable[[Slot], None] = staticmethod(lambda slot: None)

    def __iter__(self) -> Iterator[Picture]:
        raise BadInput(f"{self.name} is passed through, so only its recording has pictures")

    @property
    def haste_s(self) -> float:
        return self._haste_s

    def slots(self) -> Iterator[Slot]:
        for slot in self._slots():
            if slot.frame:
                self.frames = max(self.frames, slot.picture + 1)
            self.on_slot(slot)
            yield slot
        self.end()

    def paced(self) -> Iterator[Slot]:
        """Yield the slots in real time, for a reader that has no clock of its own."""
        return self._in_real_time(self.slots())

    def _slots(self) -> Iterator[Slot]:
        interval_s, limit = 1 / float(self.format.fps), self.expected_frames or math.inf
        timeline = Timeline(self.facts.codec, 1 / interval_s, self.facts.reorder, STALL_S)
        due_at, given, repeats = time.monotonic(), 0, 0
        while given < limit:
            frame = self._next_frame(due_at, due_at + PATIENCE * interval_s)
            if self._closed or (self._starved and self._backlog.ended):
                break
            repeats = 0 if frame else repeats + 1
            if self._has_stalled(repeats):
                break
            slots = timeline.place(frame) if frame else [timeline.empty_slot()]
            if slots and slots[-1].picture >= limit:  # it begins a run that would end too late
                break
            for slot in slots:
                self._backlog.counts.repeated += slot.frame is None
                given, due_at = given + 1, due_at + interval_s - self._haste_s
                yield slot
        self._note_end(repeats)
        if not self._closed:  # the slots of the last pictures, after a pause
            yield from (
                Slot(number, number, None, after_last=True) for number in range(given, self.frames)
            )

    def _next_frame(self, due_at: float, give_up_at: float) -> Frame | None:
        backlog = self._waiting
        with self._change:
            self._change.wait_for(
                lambda: len(backlog) or backlog.ended, give_up_at - time.monotonic()
            )
            self._starved = not backlog
            frame, self._haste_s = backlog.next_frame(due_at), backlog.haste_s
            self._change.notify_all()
        return frame

    def _check(self) -> None:
        check_settings(self._settings)
        check_reference(self._settings)

    def _begin(self, connection: Connection) -> Iterator[Frame]:
        reader = FrameReader(connection.stream, self.name)
        held, packets = self._watch(connection, None)
        frames = reader.frames(chain(held, packets))
        if not (first := list(islice(frames, OPENING_FRAMES))) and connection.error:
            raise connection.error
        opening = Opening(reader.codec, first, connection.stream, self.name)
        fps, tally = self._pace.fps, Tally(self._pace.fps)
        for frame in first:
            tally.add(frame)
        self.format, self._haste_s = opening.format(fps), 0.0
        self.facts = tally.facts(reader.codec, opening.reorder, first[0])
        self._is_timed = opening.is_timed and self._pace.trusts_timestamps
        self._notes = [*filter(None, [self._pace.note])]

        real_time = True if self._pace.arrival is Arrival.REAL_TIME else None
        self._backlog = self._waiting = CodedBacklog(
            1 / float(fps),
            max(round(_ROOM_S * fps), OPENING_FRAMES),
            real_time=False if connection.kind is Kind.REDIRECTED_FILE else real_time,
            low_delay=self._low_delay,
        )
        return self._timed(chain(first, frames))

    def _frames_of(self, connection: Connection, packets: Iterable[Any]) -> Iterator[Frame]:
        reader = FrameReader(connection.stream, self.name)
        if reader.codec != self.facts.codec:
            raise refusal(f"cannot go on, as {self.name} has changed its codec")
        return self._timed(reader.frames(packets))

    def _timed(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        if self._is_timed:
            return frames
        if self.facts.reorder:
            return timed_by_decoding(self.facts.codec, frames, float(self.format.fps))
        return (frame._replace(at_s=None) for frame in frames)

    def _pass_on(self, frames: Iterator[Frame]) -> None:
        for number, frame in enumerate(frames):
            if not self._offer(float(number / self.format.fps), frame):
                return
