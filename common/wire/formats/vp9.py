"""VP9 (RFC 9628)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from ...errors import Malformed
from ..h264 import BitReader
from .base import Assembled, Header, Part, Payloads, joined

# The payload descriptor's first byte (section 4.2).
_HAS_PICTURE_ID = 0x80  # I
_PREDICTED = 0x40  # P
_HAS_LAYERS = 0x20  # L
_FLEXIBLE = 0x10  # F
_STARTS = 0x08  # B
_ENDS = 0x04  # E
_HAS_STRUCTURE = 0x02  # V

_LONG_PICTURE_ID = 0x80  # M
_MORE_REFERENCES = 0x01  # N
_HAS_SIZES = 0x10  # Y, in the scalability structure
_HAS_GROUP = 0x08  # G, in the same

# A frame's header (section 6.2 of the VP9 specification).
_FRAME_MARKER = 2
_SYNC_CODE = 0x498342
_RGB = 7


def _descriptor_bytes(payload: bytes) -> int:
    flags = payload[0]
    at = 1
    if flags & _HAS_PICTURE_ID:
        at += 2 if payload[at] & _LONG_PICTURE_ID else 1
    if flags & _HAS_LAYERS:
        at += 1 if flags & _FLEXIBLE else 2
    if flags & _FLEXIBLE and flags & _PREDICTED:
        while payload[at] & _MORE_REFERENCES:
            at += 1
        at += 1
    if flags & _HAS_STRUCTURE:
        at = _end_of_structure(payload, at)
    return at


def _end_of_structure(payload: bytes, at: int) -> int:
    """Return where the scalability structure that starts at `at` ends (section 4.2.1)."""
    flags = payload[at]
    at += 1
    if flags & _HAS_SIZES:
        spatial_layers = (flags >> 5) + 1
        at += 4 * spatial_layers
    if flags & _HAS_GROUP:
        pictures = payload[at]
        at += 1
        for _ in range(pictures):
            references = payload[at] >> 2 & 3
            at += 1 + references
    return at


def _parts(payload: bytes) -> Iterator[Part]:
    if len(payload) < 2:
        raise Malformed("not VP9")
    at = _descriptor_bytes(payload)
    starts = bool(payload[0] & _STARTS)
    if starts and payload[at] >> 6 != _FRAME_MARKER:
        raise Malformed("not VP9")
    yield Part(starts, bool(payload[0] & _ENDS), payload[at:])


def check(payload: bytes) -> None:
    try:
        next(_parts(payload))
    except IndexError:
        raise Malformed("not VP9") from None


def assemble(payloads: Payloads) -> Assembled:
    units = list(joined(payloads, _parts))
    frames = [unit for unit, whole in units if whole]
    return Assembled(frames, whole=len(frames) == len(units), key=header(frames) is not None)


def header(units: Sequence[bytes]) -> Header | None:
    """Return the header of the largest key frame among these, if there is one."""
    found = []
    for frame in units:
        with suppress(Malformed):
            if size := _key_frame_size(BitReader(frame, raw=True)):
                found.append(size)
    return max(found, default=None)


def _key_frame_size(bits: BitReader) -> Header | None:
    """Read a key frame's size (VP9 specification, section 6.2). Return None for other frames."""
    bits.u(2)  # frame_marker
    profile = bits.u(1) + 2 * bits.u(1)
    if profile == 3 and bits.u(1):  # reserved_zero
        return None
    if bits.u(1 + 1):  # show_existing_frame, frame_type
        return None
    bits.u(1 + 1)  # show_frame, error_resilient_mode
    if bits.u(24) != _SYNC_CODE:
        return None
    if profile >= 2:
        bits.u(1)  # ten_or_twelve_bit
    if bits.u(3) != _RGB:  # color_space
        bits.u(1)  # color_range
        if profile in (1, 3):
            bits.u(1 + 1)  # subsampling_x, subsampling_y
    if profile in (1, 3):
        bits.u(1)  # reserved_zero
    width = bits.u(16) + 1
    height = bits.u(16) + 1
    return Header(width, height)


def for_decoder(units: Sequence[bytes]) -> list[bytes]:
    return list(units)
