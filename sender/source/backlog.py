"""The frames of a live source that wait for the sender, which takes one in each frame's time.

A source that keeps real time is never held up. Frames that have waited all through the last half
second are surplus, and are dropped; those that only bridge its jitter are kept. A source that runs
ahead, such as a file in a pipe, is held back instead, and loses nothing. The two look alike until
the reader has caught up, so each is read as fast as it comes while there is room.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

Frame = TypeVar("Frame")

_WATCH_S, _AS_FAST, _BURST_S = 0.3, 1.25, 0.5  # for telling whether it keeps real time
_STANDING_S, _LONGEST_WAIT_S = 0.5, 0.25
_STALE = 0.7  # of a frame's time
_LONGEST_GAP_S = 5.0  # in timestamps; a longer one is a jump of the source's clock


@dataclass
class CaptureCounts:
    """What became of a live source's frames. `Backlog` counts them, and reports show them."""

    captured: int = 0
    before_start: int = 0  # that came while the stream was being set up
    dropped: int = 0
    repeated: int = 0  # frame times for which nothing new had come

    def with_sender_drops(self, frames: int) -> "CaptureCounts":
        """Return a copy whose `dropped` also has the frames that the sender took too late to
        code."""
        return replace(self, dropped=self.dropped + frames)


class _Waiting(NamedTuple, Generic[Frame]):
    came_at: float
    stamp_s: float
    frame: Frame


class Backlog(Generic[Frame]):
    """Holds a live source's frames until their time. `Live` adds to it on one thread and takes from
    it on another, under one lock."""

    def __init__(
        self, interval_s: float, room: int, *, real_time: bool | None, lead: int = 0
    ) -> None:
        """`room` is in frames. `real_time` is None where that has to be found out. Up to `lead`
        frames may wait for good without being surplus."""
        self.counts, self.ended = CaptureCounts(), False
        self._interval_s, self._room, self._lead = interval_s, room, lead
        self._real_time, self._known, self._held = bool(real_time), real_time is not None, False
        self._queue: deque[_Waiting[Frame]] = deque()
        self._watched_from: tuple[float, float] | None = None  # a time, and a timestamp
        self._surpluses: deque[int] = deque(maxlen=max(round(_STANDING_S / interval_s), 2))
        self._started_at, self._stamp_s = math.inf, math.inf

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def wants_more(self) -> bool:
        return self._real_time or len(self._queue) < self._room

    def add(self, now: float, stamp_s: float, frame: Frame) -> None:
        self._queue.append(_Waiting(now, stamp_s, frame))
        if not self._known:
            self._watch(now, stamp_s)
        if self._real_time and len(self._queue) > self._room:
            self._drop()

    def needed(self, due_at: float) -> int:
        """Return how many frames should be there before `take`. Ask once for each frame's time."""
        first, self._started_at = self._started_at == math.inf, min(self._started_at, due_at)
        if not self._real_time or (first and self.ended):
            self._real_time &= not self.ended  # it was over before the stream began: send it all
            self._surpluses.clear()
            return 1
        stale_at = due_at - _STALE * self._interval_s
        surplus = max(sum(each.came_at <= stale_at for each in self._queue) - self._lead, 0)
        surpluses, longest = self._surpluses, max(_LONGEST_WAIT_S / self._interval_s, 1)
        surpluses.append(surplus)
        if not (first or surplus > longest):
            surplus = min(surpluses) if len(surpluses) == surpluses.maxlen else 0
        if surplus:
            surpluses.clear()
        return surplus + 1

    def take(self, needed: int) -> Frame | None:
        """Drop any surplus and return the next frame, or None if the last has to be sent again."""
        self._held &= bool(self._queue)
        for _ in range(min(needed, len(self._queue)) - 1):
            self._drop()
        self._stamp_s += self._interval_s
        early_s = self._queue[0].stamp_s - self._stamp_s if self._queue else 0
        if not self._queue or (
            not self._real_time and self._interval_s / 2 < early_s < _LONGEST_GAP_S
        ):
            self.counts.repeated += 1
            return None
        _, self._stamp_s, frame = self._queue.popleft()
        self.counts.captured += 1
        return frame

    def _drop(self) -> None:
        before = self._queue.popleft().came_at < self._started_at
        self.counts.captured += 1
        if before:
            self.counts.before_start += 1
        else:
            self.counts.dropped += 1

    def _watch(self, now: float, stamp_s: float) -> None:
        since, first_s = self._watched_from = self._watched_from or (now, stamp_s)
        ahead_s = stamp_s - first_s - _AS_FAST * (now - since)
        if ahead_s > _BURST_S or now - since >= _WATCH_S:
            self._real_time, self._watched_from = ahead_s <= 0 and not self._held, (now, stamp_s)
        self._held |= not self.wants_more
