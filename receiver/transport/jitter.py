"""The jitter buffer: from RTP packets in any order, however often, to NAL units.

A packet is held until its NAL unit is whole and its place in the video is known. Our header
extension tells that place at once. Without it, the place follows from the packets before, so
those must have come or have been given up.
"""

import math
from array import array
from collections import OrderedDict, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ...common.errors import Malformed
from ...common.wire import h264, payload, rtp
from .clock import PlayoutClock

_MAX_HELD_BYTES, _PACKET_BYTES = 64 << 20, 200  # for a source; what Python adds to each packet
_FORGET_S = 15.0  # after the play-out delay: longer than any FEC window

SourceId = tuple[int, int]  # SSRC and payload type


class Unit(NamedTuple):
    """One packet's NAL units, or the one that a run of fragments makes up."""

    last: rtp.Packet
    nals: list[bytes]
    packets: int
    whole: bool
    lost_before: int = 0


class _Source:
    def __init__(self) -> None:
        self.timestamps = [array("q", [-1]) * rtp.SEQUENCE_SPAN for _ in range(2)]  # last seen
        self.held: OrderedDict[int, tuple[float, rtp.Packet]] = OrderedDict()
        self.held_bytes = 0
        self.newest: int | None = None
        self.next: int | None = None  # all before it were released in order, or given up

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
        self.given_up = 0  # packets
        self._clock = clock
        self._sources = defaultdict[SourceId, _Source](_Source)

    def is_new(self, packet: rtp.Packet, *, in_any_form: bool = False) -> bool:
        """False from the second time that it is asked of a packet. What was retransmitted or
        rebuilt is remembered apart, `in_any_form`, so that it makes no original a duplicate."""
        timestamps = self._sources[packet.ssrc, packet.payload_type].timestamps[in_any_form]
        before, timestamps[packet.sequence] = timestamps[packet.sequence], packet.timestamp
        return before != packet.timestamp

    def hold(self, now: float, packet: rtp.Packet) -> int | None:
        """Returns its unwrapped sequence number, or None if it has been given up."""
        source = self._sources[packet.ssrc, packet.payload_type]
        near = packet.sequence if source.newest is None else source.newest
        number = rtp.unwrap(packet.sequence, near, rtp.SEQUENCE_SPAN)
        if source.next is not None and number < source.next:
            return None
        if number not in source.held:
            source.held[number], source.newest = (now, packet), max(number, near)
            source.held_bytes += len(packet.payload) + _PACKET_BYTES
        return number

    def complete(self, now: float, packet: rtp.Packet) -> list[bytes]:
        """The NAL units that a packet of known place completes."""
        if not payload.is_fragment(packet.payload):
            return payload.units(packet.payload)
        source, first = self._sources[packet.ssrc, packet.payload_type], self.hold(now, packet) or 0
        while source.continues(first):
            first -= 1
        unit = _unit(source.run(first))
        if unit.whole:
            source.drop(first, unit.packets)
        for oldest, (arrival, _) in list(islice(source.held.items(), 2)):
            if source.held_bytes > _MAX_HELD_BYTES or now > self._clock.after(arrival) + _FORGET_S:
                source.drop(oldest)
        return unit.nals if unit.whole else []

    def in_order(self, now: float, key: SourceId) -> Iterator[Unit]:
        """The units that wait for nothing more. With `now` infinite, all that are left."""
        source = self._sources[key]
        while source.held:
            due = self._clock.after(next(iter(source.held.values()))[0])
            waiting = now < due and source.held_bytes <= _MAX_HELD_BYTES
            if waiting and source.next not in source.held:
                return
            first = source.next if source.next in source.held else min(source.held)
            unit = _unit(source.run(first))
            end, tail = first + unit.packets, unit.last.payload
            unfinished = payload.is_fragment(tail) and not payload.ends(tail)
            no_gap = end - 1 == source.newest and source.held_bytes <= _MAX_HELD_BYTES
            if unfinished and end not in source.held and now < math.inf and (waiting or no_gap):
                return
            gap = 0 if source.next is None else first - source.next
            self.given_up, source.next = self.given_up + gap, end
            source.drop(first, unit.packets)
            yield unit._replace(lost_before=gap)

    def forget(self, key: SourceId) -> None:
        self._sources.pop(key, None)


def _unit(packets: list[rtp.Packet]) -> Unit:
    first, last, nals = packets[0].payload, packets[-1], []
    if not payload.is_fragment(first):
        with suppress(Malformed):
            nals = payload.units(first)
        return Unit(last, nals, 1, True)
    whole = payload.starts(first) and payload.ends(last.payload)
    # The start of a key frame's slice is worth having: FFmpeg decodes it as far as it goes.
    if whole or (payload.starts(first) and first[1] & 0x1F == h264.IDR_SLICE):
        nals = [payload.joined([packet.payload for packet in packets])]
    return Unit(last, nals, len(packets), whole)
