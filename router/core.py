"""The router, without I/O: the wired model of Adsumilli et al. 2005, section IV-A.

    receive    classify -> check the address -> follow the stream and the timeline
               -> draw the drop decision -> queue for the link
    _on_sent   carry out the drop decision -> flip bits -> delay
    poll       forward

A packet's drop decision is drawn as it comes in, and carried out once it has used the link. So the
losses depend on the order of the packets and not on their timing, and a recording of them replays
exactly. Outages go by the time of its coming instead, counted from the stream's first packet.
Under `channel.netem_limit` the order is netem's: loss, then the delay, then the link.
One Router serves one direction of one link; replies get another. `Network` holds one for each link.
"""

from copy import copy

from ..common.patterns import Pattern
from ..common.settings.channel import ChannelSettings
from ..common.settings.layers import channel_timeline
from ..common.settings.links import LinkPlace
from ..common.settings.scenario import Scenario
from ..common.udp import Address
from ..common.wire.rtp import PRIORITY_KEY, UDP_IP_BYTES
from .addresses import AddressCheck, Addresses
from .channel import Change, Channel, Timeline
from .classify import classify
from .counts import Cause, MemoryCap, RouterCounts
from .delay import DelayLine
from .direction import Direction, Reverse
from .drops import DropDecider
from .meter import Meter
from .packet import RoutedPacket
from .path import Path
from .stream import StreamTracker, Traffic

# Python 3.11 is slow to look up an enum's member, and every packet is compared with these two.
_HANDSHAKE, _STRAY = Traffic.HANDSHAKE, Traffic.STRAY
_ONLY_LINK = LinkPlace()


