"""The jitter buffer: from RTP packets in any order, however often, to NAL units.

A packet is held until its NAL unit is whole and its place in the video is known. Our header
extension tells that place at once. Without it, the place follows from the packets before, so
those must have come or have been given up.
"""

import math
from array import array
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ...common.wire import payload, rtp
from ...common.wire.rtp import MAX_DROPOUT
from .clock import PlayoutClock
from .pace import Pace

_MAX_HELD_BYTES = 64 << 20  # for a source; beyond it the oldest packets wait no longer
_PACKET_BYTES = 200  # what Python adds to each packet
_FORGET_S = 15.0  # after the play-out delay: longer than any FEC window
_FORGOTTEN_AT_ONCE = 2  # old fragments for each new one, so that the store can shrink

_MAX_MISORDER = 100  # the same
_FAR_TICKS = 30 * rtp.CLOCK_HZ  # shorter takes a long outage for a restart
_MAX_RESTART_STEP = 3  # from a restart's first packet to the next that comes; two may be lost
_RESTARTS_KEPT = 1000  # it bounds the memory
_STALL_S = 1.0  # of silence beyond the play-out delay; shorter takes a sender's bursts for stalls


class Ordered(NamedTuple):
    """A packet that leaves the buffer in the order of sending."""

    packet: rtp.Packet
    arrival: float
    lost_before: int = 0
    restart: bool = False  # the sender numbers its packets anew from here
    stall_s: float = 0.0  # for which nothing had come of its source, if that was a stall


class _Held(NamedTuple):
    arrival: float
    packet: rtp.Packet
    stall_s: float = 0.0


class _Source:
    """The packets of one SSRC. A `number` is a sequence number, unwrapped and carried on over
    restarts."""

    def __init__(self) -> None:
        # The timestamp last seen under each sequence number.
        self.seen = array("q", [-1]) * rtp.SEQUENCE_SPAN
        self.seen_in_any_form = array("q", [-1]) * rtp.SEQUENCE_SPAN
        self.held: OrderedDict[int, _Held] = OrderedDict()  # by number, in the order of arrival
        self.held_bytes = 0
        self.next: int | None = None  # all before it were released in order, or given up
        self.restarts = deque[int](maxlen=_RESTARTS_KEPT)  # the first number after each
        self.heard_at = math.inf  # of a third party's
        self._pace: Pace | None = None  # the same
        self._newest: int | None = None
        self._newest_timestamp = 0
        self._shift = 0  # from its sequence numbers since the last restart, to numbers
        self._outlier: _Held | None = None  # far from the others, and alone

    def is_far(self, now: float, packet: rtp.Packet) -> bool:
        """Whether a packet's number or time is too far from the newest for loss or reordering."""
        step = 0 if self._newest is None else self._number(packet) - self._newest
        if abs(step) <= _MAX_MISORDER:
            return False
        if self._pace and self._pace.explains(now, self._number(packet), packet.timestamp):
            return False
        if abs(step) > MAX_DROPOUT:
            return True
        ticks = rtp.unwrap(packet.timestamp - self._newest_timestamp, 0, rtp.TIMESTAMP_SPAN)
        return abs(ticks) > _FAR_TICKS or step < 0 < ticks

    def restarts_with(self, held: _Held) -> bool:
        """Whether a packet that `is_far` follows the last such one, so that the numbers go on from
        that. If not, it is set aside in that one's place."""
        first = self._outlier
        self._outlier = held
        if first is None:
            return False
        step = (held.packet.sequence - first.packet.sequence) % rtp.SEQUENCE_SPAN
        if not 1 <= step <= _MAX_RESTART_STEP:
            return False
        number = (self._newest or 0) + 1
        self.restarts.append(number)
        self._shift = number - first.packet.sequence
        self._outlier = None
        self._pace = None
        self.put(first)
        return True

    def keep_pace(self, now: float, packet: rtp.Packet) -> None:
        number = self._number(packet)
        self._pace = self._pace or Pace(now, number, packet.timestamp)
        self._pace.add(now, number, packet.timestamp)

    def put(self, held: _Held) -> int | None:
        """Hold a packet. Return its number, or None if it has been given up."""
        packet = held.packet
        number = self._number(packet)
        if self.next is not None and number < self.next:
            return None
        if number not in self.held:
            self.held[number] = held
            self.held_bytes += len(packet.payload) + _PACKET_BYTES
        if self._newest is None or number > self._newest:
            self._newest = number
            self._newest_timestamp = packet.timestamp
        return number

    def fragments_around(self, number: int) -> range:
        """Return the numbers of the unbroken run of one NAL unit's fragments that holds this
        one."""
        first = number
        while self._continues(first):
            first -= 1
        end = number + 1
        while self._continues(end):
            end += 1
        return range(first, end)

    def drop(self, number: int) -> None:
        self.held_bytes -= len(self.held.pop(number).packet.payload) + _PACKET_BYTES

    def _number(self, packet: rtp.Packet) -> int:
        near = packet.sequence if self._newest is None else self._newest
        return rtp.unwrap(packet.sequence + self._shift, near, rtp.SEQUENCE_SPAN)

    def _continues(self, number: int) -> bool:
        """Whether this packet and the one before are here, as fragments of one NAL unit."""
        if number not in self.held or number - 1 not in self.held:
            return False
        before = self.held[number - 1].packet.payload
        after = self.held[number].packet.payload
        if not (payload.is_fragment(before) and payload.is_fragment(after)):
            return False
        return not (payload.ends(before) or payload.starts(after))


