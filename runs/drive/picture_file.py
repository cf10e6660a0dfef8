"""The file of a receiver's pictures. Large ones are written without holding up the next frame."""

import os
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from ...common.host import yield_to_other_threads
from ...common.picture import Picture, VideoFormat
from . import y4m

_MAX_WAITING = 15  # pictures: fewer pass a busy disk's pause on to the stream, more take memory


class PictureFile:
    """`Recorder` has one. Large pictures may still wait in memory when `append` returns."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")
        self._writer: ThreadPoolExecutor | None = None
        self._waiting: deque[Future[None]] = deque()

    def begin(self, video: VideoFormat) -> None:
        self._file.write(y4m.header(video))
        if video.needs_two_cores:
            self._writer = ThreadPoolExecutor(1, initializer=yield_to_other_threads)

    def append(self, picture: Picture) -> None:
        """A picture that has been shown never changes, so it needs no copy."""
        if self._writer is None:
            self._write(picture)
            return
        self._waiting.append(self._writer.submit(self._write_through, picture))
        while self._waiting and (self._waiting[0].done() or len(self._waiting) > _MAX_WAITING):
            self._waiting.popleft().result()  # which raises if the disk is full

    def close(self) -> None:
        with self._file:
            if self._writer:
                self._writer.shutdown()
            while self._waiting:
                self._waiting.popleft().result()

    def _write(self, picture: Picture) -> None:
        y4m.append(self._file, picture)
        self._file.flush()

    def _write_through(self, picture: Picture) -> None:
        """The system may then use the same memory again for the next. Fresh pages for its cache, a
        hundred megabytes a second, cost a virtual machine as much time as decoding does."""
        self._write(picture)
        with suppress(AttributeError, OSError):  # macOS has no such call
            os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
