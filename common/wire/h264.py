"""Just enough H.264 syntax (ITU-T H.264, clause 7) to cut a stream up and to number its frames."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from ..errors import Malformed

SLICE, IDR_SLICE, SEI, SPS, PPS = 1, 5, 6, 7, 8
MAX_REFERENCES = 16

_START_CODE = b"\0\0\1"
_HIGH_PROFILES = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_HEADER_BYTES, _SPS_BYTES = 64, 2048  # within which all the fields read here lie
UNSPECIFIED = 2  # matrix
_RECOVERY_POINT, _B_SLICE, _STATED_ASPECT = 6, 1, 255
_ASPECTS = (  # table E-1
    *((1, 1), (1, 1), (12, 11), (10, 11), (16, 11), (40, 33), (24, 11), (20, 11), (32, 11)),
    *((80, 33), (18, 11), (15, 11), (64, 33), (160, 99), (4, 3), (3, 2), (2, 1)),
)


def nal_type(nal: bytes) -> int:
    return nal[0] & 0x1F if nal else 0


def is_slice(nal: bytes) -> bool:
    return nal_type(nal) in (SLICE, IDR_SLICE)


def is_parameter_set(nal: bytes) -> bool:
    return nal_type(nal) in (SPS, PPS)


def is_recovery_point(nal: bytes) -> bool:
    return nal_type(nal) == SEI and nal[1:2] == bytes([_RECOVERY_POINT])


def split_annex_b(stream: bytes) -> list[bytes]:
    return [nal for part in stream.split(_START_CODE) if (nal := part.rstrip(b"\0"))]


def join_annex_b(nals: Iterable[bytes]) -> bytes:
    return b"".join(b"\0" + _START_CODE + nal for nal in nals)


class BitReader:
    """Reads the start of a NAL unit's payload."""

    def __init__(self, nal: bytes, length: int = _HEADER_BYTES, *, raw: bool = False) -> None:
        """`raw` data, of another codec, has no header byte and no escapes."""
        data = nal[:length] if raw else nal[1:length].replace(b"\0\0\3", b"\0\0")
        self._bits = int.from_bytes(data)
        self._left = 8 * len(data)

    def u(self, count: int) -> int:
        if count > self._left:
            raise Malformed("a header is cut short")
        self._left -= count
        return self._bits >> self._left & (1 << count) - 1

    def ue(self) -> int:
        """Read an unsigned Exp-Golomb number."""
        zeros = self._left - (self._bits & (1 << self._left) - 1).bit_length()
        return self.u(2 * zeros + 1) - 1


class SequenceParameters(NamedTuple):
    """The fields of a sequence parameter set that the receiver needs, from `parse_sps`."""

    id: int
    frame_num_bits: int
    macroblocks: tuple[int, int]  # rows, columns
    size: tuple[int, int]  # width and height, cropped
    obstacle: str | None  # why it cannot be concealed in closed loop
    order_bits: int  # of a slice's picture order count; 0 if it has none
    references: int = 1  # the earlier pictures that a frame may be predicted from
    matrix: int = UNSPECIFIED
    full_range: bool = False
    aspect: tuple[int, int] = (1, 1)
    fps: float | None = None  # that the encoder was told


