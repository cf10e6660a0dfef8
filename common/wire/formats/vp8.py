"""VP8 (RFC 7741)."""

import struct
from collections.abc import Iterator, Sequence

from ...errors import Malformed
from .base import Assembled, Header, Part, Payloads, joined

# The payload descriptor's first byte (section 4.2).
_EXTENDED = 0x80  # X
_RESERVED = 0x40
_STARTS_PARTITION = 0x10  # S
_PARTITION = 0x07  # PID

# Its extension.
_HAS_PICTURE_ID = 0x80  # I
_HAS_BASE_INDEX = 0x40  # L
_HAS_LAYER_OR_KEY_INDEX = 0x30  # T and K, which share a byte
_LONG_PICTURE_ID = 0x80  # M

# A key frame's header (RFC 6386, section 9.1).
_INTER_FRAME = 0x01
_KEY_CODE = b"\x9d\x01\x2a"
_KEY_HEADER_BYTES = 10
_SIZE_MASK = 0x3FFF


def _descriptor_bytes(payload: bytes) -> int:
    if not payload[0] & _EXTENDED:
        return 1
    flags, picture_id = payload[1:3].ljust(2, b"\0")
    length = 2
    if flags & _HAS_PICTURE_ID:
        length += 2 if picture_id & _LONG_PICTURE_ID else 1
    if flags & _HAS_BASE_INDEX:
        length += 1
    if flags & _HAS_LAYER_OR_KEY_INDEX:
        length += 1
    return length


def _split(payload: bytes) -> tuple[bool, bytes]:
    """Return whether a payload starts a frame, and what follows its descriptor."""
    at = _descriptor_bytes(payload)
    if payload[0] & _RESERVED or at >= len(payload):
        raise Malformed("not VP8")
    starts = payload[0] & (_STARTS_PARTITION | _PARTITION) == _STARTS_PARTITION
    return starts, payload[at:]


def check(payload: bytes) -> None:
    _split(payload)


def assemble(payloads: Payloads) -> Assembled:
    """Assemble a frame, and drop it unless whole: the decoder makes nothing good of a part."""

    def parts(payload: bytes) -> Iterator[Part]:
        starts, data = _split(payload)
        yield Part(starts, ends=payload is payloads[-1], data=data)

    units = list(joined(payloads, parts))
    frames = [unit for unit, whole in units if whole]
    return Assembled(frames, whole=len(frames) == len(units), key=any(map(_is_key, frames)))


def _is_key(frame: bytes) -> bool:
    return (
        len(frame) >= _KEY_HEADER_BYTES and not frame[0] & _INTER_FRAME and frame[3:6] == _KEY_CODE
    )


def header(units: Sequence[bytes]) -> Header | None:
    sizes = (struct.unpack_from("<HH", frame, 6) for frame in filter(_is_key, units))
    headers = (Header(width & _SIZE_MASK, height & _SIZE_MASK) for width, height in sizes)
    return max(headers, default=None)


def for_decoder(units: Sequence[bytes]) -> list[bytes]:
    return list(units)
