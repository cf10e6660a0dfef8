"""The router, without I/O: the wired model of Adsumilli et al. 2005, section IV-A.

    check the address -> sort by priority -> serve at the link rate -> delay -> drop at random

A packet's drop decision is drawn as it comes in, and carried out once it has used the link. So the
losses depend on the order of the packets and not on their timing, and a recording of them replays
exactly. Outages go by the time of its coming instead, counted from the stream's first packet.
One Router serves one direction; replies get another.
"""

import heapq
import math
from collections import Counter, deque
from contextlib import suppress
from copy import copy
from itertools import count

from ..common.errors import BadSetting
from ..common.patterns import Pattern
from ..common.settings.layers import adopt, channel_timeline, given, resolve
from ..common.settings.scenario import ChannelSettings, Scenario
from ..common.udp import Address
from ..common.wire import messages, rtcp
from ..common.wire.rtp import UDP_IP_BYTES
from .classify import classify
from .counts import Cause, RouterCounts
from .impairment import Impairment
from .link import Link
from .meter import Meter
from .packet import RoutedPacket
from .path import Path
from .route import Route

_MEMORY_CAP_BYTES = 256 << 20  # on all that a router holds: the only limit that queue 1 has
_OWNED_S = 2.0  # of silence, after which another sender's stream takes its place
_DEAD_S = 15.0
_PACKET_BYTES = 400  # what Python adds to each datagram


