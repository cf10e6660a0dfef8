"""VP8 (RFC 7741)."""

import struct
from collections.abc import Iterator, Sequence

from ....common.errors import Malformed
from .base import Assembled, Header, Part, Payloads, joined

DECODER = "vp8"

_KEY_CODE = b"\x9d\x01\x2a"


def _split(payload: bytes) -> tuple[bool, bytes]:
    """Whether it starts a frame, and what follows its descriptor."""
    at, padded = 1, payload + bytes(2)
    if payload[0] & 0x80:
        picture_id = (padded[1] >> 7) * (1 + (padded[2] >> 7))
        at = 2 + picture_id + bool(padded[1] & 0x40) + bool(padded[1] & 0x30)
    if payload[0] & 0x40 or at >= len(payload):
        raise Malformed("not VP8")
    return payload[0] & 0x17 == 0x10, payload[at:]


def check(payload: bytes) -> None:
    _split(payload)


def assemble(payloads: Payloads) -> Assembled:
    """Its decoder makes nothing good of part of a frame."""

    def parts(payload: bytes) -> Iterator[Part]:
        starts, data = _split(payload)
        yield starts, payload is payloads[-1], data

    units = list(joined(payloads, parts))
    frames = [unit for unit, whole in units if whole]
    return Assembled(frames, len(frames) == len(units), any(map(_is_key, frames)))


def _is_key(frame: bytes) -> bool:
    return len(frame) >= 10 and not frame[0] & 1 and frame[3:6] == _KEY_CODE


def header(units: Sequence[bytes]) -> Header | None:
    sizes = (struct.unpack_from("<HH", frame, 6) for frame in filter(_is_key, units))
    return max((Header(width & 0x3FFF, height & 0x3FFF) for width, height in sizes), default=None)
