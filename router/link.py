"""One path's link: strict-priority queues, a transmitter and a delay line."""

import math
from collections import Counter, deque
from collections.abc import Iterator

from ..common.settings import ChannelSettings
from ..common.wire.rtp import PRIORITY_KEY, wire_bytes
from .classify import Parcel

_MEMORY_CAP_BYTES = 256 << 20  # on all that a link holds: the only limit that queue 1 has
# Signalling goes ahead of the key frames with which it shares priority 1, since it sets the
# receiver's clock.
_SIGNALLING_LANE = 0


class Link:
    """A packet that has started to leave is never interrupted, and no longer counts as queued."""

    def __init__(self, channel: ChannelSettings) -> None:
        self.configure(channel)
        self._queues: dict[int, deque[Parcel]] = {}
        self._free_at = -math.inf
        self._in_flight: deque[tuple[float, Parcel]] = deque()
        self._held_bytes = 0

    def configure(self, channel: ChannelSettings) -> None:
        self._seconds_per_byte = 8 / (channel.rate_kbps * 1000) if channel.rate_kbps else 0.0
        self._delay_s = channel.delay_ms / 1000
        self._queue_packets = channel.queue_packets

    def offer(self, now: float, parcel: Parcel) -> bool:
        """Queue a packet. False means that there was no room."""
        self._transmit_until(now)
        lane = _SIGNALLING_LANE if parcel.message else parcel.priority
        limited = lane > PRIORITY_KEY and parcel.impairment is not None
        if self._held_bytes > _MEMORY_CAP_BYTES or (
            limited and len(self._queues.get(lane, ())) >= self._queue_packets
        ):
            return False
        self._held_bytes += wire_bytes(parcel.datagram)
        self._queues.setdefault(lane, deque()).append(parcel)
        self._free_at = max(self._free_at, now)
        self._transmit_until(now)
        return True

    def arrivals(self, now: float) -> Iterator[Parcel]:
        """The packets that have reached the far end by now."""
        self._transmit_until(now)
        while self._in_flight and self._in_flight[0][0] <= now:
            parcel = self._in_flight.popleft()[1]
            self._held_bytes -= wire_bytes(parcel.datagram)
            yield parcel

    def depths(self) -> Counter[str]:
        return Counter({str(lane): len(queue) for lane, queue in self._queues.items() if lane})

    @property
    def deadline(self) -> float:
        if self._in_flight:
            return self._in_flight[0][0]
        return self._free_at if self._queues else math.inf

    def _transmit_until(self, now: float) -> None:
        while self._queues and self._free_at <= now:
            lane = min(self._queues)
            parcel = self._queues[lane].popleft()
            if not self._queues[lane]:
                del self._queues[lane]
            self._free_at += wire_bytes(parcel.datagram) * self._seconds_per_byte
            self._in_flight.append((self._free_at + self._delay_s, parcel))
