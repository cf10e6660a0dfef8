"""When each packet leaves: a frame's are spread out, and none leaves faster than the peak rate."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple, Self

from ...common.wire import rtp
from .packetizer import PacketizedFrame

# In real time, a timer that fires this late costs none of the peak rate. Packets that are later
# still must not make up for it in a burst.
REAL_TIME_CATCH_UP_S = 0.002


@dataclass
class SentFrame:
    """A frame's row in the sender's log. Its counts are of what really left."""

    frame: int
    key: bool
    marked: bool
    qp: int | None
    packets: int = 0
    wire_bytes: int = 0
    parity_bytes: int = 0
    skipped: bool = False
    target_kbps: float | None = None  # of a congestion controller

    @classmethod
    def of(cls, frame: PacketizedFrame, target_kbps: float | None) -> Self:
        coded = frame.coded
        return cls(
            frame=coded.picture,
            key=coded.role.key,
            marked=coded.role.marked,
            qp=coded.qp,
            skipped=coded.repeats or not frame.datagrams,
            target_kbps=target_kbps,
        )


class Paced(NamedTuple):
    """A packet that waits to leave."""

    at: float  # at the earliest
    datagram: bytes
    size: int  # on the wire
    packet: rtp.Packet
    of: SentFrame
    last: bool  # of that frame

    @property
    def kind(self) -> str:
        """What `SenderCounts` files it under."""
        return "fec" if self.packet.kind == rtp.FEC else "media"


class Smoothing(NamedTuple):
    """Gives a large frame longer to leave. With B-frames, one may have the bytes of ten."""

    rate: float  # in bytes a second
    longest_s: float


class Pacer:
    """Holds the packets of released frames, and spreads each frame's evenly. `Sender` takes them
    at `deadline`. Copies do not wait here, but they `spend` the same peak rate."""

    def __init__(self, spread_s: float, peak_kbps: float | None, catch_up_s: float) -> None:
        """A packet that leaves up to `catch_up_s` late counts as having left on time."""
        self.queue: deque[Paced] = deque()
        self.log: list[SentFrame] = []  # frames with no packet left here
        self.rate = math.inf  # a congestion controller's, in bytes a second
        self.free_at = -math.inf  # when the peak rate lets the next packet leave
        self.held_until = -math.inf  # by a policy that takes the path to be down
        self._spread_s = spread_s
        self._smoothing = Smoothing(rate=math.inf, longest_s=0)
        self._catch_up_s = catch_up_s
        self._seconds_per_byte = 8 / 1000 / peak_kbps if peak_kbps else 0.0
        self._left_at = -math.inf  # the last packet

    def smooth(self, smoothing: Smoothing) -> None:
        self._smoothing = smoothing

    def add(self, start: float, frame: PacketizedFrame, record: SentFrame) -> None:
        if not frame.datagrams:
            self.log.append(record)
            return
        sizes = [rtp.wire_bytes(datagram) for datagram in frame.datagrams]
        rate, longest_s = self._smoothing
        spread_s = max(self._spread_s, min(sum(sizes) / rate, longest_s))
        for index, offset_s in enumerate(self._offsets_s(sizes, spread_s)):
            last = index == len(sizes) - 1
            datagram, packet = frame.datagrams[index], frame.packets[index]
            self.queue.append(Paced(start + offset_s, datagram, sizes[index], packet, record, last))

    def _offsets_s(self, sizes: list[int], spread_s: float) -> list[float]:
        return [spread_s * index / len(sizes) for index in range(len(sizes))]

    @property
    def deadline(self) -> float:
        """The time at which the first packet in the queue may leave, unless it is held."""
        return max(self.queue[0].at, self.free_at) if self.queue else math.inf

    def free_for(self, size: int) -> float:
        """Return when the peak rate and `rate` let a packet of this size leave."""
        return max(self.free_at, self._left_at + size / self.rate)

    @property
    def backlog_bytes(self) -> int:
        return sum(paced.size for paced in self.queue)

    def take(self, at: float, now: float) -> Paced:
        """Remove and count the first packet in the queue, which was due at `at` and leaves
        `now`."""
        paced = self.queue.popleft()
        self.spend(at, now, paced.datagram)
        record = paced.of
        record.packets += 1
        record.wire_bytes += paced.size
        if paced.packet.kind == rtp.FEC:
            record.parity_bytes += paced.size
        if paced.last:
            self.log.append(record)
        return paced

    def spend(self, at: float, now: float, datagram: bytes) -> None:
        """Charge the peak rate for a datagram that was due at `at`, and leaves `now`."""
        self._left_at = max(at, now - self._catch_up_s)
        self.free_at = self._left_at + rtp.wire_bytes(datagram) * self._seconds_per_byte

    def discard(self, before: float) -> int:
        """Give up the packets that were due before then. Returns their wire bytes."""
        discarded = 0
        while self.queue and self.queue[0].at < before:
            paced = self.queue.popleft()
            discarded += paced.size
            if paced.last:
                self.log.append(paced.of)
        return discarded


class PacerBySize(Pacer):
    """The pacer under congestion control. The wait before a packet goes by its own size, as on a
    link. A receiver then sees the same gaps, unless a link on the way is slower."""

    def _offsets_s(self, sizes: list[int], spread_s: float) -> list[float]:
        total = sum(sizes)
        return [spread_s * (so_far - sizes[0]) / total for so_far in accumulate(sizes)]

    @property
    def deadline(self) -> float:
        if not self.queue:
            return math.inf
        return max(self.queue[0].at, self.free_for(self.queue[0].size))
