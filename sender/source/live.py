"""A pipe, a camera, a screen or a stream. A thread reads it as it comes, and the sender takes a
picture in each frame's time."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from itertools import chain, count, islice, takewhile

import av
from av.error import ExitError, FFmpegError
from av.video.reformatter import VideoReformatter

from ...common.errors import BadInput, FramemendError
from ...common.limits import check_size
from ...common.passwords import hide_in_text
from ...common.picture import Picture, VideoFormat
from ...common.settings import live
from ...common.settings.scenario import SourceSettings
from . import pace
from .backlog import Backlog, CaptureCounts
from .clip import shape_of
from .connection import Connection, Kind
from .hangups import HangUps
from .normalize import Normalizer
from .pace import Arrival

_FIRST_FRAME_S, _STALL_S = 15.0, 5.0
_PATIENCE = 0.5  # of a frame's time, for which a frame that is due is waited for
_ROOM_S, _ROOM_BYTES = 8.0, 512 << 20  # for what a source has piled up while we were starting
_LEAST_ROOM = 4
_SETUP_S = 1.0  # from the first picture until the sender takes it, with some to spare
_REDIAL_S = 0.25  # between tries, so that a camera that is starting up is not swamped
_LEAST_OPEN_S = 3.0  # FFmpeg reads a second of a stream to open it


class Live:
    """A `Source` that can be read once. Iterating it takes real time."""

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
        self.on_picture: Callable[[Picture], None] = lambda picture: None
        self._settings, self._closed, self._low_delay = settings, False, low_delay
        self._descriptor = live.descriptor(settings.path) if descriptor is None else descriptor
        self._change, self._opened = threading.Condition(), threading.Event()
        self._refusal: FramemendError | None = None
        self._broken: str | None = None  # the failure, once the frames before it are used up
        self._hang_ups, self._starved = HangUps(), False
        self._give_up_at = time.monotonic() + _FIRST_FRAME_S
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

    def __iter__(self) -> Iterator[Picture]:
        backlog, interval_s = self._backlog, 1 / float(self.format.fps)
        started_at = time.monotonic()
        picture, stall = self.first, math.ceil(max(_STALL_S / interval_s, 2))
        repeats = 0  # since the last new frame
        for number in islice(count(), self.expected_frames or None):
            due_at = started_at + number * interval_s
            with self._change:
                needed = backlog.needed(due_at)
                self._change.wait_for(
                    lambda needed=needed: len(backlog) >= needed or backlog.ended,
                    due_at + _PATIENCE * interval_s - time.monotonic(),
                )
                self._starved = not backlog
                if self._closed or (backlog.ended and self._starved):
                    break
                fresh = backlog.take(needed)
                self._change.notify_all()
                stalled = self._starved and repeats >= stall and not self._hang_ups.last()
            if fresh:
                picture, self.frames, repeats = fresh, number + 1, 0
            else:
                repeats += 1
            if stalled:
                self.failure = f"{self.name} stalled: no frame came for {stall * interval_s:.0f} s"
                break
            self.on_picture(picture)
            yield picture
        if self._starved and not self._closed:
            self.failure = self.failure or self._why_it_ended()
        if self._starved and (self.failure or self._hang_ups.last()):
            backlog.counts.repeated -= repeats  # what is kept ends with the last new frame
        self.end()

    def paced(self) -> Iterator[Picture]:
        """Yield the pictures in real time, for a reader that has no clock of its own."""
        started_at = time.monotonic()
        for frames, picture in enumerate(self, start=1):
            yield picture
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
            self._pass_on(self._begin(first))
            if not self._has_hung_up(first):
                return
            # An HTTP server can say that it has finished, and a camera may do so as it restarts.
            finished = first.ended_in_order and self._settings.path.lower().startswith("http")
        self._reconnect()
        if not (finished or self._closed):
            self._broken = f"{self.name} {self._hang_ups.last()}"

    def _begin(self, connection: Connection) -> Iterator[av.VideoFrame]:
        """Settle the format, and return all the connection's frames."""
        settings, packets = self._settings, connection.packets(lambda: not self._closed)
        asked = Fraction(settings.fps).limit_denominator(1001) if settings.fps else None
        self._give_up_at = max(self._give_up_at, time.monotonic() + 2 * pace.LONGEST_WATCH_S)
        self._pace, held = pace.watch(connection, packets, asked)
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

    def _pass_on(self, frames: Iterator[av.VideoFrame]) -> None:
        backlog, video, scaler = self._backlog, self.format, VideoReformatter()
        thins, last_slot = video.fps < 0.95 * self._pace.fps, None
        for number, frame in enumerate(self._normalizer.filtered(frames)):
            stamp_s = float(number / self._pace.fps)
            if self._pace.trusts_timestamps and frame.time is not None:
                stamp_s = frame.time
            if thins and last_slot == (last_slot := math.floor(stamp_s * video.fps + 0.001)):
                continue
            picture = self._normalizer.picture(frame, video.width, video.height, scaler)
            with self._change:
                if self._closed:
                    return
                backlog.add(now := time.monotonic(), stamp_s, picture)
                self._hang_ups.gave_picture(now)
                if not self._opened.is_set():
                    self.first = picture
                    self._opened.set()
                self._change.notify_all()
                self._change.wait_for(lambda: backlog.wants_more or self._closed)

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
                self._pass_on(connection.decoded(packets))

    def _is_awaited(self, _packet: object) -> bool:
        """Whether there is still time for a picture to come. A connection may give packets for
        ever, and no picture."""
        since = self._hang_ups.gone_since
        waited_s = 0 if since is None else time.monotonic() - since
        return waited_s < self._settings.reconnect_s + _STALL_S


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
