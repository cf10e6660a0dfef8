"""One path's link: strict-priority queues and a transmitter."""

import math
from collections import Counter, deque
from collections.abc import Callable
from operator import attrgetter

from .. import traces
from ..common.errors import BadSetting
from ..common.settings.channel import ChannelSettings
from ..common.units import BYTES_PER_KBIT
from ..common.wire.rtp import PRIORITY_KEY, PRIORITY_OTHER, UDP_IP_BYTES
from .competing import CompetingPacket, Flow, flows_of
from .meter import Meter
from .packet import RoutedPacket

# A queue's rank is its packets' priority. But signalling goes ahead of the key frames with which it
# shares priority 1, since it sets the receiver's clock.
_SIGNALLING_RANK = 0
# Competing traffic stops this long after the last real packet. With more, an idle router has more
# to work out when the next comes; with less, a pause in the stream sends TCP back to slow start.
_COMPETES_FOR_S = 10.0
# Of a trace, from one seed's start to the next's. By the golden ratio, any few are spread evenly.
_SEED_STEP = (math.sqrt(5) - 1) / 2

OnSent = Callable[[float, RoutedPacket], None]


def seeds_share(seed: int) -> float:
    """Return how far into a trace this seed starts, as a share from 0 to 1."""
    return (seed - 1) * _SEED_STEP % 1


def _may_be_refused(packet: RoutedPacket) -> bool:
    """Whether a full queue drops this packet: it is not spared, and netem's has not taken it."""
    return packet.impairment is not None and not packet.is_delayed


