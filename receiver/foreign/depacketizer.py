"""From RTP packets in any order to access units, by sequence number and timestamp alone."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from ...common.errors import Malformed
from ...common.wire import h264, payload, rtp

_MAX_HELD = 50_000  # packets; beyond it, the oldest gap is given up
_MAX_UNIT_PACKETS = 20_000


@dataclass
class Unit:
    """One frame's NAL units."""

    timestamp: int  # unwrapped
    nals: list[bytes] = field(default_factory=list)
    packets: int = 0
    lost_before: int = 0  # packets missing between the last unit's and this one's
    lost_within: int = 0
    cut_short: bool = False  # a fragment is missing, or the frame's first or last packet

    @property
    def slices(self) -> list[bytes]:
        return [nal for nal in self.nals if h264.is_slice(nal)]

    @property
    def whole(self) -> bool:
        return not (self.lost_within or self.cut_short)


class Depacketizer:
    """A gap is waited for until the packet after it has been here for `patience_s`."""

    def __init__(self, patience_s: float) -> None:
        self.lost = self.late = self.duplicates = 0
        self._patience_s = patience_s
        self._held: dict[int, tuple[float, rtp.Packet]] = {}
        self._newest: int | None = None
        self._next: int | None = None
        self._given_up: set[int] = set()  # sequence numbers as on the wire, so there are few
        self._unit: Unit | None = None
        self._fragments: list[bytes] = []
        self._timestamp: int | None = None
        self._gap = 0

    def add(self, now: float, packet: rtp.Packet) -> None:
        near = packet.sequence if self._newest is None else self._newest
        number = rtp.unwrap(packet.sequence, near, rtp.SEQUENCE_SPAN)
        if number in self._held or (self._next is not None and number < self._next):
            is_late = packet.sequence in self._given_up
            self.late, self.duplicates = self.late + is_late, self.duplicates + (not is_late)
            return
        self._held[number], self._newest = (now, packet), max(number, near)

    def units(self, now: float) -> Iterator[Unit]:
        """With `now` infinite, all that is left."""
        while self._held:
            number = self._next
            if number is None or number not in self._held:
                oldest, _ = next(iter(self._held.values()))
                if now < oldest + self._patience_s and len(self._held) < _MAX_HELD:
                    return
                number = min(self._held)
                missing = range(number if self._next is None else self._next, number)
                self._given_up.update(each % rtp.SEQUENCE_SPAN for each in missing)
                self.lost, self._gap = self.lost + len(missing), len(missing)
            self._given_up.discard(number % rtp.SEQUENCE_SPAN)
            self._next = number + 1
            yield from self._take(self._held.pop(number)[1])
        if now == math.inf:
            yield from self._close()

    def _take(self, packet: rtp.Packet) -> Iterator[Unit]:
        near = packet.timestamp if self._timestamp is None else self._timestamp
        self._timestamp = rtp.unwrap(packet.timestamp, near, rtp.TIMESTAMP_SPAN)
        gap, self._gap = self._gap, 0
        if gap:
            self._break_off()
        if self._unit and (
            self._unit.timestamp != self._timestamp or self._unit.packets > _MAX_UNIT_PACKETS
        ):
            self._unit.cut_short |= bool(gap)
            yield from self._close()
        unit = self._unit = self._unit or Unit(self._timestamp, lost_before=gap)
        unit.lost_within += gap * bool(unit.packets)
        unit.packets += 1
        if payload.is_fragment(packet.payload):
            self._add_fragment(unit, packet.payload)
        else:
            with suppress(Malformed):
                unit.nals += payload.units(packet.payload)
        if packet.last_of_frame:
            yield from self._close()

    def _add_fragment(self, unit: Unit, fragment: bytes) -> None:
        if payload.starts(fragment):
            self._break_off()
            self._fragments = [bytes(payload.headers(fragment))]
        if not self._fragments:
            unit.cut_short = True
            return
        self._fragments.append(fragment[2:])
        if payload.ends(fragment):
            unit.nals.append(b"".join(self._fragments))
            self._fragments = []

    def _break_off(self) -> None:
        """The start of a key frame's slice is worth having: FFmpeg decodes it as far as it goes."""
        if self._fragments and self._unit:
            self._unit.cut_short = True
            if h264.nal_type(self._fragments[0]) == h264.IDR_SLICE:
                self._unit.nals.append(b"".join(self._fragments))
        self._fragments = []

    def _close(self) -> Iterator[Unit]:
        self._break_off()
        unit, self._unit = self._unit, None
        if unit:
            with suppress(Malformed):
                unit.cut_short |= bool(unit.slices and h264.first_macroblock(unit.slices[0]))
            yield unit
