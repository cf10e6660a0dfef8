"""Y4M to a player's pipe, each frame when it is due."""

import os
import threading
import time
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from ...common.errors import BadInput
from ...common.picture import Picture
from ...receiver.core import Receiver
from ...receiver.decoding.canvas import Canvas
from ...receiver.decoding.reconstructor import Shown
from ...receiver.transport.clock import PlayoutClock
from . import y4m

_OVERDUE_S = 0.1  # a frame that the reader has not taken by then gives way to a later one
_MAX_BYTES = 256 << 20
_LAST_WAIT_S = 1.0


class _Waiting(NamedTuple):
    """A picture that was ready before its time. The clock may move earlier while it waits."""

    picture: Picture
    frame: int
    clock: PlayoutClock
    ready_at: float

    @property
    def due_at(self) -> float:
        return max(self.clock.due(self.frame), self.ready_at)


class Pipe:
    """Writes shown frames to a descriptor. If it is `timed`, a thread of its own does, so that the
    reader never holds the receiver up. If not, as for a capture, no frame is left out.

    Y4M has one size, and no player reads a second header. So a third party's pictures all get the
    `size` that is given, or else that of the first."""

    def __init__(
        self,
        descriptor: int,
        receiver: Receiver,
        *,
        timed: bool,
        size: tuple[int, int] | None = None,
    ) -> None:
        self.size = size  # of a third party's pictures in the pipe
        self.outgrown_by: tuple[int, int] | None = None  # the largest pictures that it scaled down
        self._canvas: Canvas | None = None  # for a third party's pictures
        self.closed = threading.Event()  # by the reader
        self.left_out = 0  # frames
        self._descriptor, self._transport, self._timed = descriptor, receiver.transport, timed
        self._queue: deque[_Waiting] = deque()
        self._change, self._over = threading.Condition(), False
        self._header: bytes | None = None
        self._room = 0  # in frames; both are known with the first
        self._own_clock = PlayoutClock(receiver.scenario.receiver.delay_ms / 1000)
        self._writer = threading.Thread(target=self._write_when_due, daemon=True)
        self._writer.start()

    def on_shown(self, shown: Shown) -> None:
        stream, now = self._transport.stream, time.monotonic()
        assert stream
        if stream.video.still:
            raise BadInput("--pipe needs a clip, and the sender has a still")
        if self._header is None:
            video = stream.video
            if stream.third_party:
                width, height = self.size = self.size or _size_of(shown.picture)
                video = replace(video, width=width, height=height)
                self._canvas = Canvas(video, grows=False)
            self._header = y4m.header(video)
            self._room = max(_MAX_BYTES // y4m.frame_bytes(video), 2)
        counts = self._transport.counts  # a receiver runs on until it hears of the end
        over = counts.packets_sent and not stream.third_party and shown.frame >= counts.frames_sent
        if over or self.closed.is_set():
            return
        picture = self._fitted(shown.picture)
        if not self._timed:
            return self._write(picture)
        clock = self._transport.clock
        if stream.third_party:  # it does not say when its frames were captured
            clock, self._own_clock.interval_s = self._own_clock, clock.interval_s
            clock.witness(now, shown.frame)
        with self._change:
            self._queue.append(_Waiting(picture, shown.frame, clock, now))
            while len(self._queue) > self._room or self._queue[0].due_at < now - _OVERDUE_S:
                self._queue.popleft()
                self.left_out += 1
            self._change.notify()

    def close(self) -> None:
        """Wait until the last frame is out, or the reader has had a moment to take it."""
        with self._change:
            last_at, self._over = self._queue[-1].due_at if self._queue else 0, True
            self._change.notify()
        self._writer.join(max(last_at - time.monotonic(), 0) + _LAST_WAIT_S)
        self.left_out += len(self._queue)

    def _fitted(self, picture: Picture) -> Picture:
        if self._canvas is None:
            return picture
        width, height = _size_of(picture)
        if width > self._canvas.video.width or height > self._canvas.video.height:
            self.outgrown_by = width, height
        return self._canvas.fit(picture)

    def _write_when_due(self) -> None:
        while not self.closed.is_set():
            with self._change:
                self._change.wait_for(lambda: self._queue or self._over)
                if not self._queue:
                    return
                if (left_s := self._queue[0].due_at - time.monotonic()) > 0:
                    self._change.wait(left_s)  # each new picture wakes it to read the clock again
                    continue
                picture = self._queue.popleft().picture
            self._write(picture)

    def _write(self, picture: Picture) -> None:
        parts, self._header = [self._header or b"", *y4m.parts(picture)], b""
        try:
            for rest in (memoryview(part).cast("B") for part in parts):
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]
        except OSError:
            self.closed.set()


def _size_of(picture: Picture) -> tuple[int, int]:
    height, width = picture.y.shape
    return width, height
