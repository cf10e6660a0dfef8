"""When each packet leaves: a frame's are spread out, and none leaves faster than the peak rate."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import accumulate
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
    skipped: bool = False
    target_kbps: float | None = None  # of a congestion controller


class Paced(NamedTuple):
    at: float  # at the earliest
    datagram: bytes
    packet: rtp.Packet
    of: SentFrame
    last: bool


class Pacer:
    def __init__(
        self, spread_s: float, peak_kbps: float | None, *, causal: bool, by_size: bool = False
    ) -> None:
        """`by_size`, the wait before a packet goes by its own size, as on a link. A receiver then
        sees the same gaps, unless a link on the way is slower."""
        self.rate = math.inf  # a congestion controller's, in bytes a second
        self._by_size, self._left_at = by_size, -math.inf
        self.queue: deque[Paced] = deque()
        self.free_at = -math.inf  # when the peak rate lets the next packet leave
        self._spread_s, self._causal = spread_s, causal
        self._seconds_per_byte = 8 / 1000 / peak_kbps if peak_kbps else 0.0

    def add(self, start: float, frame: PacketizedFrame, record: SentFrame) -> None:
        count, sizes = len(frame.datagrams), [*accumulate(map(rtp.wire_bytes, frame.datagrams))]
        for index, pair in enumerate(zip(frame.datagrams, frame.packets, strict=True)):
            at = start + self._spread_s * index / count
            if self._by_size:
                at = start + self._spread_s * (sizes[index] - sizes[0]) / sizes[-1]
            self.queue.append(Paced(at, *pair, record, index == count - 1))

    @property
    def deadline(self) -> float:
        if not self.queue:
            return math.inf
        at, datagram, *_ = self.queue[0]
        return max(at, self.free_for(rtp.wire_bytes(datagram)) if self._by_size else self.free_at)

    def free_for(self, size: float) -> float:
        return size if size == math.inf else max(self.free_at, self._left_at + size / self.rate)

    @property
    def backlog_bytes(self) -> int:
        return sum(rtp.wire_bytes(each.datagram) for each in self.queue)

    def spend(self, at: float, now: float, datagram: bytes) -> None:
        """This datagram was due at `at`, and leaves `now`."""
        at = max(at, now - _CATCH_UP_S) if self._causal else at
        self._left_at = at
        self.free_at = at + rtp.wire_bytes(datagram) * self._seconds_per_byte
