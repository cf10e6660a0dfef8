"""When frames are coded: ahead of their time, or each at its capture.

Frames are coded ahead unless the source is live or the sender speaks RTCP. Then the time that
coding takes comes out of the play-out delay.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

from ..interface import Request
from .pacer import Pacer
from .packetizer import PacketizedFrame
from .signalling import Signalling

AHEAD_S = 1.0  # so that a busy moment on the host delays nothing
_MAX_UNCODED_FRAMES = 2  # with more captured frames than this waiting, coding has fallen behind
# A frame is dropped once it has waited this part of the play-out delay for the encoder. The rest
# is left for coding it, the network and a repair.
_TOO_LATE_PART = 3
_TOO_LATE_IF_HELD = 0.6  # of it, with look-ahead: less takes a burst of work for falling behind
_EASING_PART = 3  # of that wait, from which frames are made smaller
_MIN_EASING_FRAMES = 0.5  # a shorter wait is the usual jitter of a thread
_MAX_PENALTY_FRAMES = 2.0  # of bytes; more would coarsen the picture long after the delay is gone


class Release(NamedTuple):
    """A frame whose turn has come."""

    frame: PacketizedFrame
    leaves_from: float
    heartbeat: list[bytes]  # to go before it


class FrameSupply(ABC):
    """Holds coded frames until their turn, and says when to code the next. `Sender` calls it, with
    times from the stream's start."""

    def __init__(self, signalling: Signalling, pacer: Pacer) -> None:
        self.added = 0  # frames, in all
        self.ended = False  # no more will be added
        self._waiting: deque[PacketizedFrame] = deque()
        self._released = 0
        self._signalling = signalling
        self._interval_s = signalling.interval_s
        self._pacer = pacer

    @property
    def is_exhausted(self) -> bool:
        return self.ended and not self._waiting

    @property
    def added_s(self) -> float:
        """The length of the video so far, which is also the time of the next frame to be added."""
        return self.added * self._interval_s

    @property
    def released_s(self) -> float:
        """The time of the next frame to be released."""
        return self._released * self._interval_s

    def add(self, frame: PacketizedFrame) -> None:
        self._waiting.append(frame)
        self.added += 1

    def cut_short(self) -> None:
        self._waiting.clear()
        self.ended = True

    def _take(self) -> PacketizedFrame:
        self._released += 1
        return self._waiting.popleft()

    @property
    @abstractmethod
    def wants_frame(self) -> bool:
        """Whether the next frame is to be coded now."""

    @property
    @abstractmethod
    def falling_behind(self) -> bool:
        """Whether coding fails to keep up."""

    @property
    @abstractmethod
    def awaits_first_capture(self) -> bool: ...

    @property
    @abstractmethod
    def dropping(self) -> bool:
        """Whether the frame that was last asked for is left out, to catch up."""

    @abstractmethod
    def limit_lead(self, ahead_s: float) -> None:
        """Code no further ahead than this."""

    @abstractmethod
    def adjust(self, request: Request, late_s: float) -> Request:
        """Adapt the next frame's request, which is made `late_s` after the frame's own time."""

    @property
    @abstractmethod
    def capture_at(self) -> float:
        """The time at which `capture` is next to be called."""

    @abstractmethod
    def capture(self, at: float, now: float) -> list[bytes]:
        """Note that a frame is captured. Returns any heartbeat."""

    @property
    @abstractmethod
    def release_at(self) -> float:
        """The time at which `release` is next to be called."""

    @abstractmethod
    def release(self, at: float, now: float) -> Release: ...


class CodedAhead(FrameSupply):
    """Keeps some frames in store. Each is released when the one before it has wholly left."""

    def __init__(self, signalling: Signalling, pacer: Pacer) -> None:
        super().__init__(signalling, pacer)
        self._ahead_s = AHEAD_S

    @property
    def wants_frame(self) -> bool:
        return not self.ended and len(self._waiting) * self._interval_s < self._ahead_s

    @property
    def falling_behind(self) -> bool:
        """Whether half of the store is used up."""
        return not self.ended and len(self._waiting) + 1 < self._ahead_s / self._interval_s / 2

    @property
    def awaits_first_capture(self) -> bool:
        return False

    @property
    def dropping(self) -> bool:
        return False

    def limit_lead(self, ahead_s: float) -> None:
        self._ahead_s = min(self._ahead_s, ahead_s)

    def adjust(self, request: Request, late_s: float) -> Request:
        return request

    @property
    def capture_at(self) -> float:
        return math.inf

    def capture(self, at: float, now: float) -> list[bytes]:
        return []

    @property
    def release_at(self) -> float:
        if self._pacer.queue or not self._waiting:
            return math.inf
        return max(self.released_s, self._pacer.free_at)

    def release(self, at: float, now: float) -> Release:
        frame = self._take()
        return Release(frame, at, self._signalling.heartbeat(frame.coded.number))


class CodedAtCapture(FrameSupply):
    """Asks for each frame at its capture time, and releases it as soon as it is coded.

    If coding cannot keep up, the delay must not grow. So, where the receiver allows for skipped
    frames, it first spends fewer bytes, which are quicker to code, send and decode. Then it drops
    frames.
    """

    def __init__(
        self, signalling: Signalling, pacer: Pacer, delay_s: float, *, may_skip: bool
    ) -> None:
        super().__init__(signalling, pacer)
        self._captured = 0  # frames
        self._dropping = False
        self._may_skip = may_skip
        self._too_late_s = max(delay_s / _TOO_LATE_PART, self._interval_s)
        self._eases_from_s = max(
            self._too_late_s / _EASING_PART, _MIN_EASING_FRAMES * self._interval_s
        )
        if signalling.held_s:  # such an encoder works in bursts, and smaller frames come too late
            self._too_late_s = max(delay_s * _TOO_LATE_IF_HELD, self._interval_s)
            self._eases_from_s = math.inf

    @property
    def wants_frame(self) -> bool:
        return not self.ended and self.added < self._captured

    @property
    def falling_behind(self) -> bool:
        uncoded = self._captured - self.added
        return not self.ended and (uncoded > _MAX_UNCODED_FRAMES or self._dropping)

    @property
    def awaits_first_capture(self) -> bool:
        return self._captured == 0 and not self.ended

    @property
    def dropping(self) -> bool:
        return self._dropping

    def limit_lead(self, ahead_s: float) -> None:
        """Do nothing, since no frame is coded ahead."""

    def adjust(self, request: Request, late_s: float) -> Request:
        request = request._replace(backlog_bytes=self._pacer.backlog_bytes)
        if not self._may_skip:
            return request
        self._dropping = late_s > self._too_late_s and request.copies > 0
        if self._dropping:
            request = request._replace(copies=0, behind=True)
        if late_s > self._eases_from_s and request.last:
            # Told that the last frame cost more than it did, rate control makes the next smaller.
            penalty = min(late_s / self._interval_s, _MAX_PENALTY_FRAMES) * request.target_bytes
            last = request.last._replace(charged=request.last.charged + penalty)
            request = request._replace(last=last)
        return request

    @property
    def capture_at(self) -> float:
        return math.inf if self.ended else self._captured * self._interval_s

    def capture(self, at: float, now: float) -> list[bytes]:
        heartbeat = self._signalling.heartbeat(self._captured)
        self._captured += 1
        return heartbeat

    @property
    def release_at(self) -> float:
        return self.released_s if self._waiting else math.inf

    def release(self, at: float, now: float) -> Release:
        return Release(self._take(), now, [])