class Router:
    """Holds one direction's parts, and takes each packet through them. A driver hands datagrams to
    `receive`, and calls `poll` at each `deadline`: `process.serve` on sockets, or the virtual
    clock."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        beside: "Router | None" = None,
        record: bool = False,
        meter: Meter | None = None,
        opaque: bool = False,
        place: LinkPlace = _ONLY_LINK,
        sharing: "Router | None" = None,
    ) -> None:
        """Route by a scenario that has one link, such as a `NamedLink`'s, with that link's `place`.
        It adds to the counts and the memory of the router that it is `sharing` them with.

        `beside` the router of the way there, it is the way back, and takes `[reply]`. With
        `record`, it keeps its outages and its decision on every packet that was at risk. With
        `opaque`, nothing is taken for one of our packets, whatever it holds."""
        self.counts: RouterCounts = sharing.counts if sharing else RouterCounts()
        self.meter = meter
        self.address_check: AddressCheck | None = None  # without one, anybody may send
        self.stream = StreamTracker(on_restart=lambda: self._path.rewind_outages())
        self._opaque = opaque
        if beside:
            direction = Reverse(self.stream, beside._direction, beside._channel)
        else:
            direction = Direction(str(scenario.seed), self.stream)
        direction.adopt(scenario)
        self._direction: Direction = direction
        settings: ChannelSettings = getattr(scenario, direction.table)
        self._channel: Channel = Channel(
            settings,
            direction.seed,
            self._on_sent,
            trace_seed=scenario.seed,
            place=place,
            meter=meter,
            record=record,
        )
        self._path: Path = self._channel.path
        steps = channel_timeline(scenario, direction.table)
        self._timeline = Timeline(steps, direction.seed, place.number)
        self._drops = DropDecider(settings, direction)
        self._delay_line = DelayLine(self._channel, direction)
        self._memory: MemoryCap = sharing._memory if sharing else MemoryCap()

    def receive(
        self, now: float, datagram: bytes, client: Address | None = None, traffic_class: int = 0
    ) -> None:
        counts, channel = self.counts, self._channel
        counts.received += 1
        counts.wire_bytes += len(datagram) + UDP_IP_BYTES
        packet = classify(datagram, client, channel.settings.classify, traffic_class, self._opaque)
        if self.address_check and not self.address_check.admits(packet):
            return counts.add_drop("address", packet)
        if not self._memory.reserve(packet):
            return counts.add_drop("queue", packet)

        traffic = self.stream.follow(now, packet)
        if traffic is _HANDSHAKE:
            return self._pass_handshake(now, packet)
        if self.meter:
            self._measure(now, packet, self.meter)
        if self._timeline.pending:
            self._follow_timeline(now, packet, traffic)
        self._direction.update_delay(channel)

        path, settings = self._path, channel.settings
        if settings.trace_recorded and (origin := self._direction.origin) is not None:
            path.link.trace_time(origin)  # so that a recording's two ways stay in step
        packet.grid = self.stream.grid
        lost = self._drops.decide(now, packet, path, traffic is _STRAY)
        if settings.loss_first or settings.netem_limit:
            queued = self._queue_after_loss(now, packet, path)
        else:
            queued = path.link.offer(now, packet)
        if path.records and packet.impairment is path.impairment:
            path.drops.append(lost or not queued)
        if not queued:
            self._discard("queue", packet)

    def admit_only(self, addresses: Addresses) -> None:
        self.address_check = AddressCheck(addresses)

    def poll(self, now: float) -> list[RoutedPacket]:
        """What is to be forwarded now."""
        self._path.transmit_until(now)
        if self.meter:
            self.meter.advance(now, self._path.link.capacity, self._is_dead)
        if now < self._delay_line.deadline:
            return []
        due = self._delay_line.take_due(now)
        self._memory.release_all(due)
        self.counts.forwarded += len(due)
        return due

    @property
    def deadline(self) -> float:
        """When `poll` next has work. Infinite while it holds nothing."""
        first, path = self._delay_line.deadline, self._path
        if (free_at := path.link.deadline) < first:
            first = free_at
        if (ready_at := path.netem.deadline) < first:
            first = ready_at
        return first

    def delay_at_start_s(self) -> float:
        """The one-way delay at time 0, without queues or jitter. For a router with no traffic."""
        self.steps_left(0)
        self._direction.update_delay(self._channel)
        path = self._path
        traced = self._direction.delay_traced_by(path)
        traced_s = traced.trace_delay_s(0, of_reply=traced is not path) if traced else 0.0
        return self._channel.delay_s + traced_s

    def capacity_at_start(self, seconds: float) -> float | None:
        """The bytes that the link can carry in that long, before any change of the timeline. None
        without a limit. For a router with no traffic."""
        link = self._path.link
        link.trace_time(0)
        return link.capacity(0, seconds)

    @property
    def reads_dscp(self) -> bool:
        return self._channel.settings.classify == "dscp"

    def change(self, settings: ChannelSettings) -> None:
        """Take other settings, from the next packet on."""
        self._switch(self._timeline.override(settings), elapsed_s=0)

    def adopt(self, now: float, scenario: Scenario) -> None:
        """Take a scenario's settings from the next packet on, and its timeline for what follows."""
        table = self._direction.table
        change = self._timeline.override(
            getattr(scenario, table), channel_timeline(scenario, table)
        )
        self._direction.adopt(scenario)
        self._switch(change, self._elapsed_s(now))

    def steps_left(self, now: float) -> int:
        """Take the timeline's steps that are due, and return how many are left."""
        elapsed_s = self._elapsed_s(now)
        while change := self._timeline.take_due(elapsed_s):
            self._switch(change, elapsed_s)
        return len(self._timeline.pending)

    def black_out(self, until: float) -> None:
        """Lose every packet until then."""
        self._path.dark_until = until

    def queue_depths(self) -> dict[str, int]:
        """Return the number of packets waiting, by priority."""
        return dict(self._path.link.depths())

    def recording(self) -> Pattern:
        return self._path.recording()

    def abandon(self) -> None:
        """Count what is still delayed or queued as dropped."""
        path = self._path
        held = self._delay_line.take_all() + path.link.take_all() + path.netem.take_all()
        for packet in held:
            self._discard("stopped", packet)

    def _is_dead(self, now: float) -> bool:
        return self._drops.is_dead(now, self._path)

    def _elapsed_s(self, now: float) -> float:
        origin = self._direction.origin
        return 0.0 if origin is None else now - origin

    def _pass_handshake(self, now: float, packet: RoutedPacket) -> None:
        """Pass a handshake with no link or delay, since the link's clock has not begun."""
        if self._channel.settings.drop_signalling:
            self.counts.at_risk += 1
            if self._drops.loses_handshake(now, packet):
                return self._discard("loss", packet)
        self._delay_line.hold_until(now, packet)

    def _measure(self, now: float, packet: RoutedPacket, meter: Meter) -> None:
        if not (self.stream.frame_s or self._opaque):  # a row lasts a frame's time
            return
        if not meter.started:
            meter.start(now, self.stream.frame_s)
        self._path.transmit_until(now)
        meter.advance(now, self._path.link.capacity, self._is_dead)
        meter.offered(now, len(packet.datagram) + UDP_IP_BYTES)

    def _follow_timeline(self, now: float, packet: RoutedPacket, traffic: Traffic) -> None:
        elapsed_s = now - (self._direction.origin or 0)
        position_s = self.stream.position_s(now, packet, traffic, elapsed_s)
        while change := self._timeline.take_due(position_s):
            self._switch(change, elapsed_s)

    def _switch(self, change: Change, elapsed_s: float) -> None:
        self._drops.switch(change.settings, self.counts.received)
        self._channel.switch(change, elapsed_s)

    def _queue_after_loss(self, now: float, packet: RoutedPacket, path: Path) -> bool:
        """netem's order: a lost packet takes no share of the link, and a duplicate does. False
        means that the queue is full."""
        if packet.lost:
            self._on_sent(now, packet)
            return True
        duplicates = packet.impairment is not None and path.impairment.is_duplicated()
        second = copy(packet) if duplicates else None
        queued = self._offer(now, packet, path)
        if second and self._offer(now, second, path):
            self._count_duplicates(second, 1)
        return queued

    def _offer(self, now: float, packet: RoutedPacket, path: Path) -> bool:
        """Hand a packet to netem's queue, or else to the link's. False means that it is full."""
        settings, impairment = self._channel.settings, packet.impairment
        if not settings.netem_limit:
            return path.link.offer(now, packet)
        has_room = path.netem.held(now) < settings.netem_limit
        goes_first = settings.priorities and packet.priority == PRIORITY_KEY
        if impairment and not (has_room or goes_first):
            return False
        delay_s = self._channel.delay_s
        if impairment and not impairment.is_even:
            delay_s = impairment.delay_s()
        if path.link.trace:
            path.link.trace_time(now)  # it starts with the first packet, and not after its delay
        path.netem.add(now, packet, delay_s, settings.keep_order)
        return True

    def _on_sent(self, sent_at: float, packet: RoutedPacket) -> None:
        """Take a packet from the link's near end to its far one, or lose it on the way."""
        counts, impairment, path = self.counts, packet.impairment, self._path
        if packet.is_delayed:
            path.netem.note_sent(sent_at)
        if impairment:
            counts.at_risk += 1
            if packet.lost or packet.fails_checksum:
                if not path.in_burst:
                    counts.bursts += 1
                path.in_burst = True
                return self._discard("loss", packet)
            path.in_burst = False
            if impairment.alters:
                bits, flipped = impairment.alter(packet)
                counts.payload_bits += bits
                counts.flipped_bits += flipped
        if duplicates := self._delay_line.add(sent_at, packet, path):
            self._count_duplicates(packet, duplicates)

    def _count_duplicates(self, packet: RoutedPacket, copies: int) -> None:
        self.counts.duplicated += copies
        self._memory.add_copies(packet, copies)

    def _discard(self, cause: Cause, packet: RoutedPacket) -> None:
        self._memory.release(packet)
        self.counts.add_drop(cause, packet)
