"""H.264 (RFC 6184)."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ...errors import Malformed
from .. import h264, payload
from .base import Assembled, Header, Part, Payloads, joined, packed

_NAL_TYPES = range(1, 22)  # those above are reserved, or RTP's own (ITU-T H.264, table 7-1)
# These two bound the parameter sets that go into a session. Any others come with their frames.
_MAX_SET_BYTES = 400
_MAX_SETS = 16
_REFERENCE_BITS = 0x60  # nal_ref_idc


def check(data: bytes) -> None:
    if data[0] & 0x80 or not all(each & 0x1F in _NAL_TYPES for each in payload.headers(data)):
        raise Malformed("not H.264")


def _parts(data: bytes) -> Iterator[Part]:
    if not payload.is_fragment(data):
        for nal in payload.units(data):
            yield Part(starts=True, ends=True, data=nal)
    elif payload.starts(data):
        yield Part(starts=True, ends=payload.ends(data), data=payload.joined([data]))
    else:
        yield Part(starts=False, ends=payload.ends(data), data=data[2:])


def assemble(payloads: Payloads) -> Assembled:
    """Assemble a frame's NAL units. The start of a slice is worth having: FFmpeg decodes it as far
    as it goes."""
    units = list(joined(payloads, _parts))
    # Some senders pack several NAL units as one, with start codes between them.
    found = [(nal, whole) for unit, whole in units for nal in h264.split_annex_b(unit)]
    nals = [nal for nal, whole in found if whole or h264.is_slice(nal)]
    whole = all(whole for _, whole in units)
    first_slice = next(filter(h264.is_slice, nals), b"")
    with suppress(Malformed):
        if first_slice and h264.first_macroblock(first_slice) > 0:
            whole = False
    return Assembled(nals, whole, key=h264.nal_type(first_slice) == h264.IDR_SLICE)


def header(units: Sequence[bytes]) -> Header | None:
    """Return a header with the first of each parameter set. Later ones come with their frames."""
    sets: dict[tuple[int, int], bytes] = {}
    for nal in filter(h264.is_parameter_set, units):
        if len(nal) < _MAX_SET_BYTES and len(sets) < _MAX_SETS:
            sets.setdefault(h264.set_id(nal), nal)
    ordered = tuple(sorted(sets.values(), key=h264.nal_type))
    has_both_kinds = len({kind for kind, _ in sets}) >= 2
    if not has_both_kinds or not any(map(h264.is_slice, units)):
        return None
    sps = h264.parse_sps(ordered[0])
    width, height = sps.size
    return Header(width, height, ordered, sps.matrix, sps.aspect)


def for_decoder(units: Sequence[bytes]) -> list[bytes]:
    return [h264.join_annex_b(units)]


def split(frame: bytes) -> list[bytes]:
    """Cut a frame into its units. Those of the types that RTP takes for itself are left out."""
    return [nal for nal in h264.split_annex_b(frame) if h264.nal_type(nal) in _NAL_TYPES]


def parameter_sets(units: Sequence[bytes]) -> list[bytes]:
    return list(filter(h264.is_parameter_set, units))


def is_referenced(units: Sequence[bytes], sets: Sequence[bytes]) -> bool:
    return any(nal[0] & _REFERENCE_BITS for nal in units)  # parameter sets have them too


def payloads(units: Sequence[bytes], limit: int) -> list[bytes]:
    return packed(units, limit, payload.aggregate, payload.fragment)


def sdp_lines(sets: Sequence[bytes]) -> tuple[str, str]:
    stated = ",".join(base64.b64encode(nal).decode() for nal in sets)
    profile = sets[0][1:4].hex()
    return "H264", f"packetization-mode=1;profile-level-id={profile};sprop-parameter-sets={stated}"
