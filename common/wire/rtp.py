"""RTP packets (RFC 3550) with framemend's header extension (RFC 8285, one-byte form)."""

import struct
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from ..errors import Malformed

CLOCK_HZ = 90_000
PAYLOAD_TYPE = 96
BLOCKS_PAYLOAD_TYPE = 120  # the kinds of packet other than media count on from here
HEADER_BYTES = 28  # 12 of RTP and 16 of extension
SYMBOL_NUMBER_BYTES = 4  # more, in a stream with FEC
RTX_BYTES = 2  # more, in a retransmission
UDP_IP_BYTES = 28

PRIORITY_KEY = 1  # signalling too
PRIORITY_MARKED = 2  # also a `referenced` frame
PRIORITY_OTHER = 3

MEDIA, WATERMARK, FEC, SIDE_STREAM = range(4)  # kinds of packet

SEQUENCE_SPAN = 1 << 16
MAX_DROPOUT = 3000  # RFC 3550, appendix A.1: a longer step in the sequence numbers is a restart
TIMESTAMP_SPAN = 1 << 32
FRAME_SPAN = 1 << 24
SYMBOL_SPAN = 1 << 20
MAX_FRAME_PACKETS = (1 << 15) - 1  # in a stream of whole frames

_FIXED = struct.Struct("!BBHII")
_ONE_BYTE_PROFILE, _TWO_BYTE_PROFILE = 0xBEDE, 0x1000
_PRIORITY_ID, _PLACE_ID, _SYMBOL_ID, _STOP_ID = 1, 2, 3, 15
_PLACE_BYTES = 9
_PLACE_START, _SYMBOL_START = _PLACE_ID << 4 | _PLACE_BYTES - 1, _SYMBOL_ID << 4 | 2
# Our extension up to the priority: without a symbol number, and with one.
_PLAIN_START = struct.pack("!HHB", _ONE_BYTE_PROFILE, 3, _PRIORITY_ID << 4)
_NUMBERED_START = struct.pack("!HHB", _ONE_BYTE_PROFILE, 4, _PRIORITY_ID << 4)
_EXTENDED = struct.Struct(_FIXED.format + "5sBBBQ")
_BLOCK_MASK = (1 << 20) - 1
_MAX_SINCE = (1 << 9) - 1


def wire_bytes(datagram: bytes) -> int:
    return len(datagram) + UDP_IP_BYTES


def header_bytes(parity_code: str) -> int:
    """Return the header's size in a packet that is not FEC itself."""
    return HEADER_BYTES if parity_code == "none" else HEADER_BYTES + SYMBOL_NUMBER_BYTES


def companion_ssrc(ssrc: int, kind: int) -> int:
    return ssrc ^ kind


