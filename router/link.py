"""One path's link: strict-priority queues and a transmitter."""

import math
from collections import Counter, deque
from collections.abc import Callable
from operator import attrgetter

from ..common.errors import BadSetting
from ..common.settings.scenario import ChannelSettings
from ..common.wire.rtp import PRIORITY_KEY, PRIORITY_OTHER, UDP_IP_BYTES
from . import traces
from .competing import CompetingPacket, Flow, flows_of
from .meter import Meter
from .packet import RoutedPacket

# Signalling goes ahead of the key frames with which it shares priority 1, since it sets the
# receiver's clock.
_SIGNALLING_LANE = 0
_COMPETES_FOR_S = 10.0  # after the last real packet; an idle router has nothing to work out


class Link:
    """A packet that has started to leave is never interrupted, and no longer counts as queued.

    `on_sent` is handed each packet as it starts to leave, with the time at which it will have left.
    A trace starts with the first packet, and capacity that finds nothing waiting is wasted.
    """

    def __init__(
        self,
        channel: ChannelSettings,
        on_sent: Callable[[float, RoutedPacket], None],
        meter: Meter | None = None,
    ) -> None:
        self._on_sent, self._meter = on_sent, meter
        self._queues: dict[int, deque[tuple[float, RoutedPacket]]] = {}  # with when each came
        self._bytes = Counter[int]()  # in each
        self._waiting = 0  # real packets
        self._free_at = self._offered_at = -math.inf
        self.trace: traces.Trace | None = None
        self._origin: float | None = None  # of the trace
        self._flows: list[Flow] = []
        self._traced, self._competed = (), ()  # the keys that the trace and the flows came from
        self.configure(channel)

    def configure(self, channel: ChannelSettings) -> None:
        self._channel, self._rate = channel, (channel.rate_kbps or 0) * 125
        self._seconds_per_byte = 8 / (channel.rate_kbps * 1000) if channel.rate_kbps else 0.0
        trace = traces.load(channel) if channel.trace else None
        if (traced := (channel.trace, channel.trace_offset_s)) != self._traced:
            self.trace, self._traced, self._origin, self._used = trace, traced, None, 0.0
        self._paced_by = self.trace if self.trace and self.trace.has_rate else None
        if (competed := (channel.cross_kbps, channel.tcp_flows)) != self._competed:
            self._competed, self._flows = competed, []
        self._competes = any(competed)
        if self._competes and not (self._rate or self._paced_by):
            key = "channel.cross_kbps" if channel.cross_kbps else "channel.tcp_flows"
            raise BadSetting(key, "needs a link to compete for; set channel.rate_kbps or a trace")

    def offer(self, now: float, packet: RoutedPacket) -> bool:
        """False means that its queue is full. Queue 1 never is."""
        if self._queues or self._flows:
            self.transmit_until(now)
        if self._competes:
            self._flows, self._offered_at = self._flows or flows_of(self._channel, now), now
        return self._enqueue(now, packet)

    def transmit_until(self, now: float) -> None:
        while flows := self._flows:
            flow = min(flows, key=attrgetter("next_at"))
            if self._queues and self._free_at <= min(flow.next_at, now):
                self._send_next()
            elif flow.next_at > now:
                return
            elif flow.next_at > self._offered_at + _COMPETES_FOR_S:
                self._flows = []
            else:
                flow.act(flow.next_at, self._enqueue)
        while self._queues and self._free_at <= now:
            self._send_next()

    def take_all(self) -> list[RoutedPacket]:
        queues, self._queues, self._bytes, self._waiting = self._queues, {}, Counter(), 0
        self._flows = []
        packets = (packet for queue in queues.values() for _, packet in queue)
        return [packet for packet in packets if not isinstance(packet, CompetingPacket)]

    def depths(self) -> Counter[str]:
        return Counter({str(lane): len(queue) for lane, queue in self._queues.items() if lane})

    @property
    def deadline(self) -> float:
        return self._free_at if self._waiting else math.inf

    def trace_time(self, now: float) -> float:
        self._origin = now if self._origin is None else self._origin
        return max(now - self._origin, 0) + self._channel.trace_offset_s

    def capacity(self, start: float, end: float) -> float | None:
        """In bytes, if it has a limit."""
        if (trace := self._paced_by) and self._origin is not None:
            before, after = (trace.bytes_before(self.trace_time(at)) for at in (start, end))
            return after - before
        return self._rate * (end - start) or None

    def _enqueue(self, now: float, packet: RoutedPacket) -> bool:
        if self._free_at <= now:
            self._free_at = now
            self._send(now, packet)
            return True
        channel, size = self._channel, len(packet.datagram) + UDP_IP_BYTES
        lane = _SIGNALLING_LANE if packet.message else packet.priority
        lane = lane if channel.priorities else PRIORITY_OTHER
        competing = isinstance(packet, CompetingPacket)
        if lane > PRIORITY_KEY and (packet.impairment or competing) and lane in self._queues:
            rate = self._paced_by.usual_rate(self.trace_time(now)) if self._paced_by else self._rate
            if (
                self._bytes[lane] + size > channel.queue_ms / 1000 * (rate or math.inf)
                if channel.queue_ms
                else len(self._queues[lane]) >= channel.queue_packets
            ):
                if competing:
                    packet.waited_s = self._bytes.total() / (rate or math.inf)
                return False
        self._queues.setdefault(lane, deque()).append((now, packet))
        self._bytes[lane] += size
        self._waiting += not competing
        return True

    def _send_next(self) -> None:
        lane = min(self._queues)
        entered_at, packet = self._queues[lane].popleft()
        if not self._queues[lane]:
            del self._queues[lane]
        self._bytes[lane] -= len(packet.datagram) + UDP_IP_BYTES
        self._waiting -= not isinstance(packet, CompetingPacket)
        self._send(entered_at, packet)

    def _send(self, entered_at: float, packet: RoutedPacket) -> None:
        size = len(packet.datagram) + UDP_IP_BYTES
        if trace := self._paced_by:
            start_s = self.trace_time(self._free_at)
            self._used = max(self._used, trace.bytes_before(start_s)) + size
            end_s = trace.time_of(self._used) - self._channel.trace_offset_s
            self._free_at = (self._origin or 0) + end_s
        else:
            self._free_at += size * self._seconds_per_byte
        if self._meter and (trace or self._rate):
            competing = isinstance(packet, CompetingPacket)
            self._meter.carried(entered_at, self._free_at, size, competing=competing)
        if type(packet) is CompetingPacket:
            packet.flow.on_sent(self._free_at)
        else:
            self._on_sent(self._free_at, packet)
