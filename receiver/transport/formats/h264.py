"""H.264 (RFC 6184)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from ....common.errors import Malformed
from ....common.wire import h264, payload
from .base import Assembled, Header, Part, Payloads, joined

DECODER = "h264"

_MAX_SET_BYTES = 400


def check(data: bytes) -> None:
    if data[0] & 0x80 or not all(0 < each & 0x1F < 22 for each in payload.headers(data)):
        raise Malformed("not H.264")


def _parts(data: bytes) -> Iterator[Part]:
    if payload.is_fragment(data):
        starts = payload.starts(data)
        yield starts, payload.ends(data), payload.joined([data]) if starts else data[2:]
    else:
        yield from ((True, True, nal) for nal in payload.units(data))


def assemble(payloads: Payloads) -> Assembled:
    """The start of a slice is worth having: FFmpeg decodes it as far as it goes."""
    units = list(joined(payloads, _parts))
    # Some senders pack several NAL units as one, with start codes between them.
    found = [(nal, whole) for unit, whole in units for nal in h264.split_annex_b(unit)]
    nals = [nal for nal, whole in found if whole or h264.is_slice(nal)]
    whole, first = all(whole for _, whole in units), next(filter(h264.is_slice, nals), b"")
    with suppress(Malformed):
        whole &= not (first and h264.first_macroblock(first))
    return Assembled(nals, whole, h264.nal_type(first) == h264.IDR_SLICE)


def header(units: Sequence[bytes]) -> Header | None:
    """The first of each parameter set: later ones come with their frames."""
    sets: dict[tuple[int, int], bytes] = {}
    for nal in filter(h264.is_parameter_set, units):
        if len(nal) < _MAX_SET_BYTES and len(sets) < 16:
            sets.setdefault(h264.set_id(nal), nal)
    ordered = tuple(sorted(sets.values(), key=h264.nal_type))
    if len({kind for kind, _ in sets}) < 2 or not any(map(h264.is_slice, units)):
        return None
    sps = h264.parse_sps(ordered[0])
    return Header(*sps.size, ordered, sps.matrix, sps.aspect)
