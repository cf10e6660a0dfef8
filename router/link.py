"""One path's link: strict-priority queues and a transmitter."""

import math
from collections import Counter, deque
from collections.abc import Callable
from pathlib import Path

from ..common.settings.scenario import ChannelSettings
from ..common.wire.rtp import PRIORITY_KEY, UDP_IP_BYTES
from .packet import RoutedPacket
from .trace import TraceLink, read_trace

# Signalling goes ahead of the key frames with which it shares priority 1, since it sets the
# receiver's clock.
_SIGNALLING_LANE = 0


class Link:
    """A packet that has started to leave is never interrupted, and no longer counts as queued.

    `on_sent` is handed each packet as it starts to leave, with the time at which it will have left.
    """

    def __init__(
        self, channel: ChannelSettings, on_sent: Callable[[float, RoutedPacket], None]
    ) -> None:
        self._on_sent = on_sent
        self._queues: dict[int, deque[RoutedPacket]] = {}
        self._free_at = -math.inf
        self._trace_file = self._trace = None
        self.configure(channel)

    def configure(self, channel: ChannelSettings) -> None:
        self._seconds_per_byte = 8 / (channel.rate_kbps * 1000) if channel.rate_kbps else 0.0
        self._queue_packets = channel.queue_packets
        if channel.trace != self._trace_file:
            self._trace_file = channel.trace
            self._trace = TraceLink(read_trace(Path(channel.trace))) if channel.trace else None

    def offer(self, now: float, packet: RoutedPacket) -> bool:
        """False means that its queue is full. Queue 1 never is."""
        if self._queues:
            self.transmit_until(now)
        if self._free_at <= now:
            self._free_at = now
            self._send(packet)
            return True
        lane = _SIGNALLING_LANE if packet.message else packet.priority
        queue = self._queues.setdefault(lane, deque())
        if lane > PRIORITY_KEY and packet.impairment and len(queue) >= self._queue_packets:
            return False
        queue.append(packet)
        return True

    def transmit_until(self, now: float) -> None:
        queues = self._queues
        while queues and self._free_at <= now:
            lane = min(queues)
            self._send(queues[lane].popleft())
            if not queues[lane]:
                del queues[lane]

    def take_all(self) -> list[RoutedPacket]:
        queues, self._queues = self._queues, {}
        return [packet for queue in queues.values() for packet in queue]

    def depths(self) -> Counter[str]:
        return Counter({str(lane): len(queue) for lane, queue in self._queues.items() if lane})

    @property
    def deadline(self) -> float:
        return self._free_at if self._queues else math.inf

    def _send(self, packet: RoutedPacket) -> None:
        size = len(packet.datagram) + UDP_IP_BYTES
        if self._trace:
            self._free_at = self._trace.finish(self._free_at, size)
        else:
            self._free_at += size * self._seconds_per_byte
        self._on_sent(self._free_at, packet)
