"""The file of a receiver's pictures. Large ones are written without holding up the next frame."""

import sys
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ...common.host import yield_to_other_threads
from ...common.picture import Picture, VideoFormat
from ...receiver.decoding.canvas import Canvas
from . import y4m
from .uncached import UncachedWriter

_MAX_WAITING = 15  # pictures: fewer pass a busy disk's pause on to the stream, more take memory
_HASTE_FROM = 4  # pictures waiting, which show that the disk is too slow to be waited for


class PictureFile:
    """The Y4M file that a `Recorder` writes to. Large pictures may still wait in memory when
    `append` returns. Pictures that grow go into a file for each size, and `close` joins those
    in the largest."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("wb")
        self._video: VideoFormat | None = None
        self._earlier: list[tuple[Path, VideoFormat]] = []  # the files of other sizes
        self._writer: ThreadPoolExecutor | None = None
        self._uncached: UncachedWriter | None = None
        self._waiting: deque[Future[None]] = deque()

    def begin(self, video: VideoFormat) -> None:
        if self._video:
            self._set_aside(self._video)
            self._file = self._path.open("wb")
        self._video = video
        if video.needs_two_cores:
            self._writer = ThreadPoolExecutor(1, initializer=yield_to_other_threads)
            self._uncached = UncachedWriter(self._file) if sys.platform == "linux" else None
        self._write([y4m.header(video)])

    def append(self, picture: Picture) -> None:
        """Add a picture. One that has been shown never changes, so it needs no copy."""
        if self._writer is None:
            self._write_picture(picture)
            return
        self._waiting.append(self._writer.submit(self._write_picture, picture))
        while self._waiting and (self._waiting[0].done() or len(self._waiting) > _MAX_WAITING):
            self._waiting.popleft().result()  # which raises if the disk is full

    def close(self) -> None:
        if self._video and self._earlier:
            self._set_aside(self._video)
            y4m.write(self._path, self._video, self._all_in(self._video))
        else:
            self._finish_file()

    def _set_aside(self, video: VideoFormat) -> None:
        self._finish_file()
        aside = self._path.with_suffix(f".{len(self._earlier)}.y4m")
        self._earlier.append((self._path.replace(aside), video))

    def _all_in(self, video: VideoFormat) -> Iterator[Picture]:
        """Yield the pictures that were set aside, in one size, and remove their files."""
        canvas = Canvas(video, grows=False)
        while self._earlier:
            path, own = self._earlier.pop(0)
            yield from map(canvas.fit, y4m.read(path, own))
            path.unlink()

    def _finish_file(self) -> None:
        with self._file:
            if self._writer:
                self._writer.shutdown()
                self._writer = None
            while self._waiting:
                self._waiting.popleft().result()
            if self._uncached:
                self._uncached.finish()
                self._uncached = None

    def _write_picture(self, picture: Picture) -> None:
        self._write(y4m.parts(picture))

    def _write(self, parts: list[bytes | memoryview]) -> None:
        if self._uncached:
            self._uncached.write(parts, in_haste=len(self._waiting) >= _HASTE_FROM)
        else:
            self._file.writelines(parts)
            self._file.flush()
