"""Just enough H.264 syntax (ITU-T H.264, clause 7) to cut a stream up and to number its frames."""

from collections.abc import Iterable
from typing import NamedTuple

from ..errors import Malformed

SLICE, IDR_SLICE, SPS, PPS = 1, 5, 7, 8

_START_CODE = b"\0\0\1"
_HIGH_PROFILES = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_HEADER_BYTES, _SPS_BYTES = 64, 2048  # within which all the fields read here lie
_UNSPECIFIED = 2


def nal_type(nal: bytes) -> int:
    return nal[0] & 0x1F if nal else 0


def is_slice(nal: bytes) -> bool:
    return nal_type(nal) in (SLICE, IDR_SLICE)


def is_parameter_set(nal: bytes) -> bool:
    return nal_type(nal) in (SPS, PPS)


def split_annex_b(stream: bytes) -> list[bytes]:
    return [nal for part in stream.split(_START_CODE) if (nal := part.rstrip(b"\0"))]


def join_annex_b(nals: Iterable[bytes]) -> bytes:
    return b"".join(b"\0" + _START_CODE + nal for nal in nals)


class BitReader:
    """Reads the start of a NAL unit's payload."""

    def __init__(self, nal: bytes, length: int = _HEADER_BYTES) -> None:
        data = nal[1:length].replace(b"\0\0\3", b"\0\0")
        self._bits = int.from_bytes(data)
        self._left = 8 * len(data)

    def u(self, count: int) -> int:
        if count > self._left:
            raise Malformed("H.264 header is cut short")
        self._left -= count
        return self._bits >> self._left & (1 << count) - 1

    def ue(self) -> int:
        """An Exp-Golomb number."""
        zeros = self._left - (self._bits & (1 << self._left) - 1).bit_length()
        return self.u(2 * zeros + 1) - 1


class SequenceParameters(NamedTuple):
    id: int
    frame_num_bits: int
    macroblocks: tuple[int, int]  # rows, columns
    size: tuple[int, int]  # width and height, cropped
    matrix: int
    obstacle: str | None  # why it cannot be concealed in closed loop


def parse_sps(nal: bytes) -> SequenceParameters:
    """Clauses 7.3.2.1.1 and E.1.1, as far as the colour matrix."""
    if nal_type(nal) != SPS:
        raise Malformed("not a sequence parameter set")
    bits, chroma, obstacles = BitReader(nal, _SPS_BYTES), 1, []
    profile, identifier = bits.u(24) >> 16, bits.ue()
    if profile in _HIGH_PROFILES:
        chroma = bits.ue()
        format_ = chroma, bits.u(chroma == 3), bits.ue(), bits.ue(), bits.u(1), bits.u(1)
        obstacles += ["the stream is not plain 8-bit 4:2:0"] * (format_ != (1, 0, 0, 0, 0, 0))
        for index in range(format_[-1] * (12 if chroma == 3 else 8)):
            _skip_scaling_list(bits, bits.u(1) * (16 if index < 6 else 64))
    frame_num_bits, order_type = bits.ue() + 4, bits.ue()
    if identifier > 31 or frame_num_bits > 16:
        raise Malformed("the sequence parameter set is damaged")
    obstacles += ["the stream may reorder its frames, as with B-frames"] * (order_type != 2)
    if order_type == 0:
        bits.ue()
    elif order_type == 1:
        for _ in range((bits.u(1), bits.ue(), bits.ue(), bits.ue())[-1]):
            bits.ue()
    _, _, columns, rows, fields = bits.ue(), bits.u(1), bits.ue() + 1, bits.ue() + 1, 2 - bits.u(1)
    obstacles += ["the stream is interlaced"] * (fields - 1)
    bits.u(fields)
    left, right, top, bottom = (bits.ue() for _ in range(4)) if bits.u(1) else (0, 0, 0, 0)
    width = 16 * columns - (left + right) * (2 if chroma in (1, 2) else 1)
    height = fields * (16 * rows - (top + bottom) * (2 if chroma == 1 else 1))
    shape = identifier, frame_num_bits, (rows * fields, columns), (width, height)
    return SequenceParameters(*shape, _matrix(bits), next(iter(obstacles), None))


def _skip_scaling_list(bits: BitReader, entries: int) -> None:
    scale = 8
    for _ in range(entries):
        code = bits.ue()
        if not (scale := (scale + (code + 1) // 2 * (1 if code % 2 else -1)) % 256):
            return


def _matrix(bits: BitReader) -> int:
    if not bits.u(1):
        return _UNSPECIFIED
    bits.u(32 if bits.u(1) and bits.u(8) == 255 else 0)  # aspect ratio
    bits.u(bits.u(1))  # overscan
    return bits.u(24) & 0xFF if bits.u(1) and bits.u(5) & 1 else _UNSPECIFIED


def first_macroblock(slice_nal: bytes) -> int:
    return BitReader(slice_nal).ue()


def frame_num(slice_nal: bytes, sps: SequenceParameters) -> int:
    bits = BitReader(slice_nal)
    for _ in ("first_mb_in_slice", "slice_type", "pic_parameter_set_id"):
        bits.ue()
    return bits.u(sps.frame_num_bits)
