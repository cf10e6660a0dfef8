"""H.264 in RTP payloads (RFC 6184): single units, STAP-A and FU-A."""

import math
from collections.abc import Sequence

from ..errors import Malformed
from .h264 import nal_type

_STAP_A, _FU_A = 24, 28
_START, _END = 0x80, 0x40


def aggregate(nals: Sequence[bytes]) -> bytes:
    importance = max(nal[0] & 0x60 for nal in nals)
    return bytes([importance | _STAP_A]) + b"".join(len(nal).to_bytes(2) + nal for nal in nals)


def fragment(nal: bytes, limit: int) -> list[bytes]:
    """Cut a NAL unit into even payloads of at most `limit` bytes. One that fits stays whole."""
    if len(nal) <= limit:
        return [nal]
    step = math.ceil((len(nal) - 1) / math.ceil((len(nal) - 1) / (limit - 2)))
    payloads = []
    for at in range(1, len(nal), step):
        flags = (_START if at == 1 else 0) | (_END if at + step >= len(nal) else 0)
        payloads.append(bytes([nal[0] & 0xE0 | _FU_A, flags | nal_type(nal)]) + nal[at : at + step])
    return payloads


def is_fragment(payload: bytes) -> bool:
    return nal_type(payload) == _FU_A and len(payload) > 2


def starts(fragment: bytes) -> bool:
    return bool(fragment[1] & _START)


def ends(fragment: bytes) -> bool:
    return bool(fragment[1] & _END)


def headers(payload: bytes) -> list[int]:
    """Return the first byte of each NAL unit that this payload holds, or is a part of."""
    if is_fragment(payload):
        return [payload[0] & 0xE0 | payload[1] & 0x1F]
    return [nal[0] for nal in units(payload)]


def units(payload: bytes) -> list[bytes]:
    """Return the NAL units of a payload that is not a fragment."""
    if nal_type(payload) != _STAP_A:
        if not 1 <= nal_type(payload) <= 23:
            raise Malformed(f"unsupported H.264 payload type {nal_type(payload)}")
        return [payload]
    nals, at = [], 1
    while at < len(payload):
        end = at + 2 + int.from_bytes(payload[at : at + 2])
        if end > len(payload) or end == at + 2:
            raise Malformed("STAP-A unit runs past the packet")
        nals.append(payload[at + 2 : end])
        at = end
    return nals


def joined(fragments: Sequence[bytes]) -> bytes:
    """Return the NAL unit that these fragments make up, from its first on."""
    return bytes(headers(fragments[0])) + b"".join(part[2:] for part in fragments)
