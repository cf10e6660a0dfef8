"""Just enough AV1 syntax to cut a stream into open bitstream units (OBUs), and to tell which frames
others depend on. Sections are those of the AV1 specification."""

from typing import NamedTuple

from ..errors import Malformed
from .h264 import BitReader

# Types of OBU (section 6.2.2).
SEQUENCE_HEADER = 1
TEMPORAL_DELIMITER = 2
FRAME_HEADER = 3
FRAME = 6

# An OBU's first byte (section 5.3.2).
_HAS_EXTENSION = 0x04
_HAS_SIZE = 0x02

_MAX_SIZE_BYTES = 8  # of a LEB128 number (section 4.10.5)
_MAX_HEADER_BYTES = 512  # that are read of a sequence header
_INTER_FRAME = 1
_CHOSEN_BY_FRAME = 2  # for screen content tools and integer motion


def kind(obu: bytes) -> int:
    return obu[0] >> 3


def layer(obu: bytes) -> bytes:
    """Return the byte that names an OBU's temporal and spatial layer, or nothing."""
    return obu[1 : _header_bytes(obu)]


def _header_bytes(obu: bytes) -> int:
    return 2 if obu[0] & _HAS_EXTENSION else 1


def read_size(data: bytes, at: int) -> tuple[int, int]:
    """Read a LEB128 number, and return it with where it ends."""
    size = 0
    for shift, byte in enumerate(data[at : at + _MAX_SIZE_BYTES]):
        size |= (byte & 0x7F) << 7 * shift
        if byte < 0x80:
            return size, at + shift + 1
    raise Malformed("an AV1 length is cut short")


def size_field(size: int) -> bytes:
    return bytes([size]) if size < 0x80 else bytes([size & 0x7F | 0x80]) + size_field(size >> 7)


def with_size(obu: bytes) -> bytes:
    if obu[0] & _HAS_SIZE:
        return obu
    head = _header_bytes(obu)
    return bytes([obu[0] | _HAS_SIZE]) + obu[1:head] + size_field(len(obu[head:])) + obu[head:]


def split(data: bytes) -> list[bytes]:
    """Cut a temporal unit into its OBUs, each without its size field."""
    obus, at = [], 0
    while at < len(data):
        start = at + _header_bytes(data[at : at + 1])
        header = bytes([data[at] & ~_HAS_SIZE]) + data[at + 1 : start]
        size = len(data) - start
        if data[at] & _HAS_SIZE:
            size, start = read_size(data, start)
        at = start + size
        if size < 0 or at > len(data):
            raise Malformed("an AV1 unit is cut short")
        obus.append(header + data[start:at])
    return obus


class SequenceHeader(NamedTuple):
    """The fields of a sequence header that describe the stream, or that a frame header's layout
    depends on."""

    profile: int
    level: int
    tier: int
    width: int
    height: int
    is_plain: bool = False  # it is no still, and has no decoder model
    frame_id_bits: int = 0
    screen_content: int = 0
    integer_motion: int = 0
    order_hint_bits: int = 0


def parse_sequence_header(obu: bytes) -> SequenceHeader:
    """Read a sequence header that has no size field (section 5.5.1)."""
    bits = BitReader(obu[_header_bytes(obu) :], _MAX_HEADER_BYTES, raw=True)
    profile = bits.u(3)
    bits.u(1)  # still_picture
    is_reduced = bits.u(1)
    delay_bits = 0 if is_reduced else _read_timing(bits)
    level, tier = (bits.u(5), 0) if is_reduced else _read_operating_points(bits, delay_bits)
    width_bits = bits.u(4) + 1
    height_bits = bits.u(4) + 1
    width = bits.u(width_bits) + 1
    height = bits.u(height_bits) + 1
    header = SequenceHeader(profile, level, tier, width, height)
    if is_reduced or delay_bits:
        return header

    frame_id_bits = bits.u(4) + bits.u(3) + 3 if bits.u(1) else 0
    bits.u(7)  # the superblock's size, and six coding tools
    has_order_hint = bits.u(1)
    if has_order_hint:
        bits.u(2)  # two more tools
    screen_content = _CHOSEN_BY_FRAME if bits.u(1) else bits.u(1)
    integer_motion = _CHOSEN_BY_FRAME if not screen_content or bits.u(1) else bits.u(1)
    return header._replace(
        is_plain=True,
        frame_id_bits=frame_id_bits,
        screen_content=screen_content,
        integer_motion=integer_motion,
        order_hint_bits=bits.u(3) + 1 if has_order_hint else 0,
    )


def _read_timing(bits: BitReader) -> int:
    """Read the timing fields. Return a buffer delay's length in bits, or 0 with no decoder
    model."""
    if not bits.u(1):  # timing_info_present_flag
        return 0
    bits.u(32 + 32)  # num_units_in_display_tick, time_scale
    if bits.u(1):  # equal_picture_interval
        bits.ue()
    if not bits.u(1):  # decoder_model_info_present_flag
        return 0
    delay_bits = bits.u(5) + 1
    bits.u(32 + 5 + 5)  # the rest of decoder_model_info
    return delay_bits


def _read_operating_points(bits: BitReader, delay_bits: int) -> tuple[int, int]:
    """Read the operating points, and return the first one's level and tier."""
    has_display_delay, points = bits.u(1), []
    for _ in range(bits.u(5) + 1):
        bits.u(12)  # operating_point_idc
        level = bits.u(5)
        points.append((level, bits.u(1) if level > 7 else 0))
        if delay_bits and bits.u(1):
            bits.u(2 * delay_bits + 1)  # operating_parameters_info
        if has_display_delay and bits.u(1):
            bits.u(4)  # initial_display_delay_minus_1
    return points[0]


def may_be_kept(obu: bytes, sequence: SequenceHeader) -> bool:
    """Whether the decoder may keep the frame of this header as a reference (section 5.9.2). Showing
    a frame that was decoded before keeps nothing, unless that is a key frame, which comes with a
    sequence header."""
    if not sequence.is_plain:
        return True
    bits = BitReader(obu[_header_bytes(obu) :], raw=True)
    if bits.u(1):  # show_existing_frame
        return False
    frame_type, is_shown = bits.u(2), bits.u(1)
    if frame_type != _INTER_FRAME or not is_shown:
        return True
    is_resilient = bits.u(1)
    bits.u(1)  # disable_cdf_update
    screen_content = sequence.screen_content
    if screen_content == _CHOSEN_BY_FRAME:
        screen_content = bits.u(1)
    if screen_content and sequence.integer_motion == _CHOSEN_BY_FRAME:
        bits.u(1)  # force_integer_mv
    bits.u(sequence.frame_id_bits + 1 + sequence.order_hint_bits)  # and the size's override flag
    if not is_resilient:
        bits.u(3)  # primary_ref_frame
    return bits.u(8) != 0  # refresh_frame_flags
