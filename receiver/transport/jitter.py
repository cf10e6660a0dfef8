"""The jitter buffer: from RTP packets in any order, however often, to NAL units.

A packet is held until its NAL unit is whole and its place in the video is known. Our header
extension tells that place at once. Without it, the place follows from the packets before, so
those must have come or have been given up.
"""

from array import array
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ...common.wire import payload, rtp
from .clock import PlayoutClock

_MAX_HELD_BYTES, _PACKET_BYTES = 64 << 20, 200  # for a source; what Python adds to each packet
_FORGET_S = 15.0  # after the play-out delay: longer than any FEC window

_MAX_DROPOUT, _MAX_MISORDER = 3000, 100  # RFC 3550, appendix A.1
_FAR_TICKS = 30 * rtp.CLOCK_HZ


class Ordered(NamedTuple):
    packet: rtp.Packet
    arrival: float
    lost_before: int = 0
    restart: bool = False  # the sender numbers its packets anew from here


class _Source:
    def __init__(self) -> None:
        self.timestamps = [array("q", [-1]) * rtp.SEQUENCE_SPAN for _ in range(2)]  # last seen
        self.held: OrderedDict[int, tuple[float, rtp.Packet]] = OrderedDict()
        self.held_bytes = 0
        self.newest: int | None = None
        self.next: int | None = None  # all before it were released in order, or given up
        self.restarts: deque[int] = deque(maxlen=1000)  # the first numbers after each
        self.shift = 0  # from its sequence numbers since the last, to ours
        self.timestamp = 0  # of the newest
        self.stranger: tuple[float, rtp.Packet] | None = None  # far from the others, and alone

    def number(self, packet: rtp.Packet) -> int:
        near = packet.sequence if self.newest is None else self.newest
        return rtp.unwrap(packet.sequence + self.shift, near, rtp.SEQUENCE_SPAN)

    def is_far(self, packet: rtp.Packet) -> bool:
        """Too far from the newest for loss or reordering, by its number or by its time."""
        step = 0 if self.newest is None else self.number(packet) - self.newest
        ticks = rtp.unwrap(packet.timestamp - self.timestamp, 0, rtp.TIMESTAMP_SPAN)
        against = abs(ticks) > _FAR_TICKS or (step < 0 < ticks)
        return abs(step) > _MAX_DROPOUT or (abs(step) > _MAX_MISORDER and against)

    def put(self, now: float, packet: rtp.Packet) -> int | None:
        number = self.number(packet)
        if self.next is not None and number < self.next:
            return None
        if number not in self.held:
            self.held[number] = now, packet
            self.held_bytes += len(packet.payload) + _PACKET_BYTES
        if self.newest is None or number > self.newest:
            self.newest, self.timestamp = number, packet.timestamp
        return number

    def run(self, first: int) -> list[rtp.Packet]:
        """This packet, and the fragments here that go on from it."""
        packets = [self.held[first][1]]
        while self.continues(first + len(packets)):
            packets.append(self.held[first + len(packets)][1])
        return packets

    def continues(self, number: int) -> bool:
        if number not in self.held or number - 1 not in self.held:
            return False
        before, after = self.held[number - 1][1].payload, self.held[number][1].payload
        fragments = payload.is_fragment(before) and payload.is_fragment(after)
        return fragments and not (payload.ends(before) or payload.starts(after))

    def drop(self, first: int, count: int = 1) -> None:
        for number in range(first, first + count):
            self.held_bytes -= len(self.held.pop(number)[1].payload) + _PACKET_BYTES


class JitterBuffer:
    def __init__(self, clock: PlayoutClock) -> None:
        self._clock = clock
        self._sources = defaultdict[int, _Source](_Source)

    def is_new(self, packet: rtp.Packet, *, in_any_form: bool = False) -> bool:
        """False from the second time that it is asked of a packet. What was retransmitted or
        rebuilt is remembered apart, `in_any_form`, so that it makes no original a duplicate."""
        timestamps = self._sources[packet.ssrc].timestamps[in_any_form]
        before, timestamps[packet.sequence] = timestamps[packet.sequence], packet.timestamp
        return before != packet.timestamp

    def hold(self, now: float, packet: rtp.Packet) -> bool:
        """For `in_order`. False if it has been given up. Two packets in a row that lie far from
        the others mean that the sender has restarted."""
        source = self._sources[packet.ssrc]
        if source.is_far(packet):
            first, source.stranger = source.stranger, (now, packet)
            if not first or (packet.sequence - first[1].sequence) % rtp.SEQUENCE_SPAN not in (
                1,
                2,
                3,
            ):
                return True
            source.restarts.append((source.newest or 0) + 1)
            source.shift, source.stranger = source.restarts[-1] - first[1].sequence, None
            source.put(*first)
        return source.put(now, packet) is not None

    def complete(self, now: float, packet: rtp.Packet) -> list[bytes]:
        """The NAL units that a packet of known place completes."""
        if not payload.is_fragment(packet.payload):
            return payload.units(packet.payload)
        source = self._sources[packet.ssrc]
        first = source.put(now, packet) or 0
        while source.continues(first):
            first -= 1
        run = [each.payload for each in source.run(first)]
        if whole := payload.starts(run[0]) and payload.ends(run[-1]):
            source.drop(first, len(run))
        for oldest, (arrival, _) in list(islice(source.held.items(), 2)):
            if source.held_bytes > _MAX_HELD_BYTES or now > self._clock.after(arrival) + _FORGET_S:
                source.drop(oldest)
        return [payload.joined(run)] * whole

    def in_order(self, now: float, ssrc: int) -> Iterator[Ordered]:
        """The packets that wait for nothing more. With `now` infinite, all that are left."""
        source = self._sources[ssrc]
        while source.held:
            due = self._clock.after(next(iter(source.held.values()))[0])
            if (
                source.next not in source.held
                and now < due
                and source.held_bytes <= _MAX_HELD_BYTES
            ):
                return
            first = source.next if source.next in source.held else min(source.held)
            arrival, packet = source.held[first]
            gap, source.next = 0 if source.next is None else first - source.next, first + 1
            source.drop(first)
            yield Ordered(packet, arrival, gap, first in source.restarts)

    def forget(self, ssrc: int) -> None:
        self._sources.pop(ssrc, None)
