"""The messages around the packets: the handshake, a heartbeat each second, and the end.

A stream starts when a receiver answers the handshake. Other programs never answer, so it also
starts after a while in which nobody has refused the handshake either.
"""

import math
from collections.abc import Callable

from ...common.wire import messages
from .counts import SenderCounts
from .links.bond import Bond

HEARTBEAT_S = 1.0  # a receiver that joins late waits this long at most
_HANDSHAKE_EVERY_S = 0.5
_HELD_EVERY_S = 0.02  # while an answered stream waits for another to start with it
_UNANSWERED_S = 2.0  # four handshakes, in case one or two were lost
_PREPARING_S = 60.0  # a receiver that takes longer has died, and another may have its port


class Handshake:
    """Decides when the stream starts. `Sender` hands it the receiver's messages."""

    def __init__(self) -> None:
        self.started_at: float | None = None
        self.answered = False
        self.needs_answer = False  # where an absent receiver may refuse nothing
        self.may_start: Callable[[], bool] = lambda: True  # for streams that start together
        self.deadline = -math.inf
        self._unrefused_since: float | None = None

    def hear(self, now: float, message: messages.Message) -> None:
        if isinstance(message, messages.Nobody):
            self.refused()
        elif isinstance(message, messages.Preparing):
            self.deadline = now + _PREPARING_S
            self._unrefused_since = None
        elif isinstance(message, messages.Ready) and self.started_at is None:
            self.answered = True
            if self.may_start():
                self.started_at = self.deadline = now
            else:
                self.deadline = now + _HELD_EVERY_S

    def refused(self) -> None:
        self._unrefused_since = None

    def poll(self, now: float) -> bool:
        """Whether to send the handshake again; if not, the stream has started. Ask at or after the
        deadline."""
        if self._unrefused_since is None:
            self._unrefused_since = now
        if now - self._unrefused_since >= _UNANSWERED_S and not self.needs_answer:
            self.started_at = now
        self.deadline = now + _HANDSHAKE_EVERY_S
        return self.started_at is None


class Signalling:
    """Makes a session's messages, and sends them through the links."""

    def __init__(self, session: messages.Session, counts: SenderCounts, bond: Bond) -> None:
        self._bond = bond
        self.handshake = Handshake()
        self.ssrcs = session.ssrcs
        self.interval_s = session.interval_s
        self.held_s = session.held_s
        self.is_live = session.live
        self.is_whole_frames = session.codec is not None
        self.first_timely_frame = 0  # those before it are due before the clock has started
        self._session = session
        self._counts = counts
        self._heartbeat_frames = max(1, round(HEARTBEAT_S / self.interval_s))

    def offer(self) -> list[bytes]:
        """Return the handshake's datagrams."""
        return self.send(messages.pack(self._session))

    def heartbeat(self, frame: int) -> list[bytes]:
        """Return the heartbeat, if one is due with this frame. It sets the receiver's clock."""
        is_due = frame % self._heartbeat_frames == 0 or frame == self.first_timely_frame
        if not is_due or (self._session.still and frame > 0):
            return []
        message = messages.pack(self._session.model_copy(update={"frame": frame}))
        return self._bond.send_on_quickest(message, "signalling")

    def end_message(self, times: int) -> bytes:
        """Return the end message with the totals so far, which the caller will `send` so many
        times."""
        copies = times * len(self._bond.links)
        end = messages.End(
            ssrc=self._session.ssrcs[0],
            frames=self._counts.frames,
            packets=self._counts.packets,
            wire_bytes=self._counts.wire_bytes + copies * self._bond.header_bytes,
            copies=copies,
        )
        return messages.pack(end)

    def send(self, message: bytes) -> list[bytes]:
        return self._bond.send_on_all(message, "signalling")
