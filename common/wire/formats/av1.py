"""AV1, by the Alliance for Open Media's RTP payload format. Its units are open bitstream units
(OBUs), which travel without their size fields."""

from collections.abc import Iterator, Sequence

from ...errors import Malformed
from .. import av1
from .base import Assembled, Header, Part, Payloads, joined

# The aggregation header, which is a payload's first byte.
_GOES_ON = 0x80  # Z: its first element continues an OBU
_UNFINISHED = 0x40  # Y: its last is continued in the next packet
_COUNT_SHIFT = 4  # W: the number of elements, up to three, of which the last has no length
_MOST_COUNTED = 3
_NEW_SEQUENCE = 0x08  # N
_RESERVED = 0x07

_MUST_BE_ZERO = 0x81  # in an OBU's header (section 5.3.2 of the AV1 specification)
_UNSENT = (av1.TEMPORAL_DELIMITER, 8, 15)  # with tile lists and padding
_LENGTH_BYTES = 3  # of an element, at the most


def _parts(payload: bytes) -> Iterator[Part]:
    flags = payload[0]
    count = flags >> _COUNT_SHIFT & _MOST_COUNTED
    at = 1
    number = 1
    while at < len(payload):
        if number == count:
            size = len(payload) - at
        else:
            size, at = av1.read_size(payload, at)
        data = payload[at : at + size]
        at += size
        starts = not (flags & _GOES_ON and number == 1)
        ends = not (flags & _UNFINISHED and at == len(payload))
        if flags & _RESERVED or at > len(payload) or not data:
            raise Malformed("not AV1")
        if starts and data[0] & _MUST_BE_ZERO:
            raise Malformed("not AV1")
        yield Part(starts, ends, data)
        number += 1


def check(payload: bytes) -> None:
    list(_parts(payload))


def assemble(payloads: Payloads) -> Assembled:
    """Assemble one temporal unit. It starts with any sequence header, and is dropped unless
    whole."""
    units = list(joined(payloads, _parts))
    if not all(whole for _, whole in units):
        return Assembled([], whole=False, key=False)
    obus = (obu for obu, _ in units if av1.kind(obu) != av1.TEMPORAL_DELIMITER)
    if not (data := b"".join(map(av1.with_size, obus))):
        return Assembled([], whole=True, key=False)
    return Assembled([data], whole=True, key=av1.kind(data) == av1.SEQUENCE_HEADER)


def header(units: Sequence[bytes]) -> Header | None:
    starts = (av1.split(unit)[0] for unit in units if av1.kind(unit) == av1.SEQUENCE_HEADER)
    sizes = (Header(each.width, each.height) for each in map(av1.parse_sequence_header, starts))
    return max(sizes, default=None)


def for_decoder(units: Sequence[bytes]) -> list[bytes]:
    return list(units)


def split(frame: bytes) -> list[bytes]:
    return [obu for obu in av1.split(frame) if av1.kind(obu) not in _UNSENT]


def parameter_sets(units: Sequence[bytes]) -> list[bytes]:
    return [obu for obu in units if av1.kind(obu) == av1.SEQUENCE_HEADER]


def is_referenced(units: Sequence[bytes], sets: Sequence[bytes]) -> bool:
    if not sets or parameter_sets(units):
        return True
    sequence = av1.parse_sequence_header(sets[0])
    headers = (obu for obu in units if av1.kind(obu) in (av1.FRAME_HEADER, av1.FRAME))
    return any(av1.may_be_kept(obu, sequence) for obu in headers)


def payloads(units: Sequence[bytes], limit: int) -> list[bytes]:
    """Fill each payload in turn. OBUs of different layers may not share one."""
    packets: list[list[Part]] = []
    room, layer = 0, b""
    for obu in units:
        if av1.layer(obu):
            room = room if layer in (b"", av1.layer(obu)) else 0
            layer = av1.layer(obu)
        at = 0
        while at < len(obu):
            if room <= 0 or len(packets[-1]) == _MOST_COUNTED:
                packets.append([])
                room = limit - 1
            data = obu[at : at + room]
            packets[-1].append(Part(starts=at == 0, ends=at + len(data) == len(obu), data=data))
            at += len(data)
            room -= len(data) + _LENGTH_BYTES
    starts_anew = bool(parameter_sets(units))
    return [_payload(parts, starts_anew and not number) for number, parts in enumerate(packets)]


def _payload(parts: Sequence[Part], starts_sequence: bool) -> bytes:
    *others, last = parts
    flags = len(parts) << _COUNT_SHIFT
    flags |= 0 if parts[0].starts else _GOES_ON
    flags |= 0 if last.ends else _UNFINISHED
    flags |= _NEW_SEQUENCE if starts_sequence else 0
    sized = b"".join(av1.size_field(len(part.data)) + part.data for part in others)
    return bytes([flags]) + sized + last.data


def sdp_lines(sets: Sequence[bytes]) -> tuple[str, str]:
    sequence = av1.parse_sequence_header(sets[0])
    return "AV1", f"profile={sequence.profile};level-idx={sequence.level};tier={sequence.tier}"
