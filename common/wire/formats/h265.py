"""H.265 (RFC 7798). Decoding order numbers are taken out before its payloads are assembled."""

import base64
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ...errors import Malformed
from ..h264 import BitReader, join_annex_b, split_annex_b
from .base import Assembled, Header, Part, Payloads, joined, packed

# Types of NAL unit (ITU-T H.265, table 7-1), and the two that RFC 7798 adds.
_OTHER_SLICES = range(10)
_KEY_SLICES = range(16, 22)
_UNREFERENCED_SLICES = range(0, 16, 2)  # by frames of their own temporal layer
_BROKEN_LINK = 16
_CLEAN_RANDOM_ACCESS = 21
_VPS = 32
_SPS = 33
_PPS = 34
_AGGREGATE = 48
_FRAGMENT = 49

# A fragment's third byte (section 4.4.3).
_STARTS = 0x80
_ENDS = 0x40
_TYPE = 0x3F

_FIRST_SLICE = 0x80  # first_slice_segment_in_pic_flag, in a slice's third byte
_MAX_HEADER_BYTES = 256  # that are read of a sequence parameter set
_CHROMA_444 = 3
_CROP_UNITS = {1: (2, 2), 2: (2, 1)}  # across and down, for 4:2:0 and 4:2:2 (table 6-1)


def _kind(nal: bytes) -> int:
    return nal[0] >> 1 & _TYPE


def _is_of_base_layer(nal: bytes) -> bool:
    return not nal[0] & 0x81 and 0 < nal[1] < 8


def check(payload: bytes) -> None:
    """Raise unless the payload's header is of the base layer, with a temporal id and known type."""
    if len(payload) < 3 or not _is_of_base_layer(payload) or _kind(payload) > _FRAGMENT:
        raise Malformed("not H.265")


def holds_slice(payload: bytes) -> bool:
    kind = payload[2] & _TYPE if _kind(payload) == _FRAGMENT else _kind(payload)
    return kind in _OTHER_SLICES or kind in _KEY_SLICES or kind == _AGGREGATE


def order_number(payload: bytes) -> int | None:
    """Return the DONL field of a payload that has one. Only the first of a unit's fragments
    does."""
    if len(payload) < 5:
        return None
    if _kind(payload) != _FRAGMENT:
        return int.from_bytes(payload[2:4])
    return int.from_bytes(payload[3:5]) if payload[2] & _STARTS else None


def without_order_numbers(payload: bytes) -> bytes:
    """Return the payload without its DONL and DOND fields (section 4.4)."""
    if order_number(payload) is None:
        return payload
    if _kind(payload) == _FRAGMENT:
        return payload[:3] + payload[5:]
    if _kind(payload) != _AGGREGATE:
        return payload[:2] + payload[4:]
    plain = payload[:2]
    at = 4
    while at < len(payload):
        end = at + 2 + int.from_bytes(payload[at : at + 2])
        plain += payload[at:end]
        at = end + 1  # past the next unit's DOND
    return plain


def holds_vps(payload: bytes) -> bool:
    """Whether a payload holds a video parameter set. That has 16 set bits at a fixed place, which
    an order number would shift."""
    with suppress(Malformed):
        for starts, ends, nal in _parts(payload):
            if starts and ends and nal[4:6] == b"\xff\xff" and _kind(nal) == _VPS:
                return True
    return False


def _parts(payload: bytes) -> Iterator[Part]:
    check(payload)
    if _kind(payload) == _FRAGMENT:
        starts = bool(payload[2] & _STARTS)
        data = payload[3:]
        if starts:
            data = bytes([(payload[2] & _TYPE) << 1, payload[1]]) + data
        yield Part(starts, bool(payload[2] & _ENDS), data)
    elif _kind(payload) == _AGGREGATE:
        at = 2
        while at < len(payload):
            start = at + 2
            at = start + int.from_bytes(payload[at:start])
            yield Part(starts=True, ends=at <= len(payload), data=payload[start:at])
    else:
        yield Part(starts=True, ends=True, data=payload)


def assemble(payloads: Payloads) -> Assembled:
    units = list(joined(payloads, _parts))
    nals = [nal for unit, _ in units for nal in split_annex_b(unit) if len(nal) > 2]
    whole = all(whole for _, whole in units)
    first_slice = next((nal for nal in nals if _kind(nal) < _VPS), None)
    if first_slice is None:
        return Assembled(nals, whole, key=False)
    if not first_slice[2] & _FIRST_SLICE:
        whole = False
    return Assembled(nals, whole, key=_kind(first_slice) in _KEY_SLICES)


def header(units: Sequence[bytes]) -> Header | None:
    vps, sps, pps = (_first_of(kind, units) for kind in (_VPS, _SPS, _PPS))
    if not (vps and sps and pps):
        return None
    width, height = _size(sps)
    return Header(width, height, (vps, sps, pps))


def _first_of(kind: int, units: Sequence[bytes]) -> bytes | None:
    return next((nal for nal in units if _kind(nal) == kind), None)


