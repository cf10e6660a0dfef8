"""ULPFEC (RFC 5109): a payload that is the XOR of up to 48 RTP packets, and so rebuilds any one.

The RFC lets further levels protect the packets' later bytes. They are checked but not used, as
neither GStreamer nor libwebrtc sends or reads them.
"""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from ..errors import Malformed
from .rtp import SEQUENCE_SPAN

_RTP_HEADER = struct.Struct("!BBHII")
_VERSION_2 = 0x80
# The FEC header (section 7.3): the XOR of the packets' flags, types, timestamps and lengths, with
# the first protected sequence number in the place of theirs.
_HEADER = struct.Struct("!BBHIH")
_EXTENDED = 0x80
_LONG_MASK = 0x40
_RECOVERED_FLAGS = 0x3F
# A level's header (section 7.4).
_LENGTH_BYTES = 2
_SHORT_MASK_BYTES = 2
_LONG_MASK_BYTES = 6


class Fec(NamedTuple):
    """One FEC payload, with its first level of protection."""

    sequences: tuple[int, ...]  # of the packets that it protects, in the order of sending
    parity: bytes  # the FEC header, and then the XOR of what follows each fixed RTP header


def parse(payload: bytes) -> Fec:
    """Parse an FEC payload. Its lengths must add up exactly, which other payloads' hardly do."""
    if len(payload) <= _HEADER.size or payload[0] & _EXTENDED:
        raise Malformed("not ULPFEC")
    mask_bytes = _LONG_MASK_BYTES if payload[0] & _LONG_MASK else _SHORT_MASK_BYTES
    levels: list[tuple[int, bytes]] = []
    at = _HEADER.size
    while at < len(payload):
        start = at + _LENGTH_BYTES + mask_bytes
        length = int.from_bytes(payload[at : at + _LENGTH_BYTES])
        mask = int.from_bytes(payload[at + _LENGTH_BYTES : start])
        at = start + length
        if not mask or at > len(payload):
            raise Malformed("a level of ULPFEC protects nothing, or is cut short")
        levels.append((mask, payload[start:at]))
    mask, data = levels[0]
    _, _, base, _, _ = _HEADER.unpack_from(payload)
    bits = 8 * mask_bytes
    offsets = (offset for offset in range(bits) if mask >> (bits - 1 - offset) & 1)
    sequences = tuple((base + offset) % SEQUENCE_SPAN for offset in offsets)
    return Fec(sequences, payload[: _HEADER.size] + data)


def recover(fec: Fec, others: Iterable[bytes], *, ssrc: int, sequence: int) -> bytes:
    """Rebuild the one missing datagram from all the `others` that are protected (section 9)."""
    size = len(fec.parity)
    total = int.from_bytes(fec.parity, "little")  # so that short packets are padded at their end
    for datagram in others:
        rest = datagram[_RTP_HEADER.size :]
        protected = datagram[: _HEADER.size - _LENGTH_BYTES] + len(rest).to_bytes(2) + rest
        total ^= int.from_bytes(protected[:size], "little")
    rebuilt = total.to_bytes(size, "little")
    flags, kind, _, timestamp, length = _HEADER.unpack_from(rebuilt)
    end = _HEADER.size + length
    if end > size:
        raise Malformed("the FEC protects only the start of the packet")
    if any(rebuilt[end:]):
        raise Malformed("the FEC is not of these packets")
    header = _RTP_HEADER.pack(
        _VERSION_2 | flags & _RECOVERED_FLAGS, kind, sequence, timestamp, ssrc
    )
    return header + rebuilt[_HEADER.size : end]
