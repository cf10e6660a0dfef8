"""RTP packets (RFC 3550) with framemend's header extension (RFC 8285, one-byte form)."""

import struct
from dataclasses import dataclass
from typing import NamedTuple, Self

from ..errors import Malformed

CLOCK_HZ = 90_000
PAYLOAD_TYPE = 96
BLOCKS_PAYLOAD_TYPE = 120  # the kinds of packet other than media count on from here
HEADER_BYTES = 28  # 12 of RTP and 16 of extension
SYMBOL_NUMBER_BYTES = 4  # more, in a stream with parity
UDP_IP_BYTES = 28

PRIORITY_KEY = 1  # signalling too
PRIORITY_MARKED = 2
PRIORITY_OTHER = 3

MEDIA, MARKER, PARITY, SIDE = range(4)  # kinds of packet

SEQUENCE_SPAN = 1 << 16
TIMESTAMP_SPAN = 1 << 32
FRAME_SPAN = 1 << 24
SYMBOL_SPAN = 1 << 20

_FIXED = struct.Struct("!BBHII")
_ONE_BYTE_PROFILE = 0xBEDE
_PRIORITY_ID, _PLACE_ID, _SYMBOL_ID, _STOP_ID = 1, 2, 3, 15
_PLACE_BYTES = 9
_USUAL_START = bytes([_PRIORITY_ID << 4, _PLACE_ID << 4 | _PLACE_BYTES - 1])
_SYMBOL_START = bytes([_SYMBOL_ID << 4 | 2])
_BLOCK_MASK = (1 << 20) - 1


def wire_bytes(datagram: bytes) -> int:
    return len(datagram) + UDP_IP_BYTES


def companion_ssrc(ssrc: int, kind: int) -> int:
    return ssrc ^ kind


def unwrap(value: int, near: int, span: int) -> int:
    """The number closest to `near` that equals `value` modulo `span`."""
    return near + (value - near + span // 2) % span - span // 2


class Label(NamedTuple):
    """What the header extension says: the packet's rank, and where its pixels belong."""

    priority_byte: int
    frame: int
    description: int
    first_block: int
    blocks: int
    key: bool = False
    marked: bool = False
    kind: int = MEDIA
    symbol: int | None = None  # the number of the first symbol that parity counts this packet as


@dataclass(slots=True)
class Packet:
    ssrc: int
    sequence: int
    timestamp: int
    last_of_frame: bool
    label: Label | None
    payload: bytes
    payload_type: int = PAYLOAD_TYPE

    def pack(self) -> bytes:
        fixed = _FIXED.pack(
            0x90 if self.label else 0x80,
            self.last_of_frame << 7 | self.payload_type,
            self.sequence % SEQUENCE_SPAN,
            self.timestamp % TIMESTAMP_SPAN,
            self.ssrc,
        )
        return fixed + (_pack_label(self.label) if self.label else b"") + self.payload

    @classmethod
    def parse(cls, data: bytes) -> Self:
        if len(data) < _FIXED.size or data[0] >> 6 != 2:
            raise Malformed("not RTP version 2")
        flags, kind, sequence, timestamp, ssrc = _FIXED.unpack_from(data)
        start = _FIXED.size + 4 * (flags & 0x0F)
        label = None
        if flags & 0x10:
            if len(data) < start + 4:
                raise Malformed("RTP extension header is cut short")
            profile, words = struct.unpack_from("!HH", data, start)
            elements, start = start + 4, start + 4 + 4 * words
            if profile == _ONE_BYTE_PROFILE:
                label = _parse_label(data[elements:start])
        end = len(data) - (data[-1] if flags & 0x20 else 0)
        if start > end:
            raise Malformed("RTP header is longer than the packet")
        return cls(ssrc, sequence, timestamp, kind > 127, label, data[start:end], kind & 0x7F)


def _pack_label(label: Label) -> bytes:
    flags = label.key << 7 | label.marked << 6 | label.kind << 2 | label.description
    place = (label.frame % FRAME_SPAN) << 48 | label.first_block << 28 | label.blocks << 8 | flags
    symbol = b""
    if label.symbol is not None:
        symbol = _SYMBOL_START + (label.symbol % SYMBOL_SPAN).to_bytes(3)
    start = (
        _ONE_BYTE_PROFILE,
        3 + len(symbol) // 4,
        _USUAL_START[0],
        label.priority_byte,
        _USUAL_START[1],
    )
    return struct.pack("!HHBBB", *start) + place.to_bytes(_PLACE_BYTES) + symbol


def _parse_label(data: bytes) -> Label | None:
    """None for another program's extension, which may use our ids for other things."""
    if len(data) in (12, 16) and data[:3:2] == _USUAL_START and data[12:13] in (b"", _SYMBOL_START):
        priority, place, symbol = data[1:2], data[3:12], data[13:]  # as our sender lays it out
    else:
        elements = _elements(data)
        priority, place, symbol = (
            elements.get(n, b"") for n in (_PRIORITY_ID, _PLACE_ID, _SYMBOL_ID)
        )
    if len(priority) != 1 or len(place) != _PLACE_BYTES:
        return None
    bits, flags = int.from_bytes(place), place[-1]
    return Label(
        priority[0],
        bits >> 48,
        flags & 0x03,
        bits >> 28 & _BLOCK_MASK,
        bits >> 8 & _BLOCK_MASK,
        flags & 0x80 > 0,
        flags & 0x40 > 0,
        flags >> 2 & 0x0F,
        int.from_bytes(symbol) if symbol else None,
    )


def _elements(data: bytes) -> dict[int, bytes]:
    elements, at = {}, 0
    while at < len(data) and data[at] >> 4 != _STOP_ID:
        size = (data[at] & 0x0F) + 1 if data[at] else 0  # a zero byte is padding
        elements[data[at] >> 4] = data[at + 1 : at + 1 + size]
        at += 1 + size
    return elements