def _size(sps: bytes) -> tuple[int, int]:
    """Read the cropped size from a sequence parameter set (ITU-T H.265, clause 7.3.2.2)."""
    bits = BitReader(sps[1:], _MAX_HEADER_BYTES)  # its header is a byte longer than H.264's
    bits.u(4)  # sps_video_parameter_set_id
    sub_layers = bits.u(3)
    bits.u(1)  # sps_temporal_id_nesting_flag
    _skip_profile_tier_level(bits, sub_layers)
    bits.ue()  # sps_seq_parameter_set_id
    chroma = bits.ue()
    if chroma == _CHROMA_444:
        bits.u(1)  # separate_colour_plane_flag
    width = bits.ue()
    height = bits.ue()
    if bits.u(1):  # conformance_window_flag
        left, right, top, bottom = (bits.ue() for _ in range(4))
        across, down = _CROP_UNITS.get(chroma, (1, 1))
        width -= across * (left + right)
        height -= down * (top + bottom)
    return width, height


def _skip_profile_tier_level(bits: BitReader, sub_layers: int) -> None:
    """Read past profile_tier_level (clause 7.3.3). A profile has 88 bits, and a level 8."""
    bits.u(88 + 8)
    if not sub_layers:
        return
    present = [(bits.u(1), bits.u(1)) for _ in range(8)]  # padded to eight
    for has_profile, has_level in present[:sub_layers]:
        if has_profile:
            bits.u(88)
        if has_level:
            bits.u(8)


def for_decoder(units: Sequence[bytes]) -> list[bytes]:
    return [join_annex_b(units)]


def split(frame: bytes) -> list[bytes]:
    """Cut a frame into the units of its base layer. Types from 48 on, which Dolby Vision uses, mean
    other things in RTP."""
    nals = (nal for nal in split_annex_b(frame) if len(nal) >= 2)
    return [nal for nal in nals if _is_of_base_layer(nal) and _kind(nal) < _AGGREGATE]


def parameter_sets(units: Sequence[bytes]) -> list[bytes]:
    return [nal for nal in units if _kind(nal) in (_VPS, _SPS, _PPS)]


def is_referenced(units: Sequence[bytes], sets: Sequence[bytes]) -> bool:
    sps = _first_of(_SPS, sets)
    if not sps or parameter_sets(units):
        return True
    top_layer = (sps[2] >> 1 & 7) + 1  # as a unit's header counts them
    slices = (nal for nal in units if _kind(nal) < _VPS)
    return any(_kind(nal) not in _UNREFERENCED_SLICES or nal[1] & 7 < top_layer for nal in slices)


def with_broken_link(units: Sequence[bytes]) -> list[bytes]:
    """Turn an open group's key frame into one from which a decoder counts its pictures anew."""
    return [
        bytes([_BROKEN_LINK << 1]) + nal[1:] if _kind(nal) == _CLEAN_RANDOM_ACCESS else nal
        for nal in units
    ]


def payloads(units: Sequence[bytes], limit: int) -> list[bytes]:
    return packed(units, limit, _aggregate, _fragment)


def _aggregate(nals: Sequence[bytes]) -> bytes:
    lowest_layer = min(nal[1] for nal in nals)
    units = b"".join(len(nal).to_bytes(2) + nal for nal in nals)
    return bytes([_AGGREGATE << 1, lowest_layer]) + units


def _fragment(nal: bytes, limit: int) -> list[bytes]:
    """Cut a NAL unit into even payloads of at most `limit` bytes. One that fits stays whole."""
    if len(nal) <= limit:
        return [nal]
    step = math.ceil((len(nal) - 2) / math.ceil((len(nal) - 2) / (limit - 3)))
    fragments = []
    for at in range(2, len(nal), step):
        flags = (_STARTS if at == 2 else 0) | (_ENDS if at + step >= len(nal) else 0)
        head = bytes([nal[0] & 0x81 | _FRAGMENT << 1, nal[1], flags | _kind(nal)])
        fragments.append(head + nal[at : at + step])
    return fragments


def sdp_lines(sets: Sequence[bytes]) -> tuple[str, str]:
    parameters = _profile_tier_level(_first_of(_SPS, sets) or b"")
    for name, kind in (("vps", _VPS), ("sps", _SPS), ("pps", _PPS)):
        stated = (base64.b64encode(nal).decode() for nal in sets if _kind(nal) == kind)
        parameters.append(f"sprop-{name}={','.join(stated)}")
    return "H265", ";".join(parameters)


def _profile_tier_level(sps: bytes) -> list[str]:
    """Return these as parameters of SDP. Unsaid, they would mean Main at level 3.1 (RFC 7798,
    section 7.1)."""
    bits = BitReader(sps[1:], _MAX_HEADER_BYTES)
    bits.u(8 + 2)  # up to general_profile_space
    tier, profile = bits.u(1), bits.u(5)
    bits.u(32 + 48)  # the flags of compatibility and of constraints
    return [f"profile-id={profile}", f"tier-flag={tier}", f"level-id={bits.u(8)}"]
