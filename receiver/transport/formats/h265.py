"""H.265 (RFC 7798). Decoding order numbers are taken out before its payloads are assembled."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from ....common.errors import Malformed
from ....common.wire.h264 import BitReader, split_annex_b
from .base import Assembled, Header, Part, Payloads, joined

DECODER = "hevc"

_KEYS, _VPS, _SPS, _PPS, _AGGREGATE, _FRAGMENT = range(16, 22), 32, 33, 34, 48, 49


def _kind(nal: bytes) -> int:
    return nal[0] >> 1 & 0x3F


def check(payload: bytes) -> None:
    if (
        len(payload) < 3
        or payload[0] & 0x81
        or not 0 < payload[1] < 8
        or _kind(payload) > _FRAGMENT
    ):
        raise Malformed("not H.265")


def holds_slice(payload: bytes) -> bool:
    kind = payload[2] & 0x3F if _kind(payload) == _FRAGMENT else _kind(payload)
    return kind < 10 or kind in _KEYS or kind == _AGGREGATE


def order_number(payload: bytes) -> int | None:
    """The DONL field of a payload that has one. Only the first of a unit's fragments does."""
    if len(payload) < 5:
        return None
    if _kind(payload) != _FRAGMENT:
        return int.from_bytes(payload[2:4])
    return int.from_bytes(payload[3:5]) if payload[2] > 0x7F else None


def without_order_numbers(payload: bytes) -> bytes:
    """As it would be with no DONL and DOND fields (section 4.4)."""
    if order_number(payload) is None:
        return payload
    if _kind(payload) == _FRAGMENT:
        return payload[:3] + payload[5:]
    if _kind(payload) != _AGGREGATE:
        return payload[:2] + payload[4:]
    plain, at = payload[:2], 4
    while at < len(payload):
        end = at + 2 + int.from_bytes(payload[at : at + 2])
        plain, at = plain + payload[at:end], end + 1
    return plain


def holds_vps(payload: bytes) -> bool:
    """A video parameter set has 16 set bits at a fixed place, which an order number would shift."""
    with suppress(Malformed):
        for starts, whole, nal in _parts(payload):
            if starts and whole and nal[4:6] == b"\xff\xff" and _kind(nal) == _VPS:
                return True
    return False


def _parts(payload: bytes) -> Iterator[Part]:
    check(payload)
    if _kind(payload) == _FRAGMENT:
        starts, head = payload[2] > 0x7F, bytes([(payload[2] & 0x3F) << 1, payload[1]])
        yield starts, bool(payload[2] & 0x40), head * starts + payload[3:]
    elif _kind(payload) == _AGGREGATE:
        at = 2
        while at < len(payload):
            start, at = at + 2, at + 2 + int.from_bytes(payload[at : at + 2])
            yield True, at <= len(payload), payload[start:at]
    else:
        yield True, True, payload


def assemble(payloads: Payloads) -> Assembled:
    units = list(joined(payloads, _parts))
    nals = [nal for unit, _ in units for nal in split_annex_b(unit) if len(nal) > 2]
    first = next((nal for nal in nals if _kind(nal) < _VPS), None)
    whole = all(whole for _, whole in units) and (first is None or first[2] > 0x7F)
    return Assembled(nals, whole, first is not None and _kind(first) in _KEYS)


def header(units: Sequence[bytes]) -> Header | None:
    """ITU-T H.265, clause 7.3.2.2, as far as the cropping."""
    sets = [next((nal for nal in units if _kind(nal) == kind), b"") for kind in (_VPS, _SPS, _PPS)]
    if not all(sets):
        return None
    bits = BitReader(sets[1][1:], 256)
    layers = bits.u(8) >> 1 & 7
    bits.u(96)
    present = [bits.u(2) for _ in range(8 * (layers > 0))][:layers]
    bits.u(sum(88 * (each >> 1) + 8 * (each & 1) for each in present))
    _, chroma = bits.ue(), bits.ue()
    _, width, height = bits.u(chroma == 3), bits.ue(), bits.ue()
    left, right, top, bottom = (bits.ue() for _ in range(4)) if bits.u(1) else (0, 0, 0, 0)
    across, down = 1 + (chroma in (1, 2)), 1 + (chroma == 1)
    return Header(width - across * (left + right), height - down * (top + bottom), tuple(sets))