class Link:
    """Holds the packets that wait for one path's transmitter, and any traffic that competes for
    it. `Router` offers it packets, and has it transmit as time passes.

    A packet that has started to leave is never interrupted, and no longer counts as queued.
    `on_sent` is handed each packet as it starts to leave, with the time at which it will have left.
    A trace starts with the first packet, and capacity that finds nothing waiting is wasted, but
    for what a token bucket saves up.
    """

    def __init__(
        self,
        channel: ChannelSettings,
        on_sent: OnSent,
        meter: Meter | None = None,
        trace_share: float = 0.0,
    ) -> None:
        """Any trace starts `trace_share` of its length beyond `channel.trace_offset_s`."""
        self._trace_share = trace_share
        self._on_sent = on_sent
        self._meter = meter
        self._free_at = -math.inf  # the transmitter
        self._bucket_empty_at = -math.inf  # at a constant rate: when it will be, or last was

        # By rank, and only those that hold something. Each packet is kept with when it came.
        self._queues: dict[int, deque[tuple[float, RoutedPacket]]] = {}
        self._queued_bytes = Counter[int]()
        self._real_waiting = 0  # packets, without the competing ones

        self.trace: traces.Trace | None = None
        self._trace_keys = ()  # that it came from
        self._trace_origin: float | None = None
        self._trace_offset_s = 0.0
        self._trace_used_bytes = 0.0

        self._flows: list[Flow] = []
        self._flow_keys = ()  # that they came from
        self._offered_at = -math.inf  # the last real packet
        self.configure(channel)

    def configure(self, channel: ChannelSettings) -> None:
        """A trace and competing flows carry on, unless their own keys have changed."""
        self._channel = channel
        self._bytes_per_s = (channel.rate_kbps or 0) * BYTES_PER_KBIT
        self._seconds_per_byte = 8 / (channel.rate_kbps * 1000) if channel.rate_kbps else 0.0
        self._bucket_s = channel.bucket_bytes * self._seconds_per_byte
        self._configure_trace(channel)
        self._configure_flows(channel)

    def _configure_trace(self, channel: ChannelSettings) -> None:
        trace = traces.load(channel) if channel.trace else None
        keys = channel.trace, channel.trace_offset_s
        if keys != self._trace_keys:
            self.trace = trace
            self._trace_keys = keys
            self._trace_origin = None
            self._trace_offset_s = channel.trace_offset_s
            if trace:
                self._trace_offset_s += self._trace_share * trace.length_s
            self._trace_used_bytes = -channel.bucket_bytes
        paces = self.trace and self.trace.has_rate and not channel.rate_kbps
        self._paced_by = self.trace if paces else None
        self.is_limited = bool(paces or channel.rate_kbps)
        self.traces_delay = self.trace is not None and self.trace.has_delay

    def _configure_flows(self, channel: ChannelSettings) -> None:
        keys = channel.cross_kbps, channel.tcp_flows
        if keys != self._flow_keys:
            self._flow_keys = keys
            self._flows = []
        self._competes = any(keys)
        if self._competes and not self.is_limited:
            key = "channel.cross_kbps" if channel.cross_kbps else "channel.tcp_flows"
            raise BadSetting(key, "needs a link to compete for; set channel.rate_kbps or a trace")

    def offer(self, now: float, packet: RoutedPacket) -> bool:
        """Queue a packet, or return False if its queue is full. Queue 1 never is."""
        if self._queues or self._flows:
            self.transmit_until(now)
        if self._free_at <= now and not self.is_limited:  # so sending takes no time
            self._free_at = self._bucket_empty_at = now
            self._on_sent(now, packet)
            return True
        if self._competes:
            self._offered_at = now
            if not self._flows:
                self._flows = flows_of(self._channel, now)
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
        """Empties the queues, and returns the real packets."""
        packets = [packet for queue in self._queues.values() for _, packet in queue]
        self._queues = {}
        self._queued_bytes = Counter()
        self._real_waiting = 0
        self._flows = []
        return [packet for packet in packets if not isinstance(packet, CompetingPacket)]

    def depths(self) -> Counter[str]:
        """Packets waiting, by priority."""
        ranks = (rank for rank in self._queues if rank != _SIGNALLING_RANK)
        return Counter({str(rank): len(self._queues[rank]) for rank in ranks})

    @property
    def deadline(self) -> float:
        return self._free_at if self._real_waiting else math.inf

    def trace_time(self, now: float) -> float:
        """The first call starts the trace."""
        if self._trace_origin is None:
            self._trace_origin = now
        return max(now - self._trace_origin, 0) + self._trace_offset_s

    def capacity(self, start: float, end: float) -> float | None:
        """Return the bytes that the link can carry in that time, or None if it has no limit."""
        if (trace := self._paced_by) and self._trace_origin is not None:
            before = trace.bytes_before(self.trace_time(start))
            return trace.bytes_before(self.trace_time(end)) - before
        return self._bytes_per_s * (end - start) or None

    def _enqueue(self, now: float, packet: RoutedPacket) -> bool:
        if self._free_at <= now:
            self._free_at = now
            self._send(now, packet)
            return True
        if not self._channel.priorities:
            rank = PRIORITY_OTHER
        elif packet.message:
            rank = _SIGNALLING_RANK
        else:
            rank = packet.priority
        size = len(packet.datagram) + UDP_IP_BYTES
        competing = isinstance(packet, CompetingPacket)
        queue = self._queues.get(rank)
        if queue is None:
            queue = self._queues[rank] = deque()
        elif rank > PRIORITY_KEY and (competing or _may_be_refused(packet)):
            rate = self._usual_rate(now)
            if self._channel.netem_limit:
                full = len(queue) >= self._channel.netem_limit
            elif self._channel.queue_bytes:
                full = self._queued_bytes[rank] + size > self._channel.queue_bytes
            elif self._channel.queue_ms:
                full = self._queued_bytes[rank] + size > self._channel.queue_ms / 1000 * rate
            else:
                full = len(queue) >= self._channel.queue_packets
            if full:
                if competing:
                    packet.waited_s = self._queued_bytes.total() / rate
                return False
        queue.append((now, packet))
        self._queued_bytes[rank] += size
        if not competing:
            self._real_waiting += 1
        return True

    def _usual_rate(self, now: float) -> float:
        """Return the link's rate in bytes a second, or infinity if it has no limit."""
        if self._paced_by:
            return self._paced_by.usual_rate(self.trace_time(now))
        return self._bytes_per_s or math.inf

    def _send_next(self) -> None:
        rank = min(self._queues)
        queue = self._queues[rank]
        entered_at, packet = queue.popleft()
        if not queue:
            del self._queues[rank]
        self._queued_bytes[rank] -= len(packet.datagram) + UDP_IP_BYTES
        if not isinstance(packet, CompetingPacket):
            self._real_waiting -= 1
        self._send(entered_at, packet)

    def _send(self, entered_at: float, packet: RoutedPacket) -> None:
        size = len(packet.datagram) + UDP_IP_BYTES
        if trace := self._paced_by:
            self._free_at = self._end_by_trace(trace, size)
        else:
            self._free_at = self._end_at_constant_rate(size)
        if self._meter and (trace or self._bytes_per_s):
            competing = isinstance(packet, CompetingPacket)
            self._meter.carried(entered_at, self._free_at, size, competing=competing)
        if type(packet) is CompetingPacket:
            packet.flow.on_sent(self._free_at)
        else:
            self._on_sent(self._free_at, packet)

    def _end_by_trace(self, trace: traces.Trace, size: int) -> float:
        """When a packet that starts now will have left."""
        bucket_bytes = self._channel.bucket_bytes
        gone_by = trace.bytes_before(self.trace_time(self._free_at))
        self._trace_used_bytes = max(self._trace_used_bytes, gone_by - bucket_bytes) + size
        if self._trace_used_bytes <= gone_by:
            return self._free_at
        end_s = trace.time_of(self._trace_used_bytes) - self._trace_offset_s
        return (self._trace_origin or 0) + end_s

    def _end_at_constant_rate(self, size: int) -> float:
        # Every packet comes this way, and `max` takes several times as long as a comparison.
        free_at, empty_at = self._free_at, self._bucket_empty_at
        if (full_since := free_at - self._bucket_s) > empty_at:
            empty_at = full_since
        empty_at = self._bucket_empty_at = empty_at + size * self._seconds_per_byte
        return empty_at if empty_at > free_at else free_at
