"""The sender's transport half, without I/O: the handshake, then packets paced against the clock.

The stream starts when a receiver answers the handshake. Other programs never answer, so it also
starts after a while in which nobody has refused the handshake either.
"""

import math
import os
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from ...common.errors import Malformed
from ...common.wire import messages, rtp
from ..interface import CodedFrame, Request
from .feedback import Control, Steering
from .packetizer import PacketizedFrame, Packetizer

HEARTBEAT_S = 1.0
_HANDSHAKE_EVERY_S = 0.5
_UNANSWERED_S = 2.0
_PREPARING_S = 60.0  # a receiver that takes longer has died, and another may have its port
_AHEAD_S = 1.0  # coded in advance, so that a busy moment on the host delays nothing
_LISTENING_AHEAD_S = 0.18  # less, where reports are to change what is coded
_END_GAP_S = 0.01


class SentFrame(NamedTuple):
    frame: int
    key: bool
    marked: bool
    qp: int | None
    packets: int
    wire_bytes: int
    parity_bytes: int


@dataclass
class SenderCounts:
    frames: int = 0
    packets: int = 0
    wire_bytes: int = 0
    worst_lag_ms: float = 0.0  # how far behind its schedule a packet left


class Sender:
    """A driver hands it the time, datagrams and coded frames, and sends what `poll` returns."""

    def __init__(
        self,
        session: messages.Session,
        packetizer: Packetizer,
        *,
        spread_s: float,
        peak_kbps: float | None,
        target_bytes: float,
        control: Control | None,
    ) -> None:
        self.counts = SenderCounts()
        self.log: list[SentFrame] = []  # frames that have left, for the driver to take
        self.started_at: float | None = None
        self.answered = False
        self.needs_answer = False  # where an absent receiver may refuse nothing
        self._session = session.model_copy(
            update={"nonce": os.urandom(4), "ssrcs": packetizer.ssrcs}
        )
        self._packetizer, self._target_bytes, self._control = packetizer, target_bytes, control
        self._interval_s = session.fps[1] / session.fps[0]
        self._spread_s = self._interval_s if session.still else spread_s
        self._seconds_per_byte = 8 / 1000 / peak_kbps if peak_kbps else 0.0
        self._free_at = 0.0  # when the peak rate lets the next packet leave
        self.listens = control is not None
        self.ahead_s = _LISTENING_AHEAD_S if control else _AHEAD_S
        self._heartbeat_frames = max(1, round(HEARTBEAT_S / self._interval_s))
        self._handshake_at = -math.inf
        self._unrefused_since: float | None = None
        self._frames: deque[PacketizedFrame] = deque()
        self._last: PacketizedFrame | None = None
        self._source_ended = False
        self._end_planned = False
        self._planned: deque[tuple[float, bytes]] = deque()  # seconds from the start

    @property
    def wants_frame(self) -> bool:
        return not self._source_ended and len(self._frames) * self._interval_s < self.ahead_s

    @property
    def falling_behind(self) -> bool:
        """Half of the frames that were coded in advance are used up."""
        return (
            not self._source_ended and len(self._frames) + 1 < self.ahead_s / self._interval_s / 2
        )

    def request(self) -> Request:
        """What the next frame is to be. Ask once for each, after adding the one before."""
        last, fec, steering = self._last, self._packetizer.fec, Steering()
        if self._control:
            steering = self._control.steer(last.coded.number + 1 if last else 0, last)
        if fec and steering.fec:
            fec.share, self._packetizer.packet_bytes = steering.fec
        overhead = fec.overhead() if fec else {}
        return Request(self._target_bytes, overhead, last and last.cost, *steering[:2])

    def add_frame(self, coded: CodedFrame | None) -> PacketizedFrame | None:
        """None ends the stream."""
        if coded is None or self._source_ended:
            self._source_ended = True
            return None
        self._last = self._packetizer.packetize(coded)
        self._frames.append(self._last)
        return self._last

    def cut_short(self) -> None:
        """End the stream after the frame that is leaving."""
        self._frames.clear()
        self._source_ended = True

    def receive(self, now: float, datagram: bytes) -> None:
        try:
            message = messages.parse(datagram)
        except Malformed:
            return
        if isinstance(message, messages.Nobody):
            self.refused()
        elif isinstance(message, messages.Preparing):
            self._handshake_at, self._unrefused_since = now + _PREPARING_S, None
        elif isinstance(message, messages.Feedback) and self._control:
            self._control.reports.hear(message)
        elif isinstance(message, messages.Ready) and self.started_at is None:
            self.started_at, self.answered = now, True

    def refused(self) -> None:
        self._unrefused_since = None

    def poll(self, now: float) -> list[bytes]:
        """The datagrams to send now."""
        if self.started_at is None:
            return self._handshake(now)
        due = []
        while (at := self.deadline) <= now and not self.done:
            if not self._planned:
                self._plan()
                continue  # a frame that is left out has no packets
            due.append(self._count(self._planned.popleft()[1]))
            self.counts.worst_lag_ms = max(self.counts.worst_lag_ms, (now - at) * 1000)
        return due

    @property
    def deadline(self) -> float:
        if self.started_at is None:
            return math.inf if self.wants_frame else self._handshake_at
        if self._planned:
            return self.started_at + self._planned[0][0]
        if self._frames or (self._source_ended and not self._end_planned):
            return self.started_at + self.counts.frames * self._interval_s
        return math.inf

    @property
    def done(self) -> bool:
        return self._end_planned and not self._planned

    def _handshake(self, now: float) -> list[bytes]:
        if now < self.deadline:
            return []
        if self._unrefused_since is None:
            self._unrefused_since = now
        if now - self._unrefused_since >= _UNANSWERED_S and not self.needs_answer:
            self.started_at = now
            return self.poll(now)
        self._handshake_at = now + _HANDSHAKE_EVERY_S
        return [self._count(messages.pack(self._session))]

    def _plan(self) -> None:
        """Give the next frame's packets their times, or else the end messages."""
        counts = self.counts
        start = max(counts.frames * self._interval_s, self._free_at)
        if not self._frames:
            end = messages.End(
                ssrc=self._session.ssrcs[0],
                frames=counts.frames,
                packets=counts.packets,
                wire_bytes=counts.wire_bytes,
            )
            for copy in range(messages.END_COPIES):
                self._planned.append((start + copy * _END_GAP_S, messages.pack(end)))
            self._end_planned = True
            return
        frame = self._frames.popleft()
        coded, cost = frame.coded, frame.cost
        if coded.number % self._heartbeat_frames == 0:
            heartbeat = self._session.model_copy(update={"frame": coded.number})
            self._planned.append((start, messages.pack(heartbeat)))
        packets = len(frame.datagrams)
        for index, datagram in enumerate(frame.datagrams):
            at = max(start + self._spread_s * index / packets, self._free_at)
            self._free_at = at + rtp.wire_bytes(datagram) * self._seconds_per_byte
            self._planned.append((at, datagram))
        counts.frames += 1
        about = coded.number, coded.role.key, coded.role.marked, coded.qp
        self.log.append(SentFrame(*about, packets, cost.sent, cost.sent - cost.media))

    def _count(self, datagram: bytes) -> bytes:
        self.counts.packets += 1
        self.counts.wire_bytes += rtp.wire_bytes(datagram)
        return datagram