class JitterBuffer:
    """The packets that wait, by SSRC. Our own stream's go through `complete`. A third party's go
    in by `hold`, and come out of `in_order`."""

    def __init__(self, clock: PlayoutClock) -> None:
        self._clock = clock
        self._sources = defaultdict[int, _Source](_Source)

    def is_new(self, packet: rtp.Packet) -> bool:
        """Mark an original as seen, and return whether it had not been."""
        return _mark_seen(self._sources[packet.ssrc].seen, packet)

    def is_new_in_any_form(self, packet: rtp.Packet) -> bool:
        """Mark a packet as seen in any form, and return whether it had not been. This has a memory
        of its own, so that what was retransmitted or rebuilt makes no original a duplicate."""
        return _mark_seen(self._sources[packet.ssrc].seen_in_any_form, packet)

    def complete(self, now: float, packet: rtp.Packet) -> list[bytes]:
        """Add a packet of known place, and return the NAL units that it completes."""
        if not payload.is_fragment(packet.payload):
            return payload.units(packet.payload)
        source = self._sources[packet.ssrc]
        numbers = source.fragments_around(source.put(_Held(now, packet)) or 0)
        fragments = [source.held[number].packet.payload for number in numbers]
        is_whole = payload.starts(fragments[0]) and payload.ends(fragments[-1])
        if is_whole:
            for number in numbers:
                source.drop(number)
        self._forget_old_fragments(now, source)
        return [payload.joined(fragments)] if is_whole else []

    def hold(self, now: float, packet: rtp.Packet) -> bool:
        """Hold a packet for `in_order`, or return False if it has been given up. Two packets in a
        row that lie far from the others mean that the sender has restarted."""
        source = self._sources[packet.ssrc]
        silent_s = now - source.heard_at
        source.heard_at = now
        delay_s = self._clock.delay_s if self._clock.delay_s < math.inf else 0  # a file has none
        held = _Held(now, packet, silent_s if silent_s > delay_s + _STALL_S else 0.0)
        if source.is_far(now, packet) and not source.restarts_with(held):
            return True
        source.keep_pace(now, packet)
        return source.put(held) is not None

    def in_order(self, now: float, ssrc: int) -> Iterator[Ordered]:
        """Yield the packets that wait for nothing more. With `now` infinite, that is all of
        them."""
        source = self._sources[ssrc]
        while source.held:
            if source.next is not None and source.next in source.held:
                number = source.next
            elif self._waits_for_gap(now, source):
                return
            else:
                number = min(source.held)
            arrival, packet, stall_s = source.held[number]
            lost = 0 if source.next is None else number - source.next
            source.next = number + 1
            source.drop(number)
            yield Ordered(packet, arrival, lost, number in source.restarts, stall_s)

    def forget(self, ssrc: int) -> None:
        self._sources.pop(ssrc, None)

    def _waits_for_gap(self, now: float, source: _Source) -> bool:
        oldest = next(iter(source.held.values()))
        return now < self._clock.after(oldest.arrival) and source.held_bytes <= _MAX_HELD_BYTES

    def _forget_old_fragments(self, now: float, source: _Source) -> None:
        for number, held in list(islice(source.held.items(), _FORGOTTEN_AT_ONCE)):
            is_stale = now > self._clock.after(held.arrival) + _FORGET_S
            if is_stale or source.held_bytes > _MAX_HELD_BYTES:
                source.drop(number)


def _mark_seen(timestamps: "array[int]", packet: rtp.Packet) -> bool:
    """Mark a packet as seen, and return whether it had not been."""
    is_new = timestamps[packet.sequence] != packet.timestamp
    timestamps[packet.sequence] = packet.timestamp
    return is_new
