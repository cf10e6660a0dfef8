"""Late repair: a packet that comes after its frame was shown still stops the error spreading.

Before each frame that lacks packets, the decoder's state is kept. When more of that frame comes,
a second decoder starts from that state and decodes the frames since, a few for each frame shown.
Once it has caught up, the two change places. Pictures that were shown stay as they were.
"""

from collections.abc import Callable

from ...common.picture import VideoFormat
from .closed_loop import ClosedLoop, State
from .frames import FrameStore
from .reconstructor import Reconstructor, Shown

_PIXELS_PER_FRAME_SHOWN = 4_000_000  # that catching up may decode
# Frames that are decoded again for each one shown. With one, it would never catch up.
_MIN_CATCH_UP = 3
_MIN_CHEAP_CATCH_UP = 2  # for large pictures, where a third would make frames late
_MAX_CATCH_UP = 16
_QUICK_PIXELS = 352 * 288  # up to here, catching up is over well within a frame's time
_CHECKPOINT_BYTES = 96 << 20


class LateRepair(Reconstructor):
    """A reconstructor that holds two closed loops, and the states from before damaged frames.
    `Playback` chooses it for `receiver.late_repair`."""

    def __init__(
        self,
        new_loop: Callable[[], ClosedLoop],
        store: FrameStore,
        video: VideoFormat,
        *,
        references: int,
        cheap: bool,
    ) -> None:
        self._live, self._spare = new_loop(), new_loop()
        self._store = store
        pixels = video.width * video.height
        least = _MIN_CHEAP_CATCH_UP if cheap else _MIN_CATCH_UP
        self._catch_up = min(max(_PIXELS_PER_FRAME_SHOWN // pixels, least), _MAX_CATCH_UP)
        self._max_checkpoints = max(_CHECKPOINT_BYTES // (2 * pixels * references), 2)
        self._checkpoints: dict[int, State] = {}  # from just before these frames
        self._wanting: dict[int, int] = {}  # frames that lacked packets: how many slices they had
        self._redo: int | None = None  # the next frame for the spare decoder
        self._steps = 0  # that it has taken since a frame was last shown
        # Live, those steps can outlast a frame's time, so they are taken before it is due. That
        # wastes some when more packets come, which the largest pictures cannot afford.
        self._catches_up_early = pixels > _QUICK_PIXELS and not cheap

    def accepts(self, frame: int, next_shown: int) -> bool:
        return self._live.accepts(frame, next_shown)

    def is_final(self, frame: int) -> bool:
        repair_pending = bool(self._wanting) or self._redo is not None
        return not repair_pending and self._live.is_final(frame)

    def work_ahead(self, next_shown: int) -> bool:
        if self._catches_up_early:
            self._start_over_if_better()
            if self._catch_up_one(next_shown):
                return True
        return self._live.work_ahead(next_shown)

    def show(self, frame: int) -> Shown:
        self._start_over_if_better()
        while self._catch_up_one(frame):
            pass
        self._steps = 0
        if self._redo == frame:
            self._live, self._spare, self._redo = self._spare, self._live, None
        shown = self._step(self._live, frame) if self._redo is None else self._live.show(frame)
        if self._live.intact:
            self._forget(lambda _: True)
            self._redo = None
        return shown

    def _catch_up_one(self, next_shown: int) -> bool:
        """Decode one frame again. Return False if there is none, or enough have been for now."""
        if self._redo is None or self._redo >= next_shown or self._steps >= self._catch_up:
            return False
        if not self._step(self._spare, self._redo).skipped:
            self._steps += 1
        self._redo += 1
        return True

    def _start_over_if_better(self) -> None:
        self._forget(lambda frame: frame < self._store.oldest_frame)
        better = (f for f, had in self._wanting.items() if self._store.get(f).known > had)
        first = next(better, -1)
        start = max((frame for frame in self._checkpoints if frame <= first), default=None)
        if start is not None:
            self._spare.restore(self._checkpoints[start])
            self._redo = start
            self._forget(lambda frame: frame >= start)

    def _step(self, loop: ClosedLoop, frame: int) -> Shown:
        state = loop.state
        shown = loop.show(frame)
        if shown.lost_share:
            self._wanting[frame] = loop.slices_used
            if len(self._checkpoints) < self._max_checkpoints:  # else an earlier one will do
                self._checkpoints[frame] = state
        return shown

    def _forget(self, which: Callable[[int], bool]) -> None:
        self._checkpoints = {f: state for f, state in self._checkpoints.items() if not which(f)}
        self._wanting = {f: had for f, had in self._wanting.items() if not which(f)}
