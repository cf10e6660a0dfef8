"""How a stream ends, once its last packet has left."""

from typing import Protocol

from ...common.wire import messages
from .parts import Parts
from .reports import SenderReports
from .signalling import Signalling

_REPEAT_GAP_S = 0.01  # between copies of the end message, so that one short burst misses some
_LINGER_GAP_S = 0.1  # between those of a sender that stays; they cost bytes for longer
_LINGER_S = 0.5  # after the last frame is due, for a goodbye that may have been lost


class Ending(Protocol):
    """Sends a stream's end messages. `Sender` calls it when it has nothing else to send, until it
    is `done`."""

    done: bool = False
    next_at: float | None = None  # of the next end message; None before the first

    def send(self, at: float, now: float) -> list[bytes]:
        """Return the datagrams that were due at `at`."""
        ...


class RepeatedEnd(Ending):
    """The ending of a one-way stream: with no answer to wait for, the message goes a few times."""

    def __init__(self, signalling: Signalling) -> None:
        self._signalling = signalling
        self._unsent: list[bytes] = []

    def send(self, at: float, now: float) -> list[bytes]:
        if self.next_at is None:
            self._unsent = [self._signalling.end_message(messages.END_COPIES)] * messages.END_COPIES
        datagrams = self._signalling.send(self._unsent.pop())
        self.next_at = at + _REPEAT_GAP_S
        self.done = not self._unsent
        return datagrams


class LingeringEnd(Ending):
    """The ending in which the sender stays to retransmit, until the receiver says goodbye or can
    need nothing more."""

    def __init__(self, parts: Parts, reports: SenderReports, delay_s: float) -> None:
        self._signalling = parts.signalling
        self._counts = parts.counts
        self._bond = parts.bond
        self._reports = reports
        self._linger_s = delay_s + _LINGER_S

    def send(self, at: float, now: float) -> list[bytes]:
        datagrams = self._signalling.send(self._signalling.end_message(times=1))
        self.next_at = now + _LINGER_GAP_S
        stream_s = self._counts.frames * self._signalling.interval_s
        self.done = self.next_at > stream_s + self._linger_s + self._reports.round_trip.seconds
        if self.done and not self._signalling.handshake.answered:
            # A third party cannot read the end message, but it knows RTCP's goodbye.
            datagrams += self._bond.send_on_all(self._reports.goodbye(now), "rtcp")
        return datagrams

    def on_goodbye(self) -> None:
        """Finish on the receiver's goodbye, unless that comes before the stream's end."""
        if self.next_at is not None:
            self.done = True
