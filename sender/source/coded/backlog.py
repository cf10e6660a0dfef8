"""The coded frames of a live source that wait for the sender.

Frames depend on those before them, so a surplus cannot be dropped one frame at a time. A large one
goes at a key frame, with all that waits before it. A small one, as a source's fast clock leaves, is
used up by letting the stream's clock run a little fast too.
"""

from collections import deque
from itertools import islice

from ..backlog import Backlog
from .frames import Frame

_LARGE_S = 0.1  # a standing wait beyond this, and a few frames, is worth a jump in the picture
_LARGE_FRAMES = 3
_STANDING_S = 0.5  # for which a large wait must have stood; a shorter one is the source's jitter
_CALM_S = 3.0  # the same for a small one. Less takes back what a key frame's lateness needs
_SPARE_FRAMES = 0.5  # of wait, that is left
_MOST_HASTE = 0.01  # far more than two clocks differ by, and too little to see


class CodedBacklog(Backlog[Frame]):
    """Holds a live source's coded frames until their time. `CodedLive` uses it under one lock."""

    def __init__(
        self, interval_s: float, room: int, *, real_time: bool | None, low_delay: bool
    ) -> None:
        """Without `low_delay`, nothing is dropped while there is room."""
        super().__init__(interval_s, room, real_time=real_time)
        self._low_delay = low_delay
        self._waits_s: deque[float] = deque(maxlen=max(round(_CALM_S / interval_s), 2))
        self._is_broken = False  # a frame was dropped since the last that was taken

    @property
    def haste_s(self) -> float:
        """By how much the next frame's time should come early."""
        waits_s = self._waits_s
        if not (self._low_delay and self._real_time) or len(waits_s) != waits_s.maxlen:
            return 0.0
        is_spare = min(waits_s) > _SPARE_FRAMES * self._interval_s
        return _MOST_HASTE * self._interval_s if is_spare else 0.0

    def next_frame(self, due_at: float) -> Frame | None:
        """Drop any surplus, and return the next frame that can be decoded, if one has come."""
        self._held &= bool(self._queue)
        if self._has_large_surplus(due_at):
            keys = (index for index, each in enumerate(self._queue) if each.frame.key)
            for _ in range(max(keys, default=0)):
                self._drop()
        while self._is_broken and self._queue and not self._queue[0].frame.key:
            self._drop()
        self._started_at = min(self._started_at, due_at)
        if not self._queue:
            self._waits_s.append(0.0)
            return None
        came_at, _, frame = self._queue.popleft()
        self._waits_s.append(due_at - came_at)
        self.counts.captured += 1
        was_broken, self._is_broken = self._is_broken, False
        return frame._replace(spliced=True) if was_broken else frame

    def _has_large_surplus(self, due_at: float) -> bool:
        if not (self._low_delay and self._real_time and self._queue) or self.ended:
            return False
        lately = islice(reversed(self._waits_s), round(_STANDING_S / self._interval_s))
        standing_s = min([due_at - self._queue[0].came_at, *lately])
        return standing_s > max(_LARGE_S, _LARGE_FRAMES * self._interval_s)

    def _drop(self) -> None:
        self._is_broken = True
        super()._drop()
