"""VP9 (RFC 9628)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from ....common.errors import Malformed
from ....common.wire.h264 import BitReader
from .base import Assembled, Header, Part, Payloads, joined

DECODER = "vp9"

_SYNC_CODE, _RGB = 0x498342, 7


def _parts(payload: bytes) -> Iterator[Part]:
    has_id, predicted, layered, flexible, starts, ends, scalable = (
        payload[0] >> shift & 1 for shift in range(7, 0, -1)
    )
    at = 1 + has_id * (1 + (payload[1] >> 7)) + layered * (2 - flexible)
    if flexible and predicted:
        while payload[at] & 1:
            at += 1
        at += 1
    if scalable:
        flags = payload[at]
        at += 1 + 4 * ((flags >> 5) + 1) * (flags >> 4 & 1)
        if flags & 0x08:
            groups, at = payload[at], at + 1
            for _ in range(groups):
                at += 1 + (payload[at] >> 2 & 3)
    if starts and payload[at] >> 6 != 2:
        raise Malformed("not VP9")
    yield bool(starts), bool(ends), payload[at:]


def check(payload: bytes) -> None:
    try:
        next(_parts(payload))
    except IndexError:
        raise Malformed("not VP9") from None


def assemble(payloads: Payloads) -> Assembled:
    units = list(joined(payloads, _parts))
    frames = [unit for unit, whole in units if whole]
    return Assembled(frames, len(frames) == len(units), header(frames) is not None)


def header(units: Sequence[bytes]) -> Header | None:
    """Of the largest key frame, by section 6.2 of the VP9 specification."""
    found = []
    for frame in units:
        with suppress(Malformed):
            bits = BitReader(frame, raw=True)
            _, profile = bits.u(2), bits.u(1) + 2 * bits.u(1)
            if bits.u(2 + (profile == 3)) or bits.u(26) & 0xFFFFFF != _SYNC_CODE:
                continue
            _, space = bits.u(profile >= 2), bits.u(3)
            bits.u(profile % 2 if space == _RGB else 1 + 3 * (profile % 2))
            found.append(Header(bits.u(16) + 1, bits.u(16) + 1))
    return max(found, default=None)