def unwrap(value: int, near: int, span: int) -> int:
    """Return the number closest to `near` that equals `value` modulo `span`."""
    return near + (value - near + span // 2) % span - span // 2


def routing(data: bytes) -> tuple[int, int] | None:
    """Read priority and frame in place, or return None unless the extension is ours."""
    if len(data) >= HEADER_BYTES and data[0] == 0x90 and data[12:19:2] == b"\xbe\0\x10\x28":
        return data[17] or PRIORITY_KEY, data[19] << 16 | data[20] << 8 | data[21]
    return None


class Extension(NamedTuple):
    """What the header extension says: the packet's rank, and where its pixels belong."""

    priority_byte: int
    frame: int
    path: int  # the description's number
    first_block: int
    blocks: int
    key: bool = False
    marked: bool = False
    kind: int = MEDIA
    symbol: int | None = None  # the number of the first symbol that FEC counts this packet as
    referenced: bool = False  # in a stream of whole frames: later frames may depend on this one


class Place(NamedTuple):
    """Where a packet belongs in a stream of whole frames. It takes the 40 bits that otherwise name
    the packet's blocks."""

    number: int  # among its frame's packets
    packets: int  # of that frame
    since_referenced: int  # frames, back to the last that was sent and `referenced`
    repeats: bool = False  # the frame was coded from the picture before it again

    def pack(self) -> tuple[int, int]:
        """Return the extension's `first_block` and `blocks`."""
        since = min(self.since_referenced, _MAX_SINCE)
        bits = self.repeats << 39 | since << 30 | self.number << 15 | self.packets
        return divmod(bits, _BLOCK_MASK + 1)

    @classmethod
    def of(cls, extension: Extension) -> Self:
        bits = extension.first_block << 20 | extension.blocks
        number, packets = bits >> 15 & MAX_FRAME_PACKETS, bits & MAX_FRAME_PACKETS
        if number >= packets:
            raise Malformed("the packet lies outside its frame")
        return cls(number, packets, bits >> 30 & _MAX_SINCE, bits >> 39 > 0)


@dataclass(slots=True)
class Packet:
    """One RTP packet, ours or another program's. The sender packs it, and the receiver parses
    it."""

    ssrc: int
    sequence: int
    timestamp: int
    last_of_frame: bool
    extension: Extension | None
    payload: bytes
    payload_type: int = PAYLOAD_TYPE
    # Of another program's header extension: each id with its value. `pack` leaves them out.
    one_byte_elements: tuple[tuple[int, int], ...] = field(default=(), compare=False)

    @property
    def kind(self) -> int:
        return self.extension.kind if self.extension else MEDIA

    def pack(self) -> bytes:
        extension, kind = self.extension, self.last_of_frame << 7 | self.payload_type
        sequence, timestamp = self.sequence % SEQUENCE_SPAN, self.timestamp % TIMESTAMP_SPAN
        if extension is None:
            return _FIXED.pack(0x80, kind, sequence, timestamp, self.ssrc) + self.payload
        priority, frame, path, first, blocks, key, marked, what, symbol, referenced = extension
        flags = key << 7 | marked << 6 | referenced << 5 | what << 2 | path
        place = (frame & 0xFFFF) << 48 | first << 28 | blocks << 8 | flags
        start = _PLAIN_START if symbol is None else _NUMBERED_START
        header = _EXTENDED.pack(
            0x90, kind, sequence, timestamp, self.ssrc,
            start, priority, _PLACE_START, frame >> 16 & 0xFF, place,
        )  # fmt: skip
        if symbol is not None:
            header += (_SYMBOL_START << 24 | symbol % SYMBOL_SPAN).to_bytes(4)
        return header + self.payload

    @classmethod
    def parse(cls, data: bytes) -> Self:
        if len(data) >= HEADER_BYTES + SYMBOL_NUMBER_BYTES:  # first, as our sender lays it out
            flags, kind, sequence, timestamp, ssrc, start, priority, second, high, place = (
                _EXTENDED.unpack_from(data)
            )
            numbered = start == _NUMBERED_START and data[HEADER_BYTES] == _SYMBOL_START
            if flags == 0x90 and second == _PLACE_START and (numbered or start == _PLAIN_START):
                end = HEADER_BYTES + SYMBOL_NUMBER_BYTES if numbered else HEADER_BYTES
                symbol = int.from_bytes(data[end - 3 : end]) if numbered else None
                extension = _extension(priority, high << 64 | place, symbol)
                return cls(
                    ssrc, sequence, timestamp, kind > 127, extension, data[end:], kind & 0x7F
                )
        if len(data) < _FIXED.size or data[0] >> 6 != 2:
            raise Malformed("not RTP version 2")
        flags, kind, sequence, timestamp, ssrc = _FIXED.unpack_from(data)
        start = _FIXED.size + 4 * (flags & 0x0F)
        extension, elements = None, {}
        if flags & 0x10:
            if len(data) < start + 4:
                raise Malformed("RTP extension header is cut short")
            profile, words = struct.unpack_from("!HH", data, start)
            first, start = start + 4, start + 4 + 4 * words
            if profile == _ONE_BYTE_PROFILE:
                elements = _elements(data[first:start])
                extension = _parse_extension(elements)
            elif profile & 0xFFF0 == _TWO_BYTE_PROFILE:
                elements = _two_byte_form(data[first:start])
        end = len(data) - (data[-1] if flags & 0x20 else 0)
        if start > end:
            raise Malformed("RTP header is longer than the packet")
        short = tuple((number, value[0]) for number, value in elements.items() if len(value) == 1)
        head = ssrc, sequence, timestamp, kind > 127
        return cls(*head, extension, data[start:end], kind & 0x7F, short)


def _parse_extension(elements: dict[int, bytes]) -> Extension | None:
    """Parse our extension, or return None for another program's, which may reuse our ids."""
    priority, place, symbol = (elements.get(n, b"") for n in (_PRIORITY_ID, _PLACE_ID, _SYMBOL_ID))
    if len(priority) != 1 or len(place) != _PLACE_BYTES:
        return None
    return _extension(
        priority[0], int.from_bytes(place), int.from_bytes(symbol) if symbol else None
    )


def _extension(priority: int, place: int, symbol: int | None) -> Extension:
    first, blocks, flags = place >> 28 & _BLOCK_MASK, place >> 8 & _BLOCK_MASK, place & 0xFF
    key, marked, kind = flags > 0x7F, flags & 0x40 > 0, flags >> 2 & 0x07
    return Extension(
        priority,
        place >> 48,
        flags & 0x03,
        first,
        blocks,
        key,
        marked,
        kind,
        symbol,
        flags & 0x20 > 0,
    )


def _elements(data: bytes) -> dict[int, bytes]:
    elements, at = {}, 0
    while at < len(data) and data[at] >> 4 != _STOP_ID:
        size = (data[at] & 0x0F) + 1 if data[at] else 0  # a zero byte is padding
        elements[data[at] >> 4] = data[at + 1 : at + 1 + size]
        at += 1 + size
    return elements


def _two_byte_form(data: bytes) -> dict[int, bytes]:
    elements, at = {}, 0
    while at + 1 < len(data):
        if data[at] == 0:  # padding
            at += 1
        else:
            end = at + 2 + data[at + 1]
            elements[data[at]], at = data[at + 2 : end], end
    return elements
