"""Reading a live source on a thread of its own, and opening it again when it hangs up."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from itertools import takewhile
from typing import Any, Generic, TypeVar

from av.error import ExitError, FFmpegError

from ...common.errors import BadInput, FramemendError
from ...common.passwords import hide_in_text
from ...common.picture import VideoFormat
from ...common.settings import live
from ...common.settings.scenario import SourceSettings
from . import pace
from .backlog import Backlog, CaptureCounts
from .clip import lossy_codec_of
from .connection import Connection, Kind
from .hangups import HangUps
from .pace import Arrival

_FIRST_FRAME_S, STALL_S = 15.0, 5.0
PATIENCE = 0.5  # of a frame's time, for which a frame that is due is waited for
_REDIAL_S = 0.25  # between tries, so that a camera that is starting up is not swamped
_LEAST_OPEN_S = 3.0  # FFmpeg reads a second of a stream to open it


Frame = TypeVar("Frame")
Taken = TypeVar("Taken")


class LiveReader(ABC, Generic[Frame]):
    """Holds the thread that reads a live source into a backlog, and opens it again if it hangs up.
    `Live` takes pictures from it, and `CodedLive` coded frames."""

    format: VideoFormat
    _backlog: Backlog[Frame]

    def __init__(
        self,
        settings: SourceSettings,
        stop: threading.Event | None = None,
        descriptor: int | None = None,
        *,
        low_delay: bool = False,
    ) -> None:
        """Open the source, and wait for its first frame. `descriptor` stands for a pipe of another
        process. With `low_delay`, for a viewer, frames that came while their rate was measured are
        dropped."""
        self.name, self._notes = live.title(settings.path), list[str]()
        self.failure: str | None = None  # why it ended, unless in good order
        self.frames = 0  # that were taken, up to the last new one
        self.lossy_codec: str | None = None  # that its video comes in
        self._settings, self._closed, self._low_delay = settings, False, low_delay
        self._descriptor = live.descriptor(settings.path) if descriptor is None else descriptor
        self._change, self._opened = threading.Condition(), threading.Event()
        self._refusal: FramemendError | None = None
        self._broken: str | None = None  # the failure, once the frames before it are used up
        self._hang_ups, self._starved = HangUps(), False
        self._give_up_at = time.monotonic() + _FIRST_FRAME_S
        self._check()
        threading.Thread(target=self._read, daemon=True).start()
        while not self._opened.wait(0.05):
            too_late = time.monotonic() > self._give_up_at
            if too_late or (stop and stop.is_set()):
                self._closed = True
                waited = f"in {_FIRST_FRAME_S:g} s" if too_late else "yet"
                raise FramemendError(f"{self.name}: no frame came {waited}")
        if self._refusal:
            raise self._refusal
        by_time = max(round(settings.seconds * self.format.fps), 1) if settings.seconds else None
        self.expected_frames = min(filter(None, (settings.frames, by_time)), default=0)

    @property
    def counts(self) -> CaptureCounts:
        return self._backlog.counts

    @property
    def notes(self) -> list[str]:
        notes = [*self._notes, self._hang_ups.reconnections()]
        if self._starved and (last := self._hang_ups.last()):
            notes.append(f"The source {last}.")
        return [note for note in notes if note]

    def _has_stalled(self, repeats: int) -> bool:
        """Whether the source has given nothing for too long, in so many frames' times. If so, that
        is its `failure`."""
        interval_s = 1 / float(self.format.fps)
        stall = math.ceil(max(STALL_S / interval_s, 2))
        if not self._starved or repeats <= stall or self._hang_ups.last():
            return False
        self.failure = f"{self.name} stalled: no frame came for {stall * interval_s:.0f} s"
        return True

    def _note_end(self, repeats: int) -> None:
        """Note why the last frame was taken, after `repeats` frames' times with nothing new."""
        if self._starved and not self._closed:
            self.failure = self.failure or self._why_it_ended()
        if self._starved and (self.failure or self._hang_ups.last()):
            self.counts.repeated -= repeats  # what is kept ends with the last new frame

    def _in_real_time(self, taken: Iterable[Taken]) -> Iterator[Taken]:
        started_at = time.monotonic()
        for frames, each in enumerate(taken, start=1):
            yield each
            time.sleep(max(started_at + frames / self.format.fps - time.monotonic(), 0))

    def end(self, failure: str | None = None) -> None:
        """Stop taking pictures. The reader's thread leaves after its next frame."""
        with self._change:
            self._closed, self.failure = True, self.failure or failure
            self._change.notify_all()

    def _why_it_ended(self) -> str | None:
        last = self._hang_ups.last()
        if last and self.expected_frames and not self._broken:
            return f"{self.name} {last}"
        return self._broken

    def _read(self) -> None:
        try:
            self._capture()
        except Exception as error:  # on this thread, nobody else would hear of it
            if self._opened.is_set():
                self._broken = f"{self.name} broke off: {_cause(error)}"
            elif isinstance(error, FramemendError):
                self._refusal = error
            elif isinstance(error, FFmpegError | OSError):
                self._refusal = BadInput(f"{self.name}: cannot be read as video: {_cause(error)}")
            else:
                self._refusal = FramemendError(f"{self.name}: its reader failed: {_cause(error)}")
        finally:
            if self._opened.is_set():
                with self._change:
                    self._backlog.ended = True
                    self._change.notify_all()
            self._opened.set()

    def _capture(self) -> None:
        with closing(Connection(self._settings, self._descriptor, _FIRST_FRAME_S - 1)) as first:
            self.lossy_codec = lossy_codec_of(first.stream)
            self._pass_on(self._begin(first))
            if not self._has_hung_up(first):
                return
            # An HTTP server can say that it has finished, and a camera may do so as it restarts.
            finished = first.ended_in_order and self._settings.path.lower().startswith("http")
        self._reconnect()
        if not (finished or self._closed):
            self._broken = f"{self.name} {self._hang_ups.last()}"

    def _check(self) -> None:
        """Refuse settings that do not suit, before anything is opened."""

    @abstractmethod
    def _begin(self, connection: Connection) -> Iterator[Any]:
        """Settle the format and the backlog, and return all the first connection's frames."""

    @abstractmethod
    def _frames_of(self, connection: Connection, packets: Iterable[Any]) -> Iterator[Any]:
        """Return the frames of a later connection."""

    @abstractmethod
    def _pass_on(self, frames: Iterator[Any]) -> None:
        """`_offer` these frames for as long as they are wanted."""

    def _watch(
        self, connection: Connection, asked: Fraction | None
    ) -> tuple[list[Any], Iterator[Any]]:
        """Find the source's pace. Return the packets that this took, and the rest."""
        packets = connection.packets(lambda: not self._closed)
        self._give_up_at = max(self._give_up_at, time.monotonic() + 2 * pace.LONGEST_WATCH_S)
        self._pace, held = pace.watch(connection, packets, asked)
        return held, packets

    def _offer(self, stamp_s: float, frame: Frame) -> bool:
        """Add a frame to the backlog, and wait for room. Return False if no more are wanted."""
        with self._change:
            if self._closed:
                return False
            self._backlog.add(now := time.monotonic(), stamp_s, frame)
            self._hang_ups.gave_picture(now)
            if not self._opened.is_set():
                self.first = frame
                self._opened.set()
            self._change.notify_all()
            self._change.wait_for(lambda: self._backlog.wants_more or self._closed)
        return True

    def _has_hung_up(self, connection: Connection) -> bool:
        """Whether a connection whose packets have ended is to be opened again. Raises the error of
        a source that cannot be tried again."""
        if self._closed:
            return False
        if connection.kind is Kind.DEVICE:
            return True
        if connection.kind is Kind.SERVED:
            if connection.is_complete:
                return False
            if self._pace.arrival is Arrival.REAL_TIME:
                return True
            if connection.size or connection.seconds:  # a file would begin again
                raise connection.error or BadInput("it ended before its stated length")
            if self._pace.arrival is Arrival.UNKNOWN:
                return True
            self._notes.append(
                "The source came faster than real time and stated no length, so it was taken "
                "for a file, and its hanging up for its end."
            )
            return False
        if connection.error and not connection.ended_in_order:
            raise connection.error
        return False

    def _reconnect(self) -> None:
        """Open the source again each time, until it stays away too long or is no longer wanted."""
        hang_ups, allowed_s = self._hang_ups, self._settings.reconnect_s
        while not self._closed:
            left_s = hang_ups.hung_up(time.monotonic()) + allowed_s - time.monotonic()
            if left_s <= 0:
                hang_ups.tried_s = allowed_s
                return
            time.sleep(min(_REDIAL_S, left_s))
            timeout_s = min(max(left_s, _LEAST_OPEN_S), _FIRST_FRAME_S)
            with (
                suppress(FFmpegError, OSError, BadInput),
                closing(Connection(self._settings, None, timeout_s)) as connection,
            ):
                packets = takewhile(self._is_awaited, connection.packets(lambda: not self._closed))
                self._pass_on(self._frames_of(connection, packets))

    def _is_awaited(self, _packet: object) -> bool:
        """Whether there is still time for a picture to come. A connection may give packets for
        ever, and no picture."""
        since = self._hang_ups.gone_since
        waited_s = 0 if since is None else time.monotonic() - since
        return waited_s < self._settings.reconnect_s + STALL_S


def _cause(error: Exception) -> str:
    """Describe an error for the user. FFmpeg's own text for an error quotes the address, so only
    its reason is used."""
    if isinstance(error, ExitError):
        return "no answer"
    if isinstance(error, FramemendError):
        return str(error)
    if isinstance(error, FFmpegError | OSError) and error.strerror:
        return hide_in_text(error.strerror)
    return hide_in_text(f"{type(error).__name__}: {error}")
