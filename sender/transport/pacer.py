"""When each packet leaves: a frame's are spread out, and none leaves faster than the peak rate."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from ...common.wire import rtp
from .packetizer import PacketizedFrame

_CATCH_UP_S = 0.002  # a timer that fires this late costs none of the peak rate


@dataclass
class SentFrame:
    """Its counts are of what really left."""

    frame: int
    key: bool
    marked: bool
    qp: int | None
    packets: int = 0
    wire_bytes: int = 0
    parity_bytes: int = 0


class Paced(NamedTuple):
    at: float  # at the earliest
    datagram: bytes
    packet: rtp.Packet
    of: SentFrame
    last: bool


class Pacer:
    def __init__(self, spread_s: float, peak_kbps: float | None, *, causal: bool) -> None:
        self.queue: deque[Paced] = deque()
        self.free_at = -math.inf  # when the peak rate lets the next packet leave
        self._spread_s, self._causal = spread_s, causal
        self._seconds_per_byte = 8 / 1000 / peak_kbps if peak_kbps else 0.0

    def add(self, start: float, frame: PacketizedFrame, record: SentFrame) -> None:
        count = len(frame.datagrams)
        for index, pair in enumerate(zip(frame.datagrams, frame.packets, strict=True)):
            at = start + self._spread_s * index / count
            self.queue.append(Paced(at, *pair, record, index == count - 1))

    @property
    def deadline(self) -> float:
        return max(self.queue[0].at, self.free_at) if self.queue else math.inf

    @property
    def backlog_bytes(self) -> int:
        return sum(rtp.wire_bytes(each.datagram) for each in self.queue)

    def spend(self, at: float, now: float, datagram: bytes) -> None:
        """This datagram was due at `at`, and leaves `now`."""
        at = max(at, now - _CATCH_UP_S) if self._causal else at
        self.free_at = at + rtp.wire_bytes(datagram) * self._seconds_per_byte