class Router:
    def __init__(
        self,
        scenario: Scenario,
        route: Route | None = None,
        *,
        beside: "Router | None" = None,
        record: bool = False,
        meter: Meter | None = None,
    ) -> None:
        """`beside` the router of the way there, it is the way back, and takes `[reply]`. With
        `record`, it keeps its outages and its decision on every packet that was at risk."""
        table, self._there = "reply" if beside else "channel", beside
        self._own_delay = (
            not beside or "reply.delay_ms" in given(scenario) or scenario.reply.timeline
        )
        channel = self._channel = getattr(scenario, table)
        self.counts = RouterCounts()
        self.route = route
        self.ended = False  # one of our streams has said so
        self.opaque = False  # nothing is taken for one of our packets, whatever it holds
        self.spared_until = -math.inf
        self._record, self.meter = record, meter
        self._delay_s = channel.delay_ms / 1000
        self._seed = f"{scenario.seed}" if table == "channel" else f"{scenario.seed} {table}"
        self._paths = [
            Path(each, Link(channel, self._carry, meter), record, f"{self._seed} path {number}")
            for number, each in enumerate(self._impair(channel, ""))
        ]
        self._there_path = (beside or self)._paths[0]  # whose trace gives replies their delay
        self._timeline = deque(
            (at_s, changed, self._impair(changed, f" change {number}"))
            for number, (at_s, changed) in enumerate(channel_timeline(scenario, table))
        )
        for _, changed, _ in self._timeline:
            Link(changed, lambda *_: None)  # so that a bad trace is refused now
        self._changes = 0
        # Beside one of our streams, other traffic draws its own losses and moves none of ours.
        self._for_others = Impairment(channel, f"{self._seed} others", 0)
        self._started_at: float | None = None  # the stream, or else any traffic
        self._handshake_at = math.inf
        self._admitted: Address | None = None  # the last source that was
        self._owner: Address | None = None
        self._owned_until = -math.inf
        self._frame_s, self._grid = 0.0, (0, 0)  # from the last session message
        self._told: object = None  # what the grid was worked out from
        self._in_flight: list[tuple[float, int, RoutedPacket]] = []  # a heap
        self._order = count()
        self._held_bytes = 0

    def receive(
        self, now: float, datagram: bytes, client: Address | None = None, dscp: int = 0
    ) -> None:
        counts, channel, size = self.counts, self._channel, len(datagram)
        counts.received += 1
        counts.wire_bytes += size + UDP_IP_BYTES
        packet = classify(datagram, client, channel.classify, dscp, self.opaque)
        if client != self._admitted:
            if client and self.route and not self.route.admits(client, packet.message is not None):
                return self._drop("address", packet)
            self._admitted = client
        if self._held_bytes > _MEMORY_CAP_BYTES:
            return self._drop("queue", packet)
        self._held_bytes += size + _PACKET_BYTES
        ours = packet.frame is not None
        if packet.message:
            self._hear(now, packet.message, client)
            if _is_handshake(packet.message):  # the stream, and so the link's clock, has not begun
                if channel.drop_signalling and self._loses_handshake(now, packet):
                    return self._discard("loss", packet)
                return self._arrive(now, packet)
        elif client == self._owner:
            self._owned_until, ours = now + _OWNED_S, ours or rtcp.is_rtcp(datagram)
        elif self._frame_s:
            packet.frame, ours = None, False  # whatever its extension says, it is not this stream's
        if self._started_at is None:
            self._started_at = now
        if self.meter and (self._frame_s or self.opaque):
            self._measure(now, self.meter).offered(now, size + UDP_IP_BYTES)
        if self._timeline:
            self._follow_timeline(now, packet, ours)
        if self._there and not self._own_delay:
            self._delay_s = self._there._delay_s

        path, frame = self._paths[packet.path % len(self._paths)], packet.frame
        spared = now < self.spared_until if frame is None else frame < channel.spare_frames
        by_packet = False
        if not (spared or (packet.message and not channel.drop_signalling)):
            other = self._frame_s and not (ours or packet.message)
            impairment = packet.impairment = self._for_others if other else path.impairment
            packet.grid = self._grid
            by_packet = impairment.is_lost(packet) or now < path.dark_until
            by_packet |= path.link.trace is not None and path.trace_loses(now)
            packet.lost = self._is_down(now, path) or by_packet
            if impairment.checks and not packet.lost:
                by_packet = packet.fails_checksum = impairment.fails_checksum(packet)
        if channel.loss_first and packet.lost:
            queued = True
            self._carry(now, packet)
        else:
            queued = path.link.offer(now, packet)
        if channel.loss_first and packet.impairment and not packet.lost:
            self._duplicate(now, packet, path)
        if self._record and packet.impairment is path.impairment:
            path.drops.append(by_packet or not queued)
        if not queued:
            self._discard("queue", packet)

    def _duplicate(self, now: float, packet: RoutedPacket, path: Path) -> None:
        """Before the queue, so that the copy takes its share of the link."""
        if path.impairment.is_duplicated() and path.link.offer(now, copy(packet)):
            self.counts.duplicated += 1
            self._held_bytes += len(packet.datagram) + _PACKET_BYTES

    def _measure(self, now: float, meter: Meter) -> Meter:
        if meter.origin == math.inf:
            meter.start(now, self._frame_s)
        for path in self._paths:
            path.link.transmit_until(now)
        meter.advance(now, self._capacity)
        return meter

    def _capacity(self, start: float, end: float) -> float | None:
        each = self._paths[0].link.capacity(start, end)
        return each and each * len(self._paths)

    @property
    def _origin(self) -> float | None:
        """Both ways go by one clock."""
        there = self._there and self._there._started_at
        return self._started_at if there is None else there

    def _is_down(self, now: float, path: Path) -> bool:
        """In an outage of its own, or of the way there if that is shared."""
        there = self._there
        if there and there._channel.both_ways and there._is_down(now, there._paths[0]):
            return True
        return self._origin is not None and path.is_down(now - self._origin)

    def _loses_handshake(self, now: float, packet: RoutedPacket) -> bool:
        """By draws of its own, so that it moves none of the stream's losses."""
        self.counts.at_risk += 1
        others, self._handshake_at = self._for_others, min(self._handshake_at, now)
        down = others.outages and others.outages.covers(now - self._handshake_at)
        return bool(down) or others.is_lost(packet)

    def poll(self, now: float) -> list[RoutedPacket]:
        """What is to be forwarded now."""
        for path in self._paths:
            path.link.transmit_until(now)
        if self.meter:
            self.meter.advance(now, self._capacity)
        due, in_flight = [], self._in_flight
        while in_flight and in_flight[0][0] <= now:
            due.append(packet := heapq.heappop(in_flight)[2])
            self._held_bytes -= len(packet.datagram) + _PACKET_BYTES
        self.counts.forwarded += len(due)
        return due

    @property
    def longest_silence_s(self) -> float:
        """After which the sender of one of our streams has died, since its heartbeat goes on."""
        under_way = self._frame_s and self._started_at is not None
        return _DEAD_S + 2 * self._frame_s if under_way else math.inf

    @property
    def reads_dscp(self) -> bool:
        return self._channel.classify == "dscp"

    @property
    def deadline(self) -> float:
        first = self._in_flight[0][0] if self._in_flight else math.inf
        for path in self._paths:
            first = min(first, path.link.deadline)
        return first

    def change(self, channel: ChannelSettings) -> None:
        """Take other settings for the same paths, from the next packet on."""
        self._changes += 1
        self._timeline.clear()
        self._switch(channel, self._impair(channel, f" by hand {self._changes}"))

    def black_out(self, path: int, until: float) -> None:
        """Lose every packet on this path, if there is one, until then."""
        for each in self._paths[path : path + 1]:
            each.dark_until = until

    def queue_depths(self) -> dict[str, int]:
        """Packets waiting on all paths, by priority."""
        return dict(sum((path.link.depths() for path in self._paths), Counter[str]()))

    def recording(self) -> list[Pattern]:
        return [path.recording() for path in self._paths]

    def abandon(self) -> None:
        """Count what is still on the links as dropped."""
        flying, self._in_flight = [entry[2] for entry in self._in_flight], []
        for packet in [*flying, *(each for path in self._paths for each in path.link.take_all())]:
            self._discard("stopped", packet)

    def _carry(self, sent_at: float, packet: RoutedPacket) -> None:
        """From the link's near end to its far one."""
        impairment, counts, delays_s = packet.impairment, self.counts, None
        path = self._paths[packet.path % len(self._paths)]
        if impairment:
            counts.at_risk += 1
            was_lost, path.in_burst = path.in_burst, packet.lost or packet.fails_checksum
            if path.in_burst:
                counts.bursts += not was_lost
                return self._discard("loss", packet)
            if impairment.alters:
                bits, flipped = impairment.alter(packet)
                counts.payload_bits += bits
                counts.flipped_bits += flipped
            if not impairment.is_even:
                delays_s = impairment.delays_s()
        traced = (
            path
            if self._own_delay or (path.link.trace and path.link.trace.has_delay)
            else self._there_path
        )
        varies = traced.link.trace is not None and traced.link.trace.has_delay
        if not (delays_s or varies or self._channel.keep_order):
            return self._arrive(sent_at + self._delay_s, packet)
        even = not (self._channel.jitter_ms or self._channel.reorder)
        for extra, delay_s in enumerate(delays_s or [self._delay_s]):
            counts.duplicated += extra
            self._held_bytes += extra * (len(packet.datagram) + _PACKET_BYTES)
            at = sent_at + delay_s + traced.trace_delay_s(sent_at)
            self._arrive(
                path.in_order(at) if self._channel.keep_order or (varies and even) else at, packet
            )

    def _arrive(self, at: float, packet: RoutedPacket) -> None:
        heapq.heappush(self._in_flight, (at, next(self._order), packet))

    def _impair(self, channel: ChannelSettings, era: str) -> list[Impairment]:
        return [Impairment(channel, f"{self._seed} path {n}{era}", n) for n in range(channel.paths)]

    def _hear(self, now: float, message: messages.Message, client: Address | None) -> None:
        """The stream is that of whoever told of a session, until it ends or falls silent."""
        if isinstance(message, messages.End) and (client == self._owner or not self._frame_s):
            self.ended, self._owned_until = True, now
        if isinstance(message, messages.Session) and (
            client == self._owner or now >= self._owned_until
        ):
            if not self._frame_s and self._started_at is not None:  # strays started the clock
                self._started_at = None
                for path in self._paths:
                    path.rewind_outages()
            self._owner, self._owned_until = client, now + _OWNED_S
            self._frame_s = message.fps[1] / message.fps[0]
            if (told := (message.keys, message.width, message.height)) != self._told:
                self._told = told
                with suppress(BadSetting):
                    side = adopt(resolve({}), message.keys).sender.block_side
                    self._grid = -(-message.height // side), -(-message.width // side)

    def _follow_timeline(self, now: float, packet: RoutedPacket, ours: bool) -> None:
        """Our packets go by their frame's time, so that a change always falls on the same one."""
        time_s = now - (self._origin or 0)
        if packet.frame is not None and self._frame_s:
            clock_s = packet.frame * self._frame_s + 1e-9
        else:
            beside_ours = self._frame_s and (packet.message or now < self._owned_until)
            clock_s = 0 if beside_ours and not ours else time_s
        while self._timeline and self._timeline[0][0] <= clock_s:
            self._switch(*self._timeline.popleft()[1:], time_s)

    def _switch(
        self, channel: ChannelSettings, impairments: list[Impairment], time_s: float = 0
    ) -> None:
        self._channel, self._delay_s = channel, channel.delay_ms / 1000
        self._for_others = Impairment(channel, f"{self._seed} others {self.counts.received}", 0)
        for path, impairment in zip(self._paths, impairments, strict=True):
            path.link.configure(channel)
            path.switch(impairment, time_s)

    def _discard(self, cause: Cause, packet: RoutedPacket) -> None:
        self._held_bytes -= len(packet.datagram) + _PACKET_BYTES
        self._drop(cause, packet)

    def _drop(self, cause: Cause, packet: RoutedPacket) -> None:
        by_priority = self.counts.dropped.setdefault(cause, {})
        by_priority[str(packet.priority)] = by_priority.get(str(packet.priority), 0) + 1


def _is_handshake(message: messages.Message) -> bool:
    if isinstance(message, messages.Session):
        return message.frame is None
    return not isinstance(message, messages.End | messages.FrameReport)
