"""Just enough H.264 syntax (ITU-T H.264, clause 7) to cut a stream up and to number its frames."""

from collections.abc import Iterable
from typing import NamedTuple

from ..errors import Malformed

SLICE, IDR_SLICE, SPS, PPS = 1, 5, 7, 8

_START_CODE = b"\0\0\1"
_HIGH_PROFILES = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_HEADER_BYTES = 64  # every field read here lies within a unit's first bytes


def nal_type(nal: bytes) -> int:
    return nal[0] & 0x1F if nal else 0


def is_slice(nal: bytes) -> bool:
    return nal_type(nal) in (SLICE, IDR_SLICE)


def split_annex_b(stream: bytes) -> list[bytes]:
    return [nal for part in stream.split(_START_CODE) if (nal := part.rstrip(b"\0"))]


def join_annex_b(nals: Iterable[bytes]) -> bytes:
    return b"".join(b"\0" + _START_CODE + nal for nal in nals)


class BitReader:
    """Reads the start of a NAL unit's payload."""

    def __init__(self, nal: bytes) -> None:
        data = nal[1:_HEADER_BYTES].replace(b"\0\0\3", b"\0\0")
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


def parse_sps(nal: bytes) -> SequenceParameters:
    """Accepts the streams that can be mended: 8-bit 4:2:0 frames, shown in coding order."""
    if nal_type(nal) != SPS:
        raise Malformed("not a sequence parameter set")
    bits = BitReader(nal)
    profile = bits.u(24) >> 16
    identifier = bits.ue()
    if profile in _HIGH_PROFILES and (bits.ue(), bits.ue(), bits.ue(), bits.u(2)) != (1, 0, 0, 0):
        raise Malformed("the stream is not plain 8-bit 4:2:0")
    frame_num_bits = bits.ue() + 4
    if identifier > 31 or frame_num_bits > 16 or bits.ue() != 2:
        raise Malformed("the stream may reorder its frames, as with B-frames")
    bits.ue()  # max_num_ref_frames
    bits.u(1)  # gaps_in_frame_num_value_allowed_flag
    columns, rows = bits.ue() + 1, bits.ue() + 1
    if not bits.u(1):
        raise Malformed("the stream is interlaced")
    return SequenceParameters(identifier, frame_num_bits, (rows, columns))


def first_macroblock(slice_nal: bytes) -> int:
    return BitReader(slice_nal).ue()


def frame_num(slice_nal: bytes, sps: SequenceParameters) -> int:
    bits = BitReader(slice_nal)
    for _ in ("first_mb_in_slice", "slice_type", "pic_parameter_set_id"):
        bits.ue()
    return bits.u(sps.frame_num_bits)