def parse_sps(nal: bytes) -> SequenceParameters:
    """Parse a sequence parameter set as far as the frame rate (clauses 7.3.2.1.1 and E.1.1)."""
    if nal_type(nal) != SPS:
        raise Malformed("not a sequence parameter set")
    bits, chroma, obstacles = BitReader(nal, _SPS_BYTES), 1, []
    profile, identifier = bits.u(24) >> 16, bits.ue()
    if profile in _HIGH_PROFILES:
        chroma = bits.ue()
        if chroma == 3:
            bits.u(1)  # separate_colour_plane_flag
        more_luma_bits, more_chroma_bits = bits.ue(), bits.ue()
        lossless, has_scaling_lists = bits.u(1), bits.u(1)
        if chroma != 1 or more_luma_bits or more_chroma_bits or lossless or has_scaling_lists:
            obstacles.append("the stream is not plain 8-bit 4:2:0")
        if has_scaling_lists:
            for index in range(12 if chroma == 3 else 8):
                if bits.u(1):  # seq_scaling_list_present_flag
                    _skip_scaling_list(bits, 16 if index < 6 else 64)
    frame_num_bits, order_type = bits.ue() + 4, bits.ue()
    if identifier > 31 or frame_num_bits > 16:
        raise Malformed("the sequence parameter set is damaged")
    order_bits = bits.ue() + 4 if order_type == 0 else 0
    if order_bits > 16:
        raise Malformed("the sequence parameter set is damaged")
    if order_type == 1:
        obstacles.append("the stream may reorder its frames")
        for _ in range((bits.u(1), bits.ue(), bits.ue(), bits.ue())[-1]):
            bits.ue()
    references = min(max(bits.ue(), 1), MAX_REFERENCES)
    bits.u(1)  # gaps_in_frame_num_value_allowed_flag
    columns, rows = bits.ue() + 1, bits.ue() + 1
    fields = 1 if bits.u(1) else 2  # frame_mbs_only_flag
    if fields == 2:
        obstacles.append("the stream is interlaced")
        bits.u(1)  # mb_adaptive_frame_field_flag
    bits.u(1)  # direct_8x8_inference_flag
    left, right, top, bottom = (bits.ue() for _ in range(4)) if bits.u(1) else (0, 0, 0, 0)
    width = 16 * columns - (left + right) * (2 if chroma in (1, 2) else 1)
    height = fields * (16 * rows - (top + bottom) * (2 if chroma == 1 else 1))
    shape = identifier, frame_num_bits, (rows * fields, columns), (width, height)
    obstacle = next(iter(obstacles), None)
    parameters = SequenceParameters(*shape, obstacle, order_bits, references)
    if not bits.u(1):  # vui_parameters_present_flag
        return parameters
    matrix, full_range, aspect = _appearance(bits)
    return parameters._replace(matrix=matrix, full_range=full_range, aspect=aspect, fps=_fps(bits))


def _skip_scaling_list(bits: BitReader, entries: int) -> None:
    scale = 8
    for _ in range(entries):
        code = bits.ue()
        if not (scale := (scale + (code + 1) // 2 * (1 if code % 2 else -1)) % 256):
            return


def _appearance(bits: BitReader) -> tuple[int, bool, tuple[int, int]]:
    """Read the colour matrix, whether the range is full, and a pixel's aspect."""
    matrix, full_range, aspect = UNSPECIFIED, False, (1, 1)
    if (code := bits.u(8) if bits.u(1) else 0) == _STATED_ASPECT:
        aspect = bits.u(16), bits.u(16)
    elif code < len(_ASPECTS):
        aspect = _ASPECTS[code]
    if bits.u(1):  # overscan_info_present_flag
        bits.u(1)
    if bits.u(1):
        full_range, described = bool(bits.u(4) & 1), bits.u(1)
        matrix = bits.u(24) & 0xFF if described else matrix
    is_plausible = aspect[0] <= 10 * aspect[1] <= 100 * aspect[0] > 0
    return matrix, full_range, aspect if is_plausible else (1, 1)


def _fps(bits: BitReader) -> float | None:
    """Read the frame rate. Nothing depends on it, so a set that is cut short here is still good."""
    with suppress(Malformed):
        if bits.u(1):  # chroma_loc_info_present_flag
            bits.ue()
            bits.ue()
        if bits.u(1):  # timing_info_present_flag
            units_in_tick, time_scale = bits.u(32), bits.u(32)
            if units_in_tick and time_scale:
                return time_scale / units_in_tick / 2  # a tick is a field
    return None


def set_id(nal: bytes) -> tuple[int, int]:
    """Return a parameter set's type and number: a later one with the same takes its place."""
    bits = BitReader(nal)
    if nal_type(nal) == SPS:
        bits.u(24)  # the profile, its constraints and the level
    return nal_type(nal), bits.ue()


def is_b_slice(slice_nal: bytes) -> bool:
    bits = BitReader(slice_nal)
    return (bits.ue(), bits.ue())[1] % 5 == _B_SLICE


def first_macroblock(slice_nal: bytes) -> int:
    return BitReader(slice_nal).ue()


def numbers(slice_nal: bytes, sps: SequenceParameters) -> tuple[int, int]:
    """Return a slice's frame_num, and the low bits of its picture order count."""
    bits = BitReader(slice_nal)
    for _ in ("first_mb_in_slice", "slice_type", "pic_parameter_set_id"):
        bits.ue()
    frame_num = bits.u(sps.frame_num_bits)
    if sps.order_bits and nal_type(slice_nal) == IDR_SLICE:
        bits.ue()
    return frame_num, bits.u(sps.order_bits)
