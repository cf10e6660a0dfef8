"""No concealment, as in WebRTC: a frame is decoded once it and all before it are whole.

Until then the picture freezes. It then catches up at once, or starts again from a key frame.
"""

from itertools import count

import numpy as np

from ...common.picture import Picture, VideoFormat
from .closed_loop import ClosedLoop
from .frames import FrameStore
from .reconstructor import Reconstructor, Shown

_MAX_BEHIND_S = 5  # no retransmission comes later


class Freezing(Reconstructor):
    """A reconstructor that holds the last whole picture. `Playback` chooses it for
    `receiver.freeze`."""

    def __init__(self, loop: ClosedLoop, store: FrameStore, video: VideoFormat) -> None:
        self._loop, self._store, self._streams = loop, store, len(loop.state.last)
        self._max_behind = round(_MAX_BEHIND_S * video.fps) + 1
        self._picture = Picture.flat(video.width, video.height)
        self._lost = np.ones(video.macroblocks, np.bool_)
        self._needs_key = True

    def accepts(self, frame: int, next_shown: int) -> bool:
        return frame >= self._store.next_frame

    def is_final(self, frame: int) -> bool:
        store = self._store
        return not self._needs_key and store.next_frame == frame and store.is_complete(frame)

    def work_ahead(self, next_shown: int) -> bool:
        return False

    def show(self, frame: int) -> Shown:
        store, shown = self._store, None
        if frame - store.next_frame > self._max_behind:
            store.take(frame - self._max_behind)
            self._needs_key = True
        if not self.is_final(frame):
            for start in filter(self._starts_anew, range(frame, store.next_frame - 1, -1)):
                store.take(start - 1)
                self._needs_key = False
                break
        while store.next_frame <= frame and self.is_final(store.next_frame):
            shown = self._loop.show(store.next_frame)
            self._picture = self._picture if shown.skipped else shown.picture
        if shown and shown.frame == frame:
            return shown._replace(picture=self._picture)
        return Shown(frame, self._picture, 1.0, False, self._lost)

    def _starts_anew(self, frame: int) -> bool:
        """Whether decoding can start at this frame. That takes a whole key frame in each
        description."""
        store, step = self._store, self._streams
        for first in range(frame, frame + step):
            each = store.get(next(n for n in count(first, step) if not store.get(n).skipped))
            if not (each.key and each.complete):
                return False
        return not store.get(frame).skipped
