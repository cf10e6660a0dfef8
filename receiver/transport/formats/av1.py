"""AV1, by the Alliance for Open Media's RTP payload format."""

from collections.abc import Iterator, Sequence

from ....common.errors import Malformed
from ....common.wire.h264 import BitReader
from .base import Assembled, Header, Part, Payloads, joined

DECODER = "libdav1d"

_SEQUENCE, _DELIMITER, _HAS_SIZE = 1, 2, 0x02


def _read_size(data: bytes, at: int) -> tuple[int, int]:
    """A LEB128 number, and where it ends."""
    size = 0
    for shift, byte in enumerate(data[at : at + 8]):
        size |= (byte & 0x7F) << 7 * shift
        if byte < 0x80:
            return size, at + shift + 1
    raise Malformed("an AV1 length is cut short")


def _size(size: int) -> bytes:
    return bytes([size]) if size < 0x80 else bytes([size & 0x7F | 0x80]) + _size(size >> 7)


def _parts(payload: bytes) -> Iterator[Part]:
    goes_on, unfinished, count = payload[0] >> 7, payload[0] >> 6 & 1, payload[0] >> 4 & 3
    at = number = 1
    while at < len(payload):
        size, at = (len(payload) - at, at) if number == count else _read_size(payload, at)
        starts, data, at = not (goes_on and number == 1), payload[at : at + size], at + size
        if payload[0] & 7 or at > len(payload) or not data or (starts and data[0] & 0x81):
            raise Malformed("not AV1")
        yield starts, not (unfinished and at == len(payload)), data
        number += 1


def check(payload: bytes) -> None:
    list(_parts(payload))


def _with_size(obu: bytes) -> bytes:
    head = 1 + (obu[0] >> 2 & 1)
    sized = bytes([obu[0] | _HAS_SIZE]) + obu[1:head] + _size(len(obu[head:])) + obu[head:]
    return obu if obu[0] & _HAS_SIZE else sized


def assemble(payloads: Payloads) -> Assembled:
    """One temporal unit. It starts with any sequence header, and is dropped unless whole."""
    units = list(joined(payloads, _parts))
    if not all(whole for _, whole in units):
        return Assembled([], False, False)
    data = b"".join(_with_size(obu) for obu, _ in units if obu[0] >> 3 != _DELIMITER)
    return Assembled([data] * bool(data), True, bool(data) and data[0] >> 3 == _SEQUENCE)


def header(units: Sequence[bytes]) -> Header | None:
    return max((_header(unit) for unit in units if unit[0] >> 3 == _SEQUENCE), default=None)


def _header(obu: bytes) -> Header:
    """Section 5.5.1 of the AV1 specification, as far as the size."""
    bits = BitReader(obu[_read_size(obu, 1 + (obu[0] >> 2 & 1))[1] :], 512, raw=True)
    if bits.u(5) & 1:  # a reduced header
        bits.u(5)
    else:
        delay_bits = 0
        if bits.u(1):  # timing
            if bits.u(65) & 1:
                bits.ue()
            delay_bits = (bits.u(47) >> 42) + 1 if bits.u(1) else 0
        has_display_delay = bits.u(1)
        for _ in range(bits.u(5) + 1):
            bits.u(bits.u(17) & 0x1F > 7)
            bits.u(2 * delay_bits + 1 if delay_bits and bits.u(1) else 0)
            bits.u(4 * (has_display_delay and bits.u(1)))
    width_bits, height_bits = bits.u(4) + 1, bits.u(4) + 1
    return Header(bits.u(width_bits) + 1, bits.u(height_bits) + 1)
