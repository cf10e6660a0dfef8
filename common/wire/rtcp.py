"""RTCP on the RTP port (RFC 5761): reports (RFC 3550), generic NACK and PLI (RFC 4585), and
arrival times (RFC 8888).

A datagram is a list of parts. Kinds that are not known here are passed over.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..errors import Malformed
from .rtp import SEQUENCE_SPAN, TIMESTAMP_SPAN

_SR, _RR, _SDES, _BYE, _APP, _TRANSPORT, _PAYLOAD = range(200, 207)
_NACK = _PLI = 1  # the formats within the last two
_ARRIVALS = 11
_PROBE, _WATERMARK = 0, 1  # our APP subtypes
_APP_NAME = b"FMND"
_CNAME = b"\1\2fm\0\0\0\0"
_HEADER, _SENDER, _BLOCK = map(struct.Struct, ("!BBHI", "!QIII", "!6I"))
_MAX_NACK_ENTRIES = 200  # each names up to 17 packets
_ARRIVED, _OFFSET_MASK = 0x8000, 0x1FFF
SHORT_SPAN = 1 << 32
OFFSET_HZ, OVER_RANGE = 1024, 0x1FFE  # an offset from this value up gives no time


class SenderReport(NamedTuple):
    """A sender's clock and totals (RFC 3550, section 6.4.1)."""

    ssrc: int
    ntp: int  # 32.32 fixed-point seconds
    timestamp: int
    packets: int
    octets: int


class Reception(NamedTuple):
    """A report block: how one SSRC is coming through."""

    source: int
    fraction_lost: int  # in 256ths, since the last report
    lost: int
    highest: int  # sequence number, with the count of its wraps above it
    jitter: int  # in timestamp units
    last_report: int  # the sender's, as `short_time`; 0 for none
    held: int  # since that came, likewise


class ReceiverReport(NamedTuple):
    """A receiver's report blocks (RFC 3550, section 6.4.2)."""

    ssrc: int
    blocks: Sequence[Reception]


class Name(NamedTuple):
    """The canonical name that a full compound packet must hold."""

    ssrc: int


class Bye(NamedTuple):
    """The word that a source has left (RFC 3550, section 6.6)."""

    ssrc: int


class Nack(NamedTuple):
    """A request to send packets again (RFC 4585, section 6.2.1)."""

    ssrc: int
    source: int
    sequences: Sequence[int]  # oldest first


class PictureLoss(NamedTuple):
    """A request for a key frame, or PLI (RFC 4585, section 6.3.1)."""

    ssrc: int
    source: int


class Run(NamedTuple):
    """Consecutive packets of one SSRC: how long before the report each came, or None."""

    source: int
    first: int  # sequence number
    offsets: Sequence[int | None]


class Arrivals(NamedTuple):
    """A report of arrival times, for congestion control (RFC 8888)."""

    ssrc: int
    runs: Sequence[Run]
    time: int  # of the report, as `short_time`


class Probe(NamedTuple):
    """Our own APP packet with the last sequence number sent, which shows a receiver a lost tail."""

    ssrc: int
    sequence: int


class WatermarkReport(NamedTuple):
    """Our own APP packet with the share of wrong bits in a frame's watermark."""

    ssrc: int
    frame: int
    errors: float


_Ours = Probe | WatermarkReport
Part = SenderReport | ReceiverReport | Name | Bye | Nack | PictureLoss | Arrivals | _Ours


def is_rtcp(datagram: bytes) -> bool:
    return len(datagram) >= _HEADER.size and datagram[0] >> 6 == 2 and 192 <= datagram[1] <= 223


def ntp_time(seconds: float) -> int:
    """Convert seconds to 32.32 fixed point. A second is added, since a time of 0 means none."""
    return round((seconds + 1) * (1 << 32)) % (1 << 64)


def short_time(ntp: int) -> int:
    """Return the middle 32 bits of an NTP time, which count 65536ths of a second."""
    return (ntp >> 16) % SHORT_SPAN


def pack(*parts: Part) -> bytes:
    packets = []
    for part in parts:
        kind, count, body = _body(part)
        packets.append(_HEADER.pack(0x80 | count, kind, len(body) // 4 + 1, part.ssrc) + body)
    return b"".join(packets)


def _body(part: Part) -> tuple[int, int, bytes]:
    match part:
        case SenderReport(_, ntp):
            return _SR, 0, _SENDER.pack(ntp, *(each % TIMESTAMP_SPAN for each in part[2:]))
        case ReceiverReport(_, blocks):
            return _RR, len(blocks), b"".join(map(_pack_block, blocks))
        case Name():
            return _SDES, 1, _CNAME
        case Bye():
            return _BYE, 1, b""
        case Nack(_, source, sequences):
            return _TRANSPORT, _NACK, source.to_bytes(4) + _pack_lost(sequences)
        case PictureLoss(_, source):
            return _PAYLOAD, _PLI, source.to_bytes(4)
        case Arrivals(_, runs, time):
            return _TRANSPORT, _ARRIVALS, b"".join(map(_pack_run, runs)) + time.to_bytes(4)
        case Probe(_, sequence):
            return _APP, _PROBE, _APP_NAME + (sequence % SEQUENCE_SPAN).to_bytes(4)
        case WatermarkReport(_, frame, errors):
            return _APP, _WATERMARK, _APP_NAME + struct.pack("!If", frame % (1 << 32), errors)


def _pack_block(block: Reception) -> bytes:
    losses = block.fraction_lost << 24 | max(min(block.lost, 0x7FFFFF), -0x800000) & 0xFFFFFF
    return _BLOCK.pack(block.source, losses, *(each % (1 << 32) for each in block[3:]))


def _pack_run(run: Run) -> bytes:
    words = [0 if each is None else _ARRIVED | min(each, OVER_RANGE) for each in run.offsets]
    head, padded = (
        (run.source, run.first % SEQUENCE_SPAN, len(words)),
        words + [0] * (len(words) % 2),
    )
    return struct.pack(f"!IHH{len(padded)}H", *head, *padded)


def _runs(body: bytes) -> Iterator[Run]:
    at = 0
    while at < len(body):
        source, first, count = struct.unpack_from("!IHH", body, at)
        words = struct.unpack_from(f"!{count}H", body, at + 8)
        yield Run(source, first, [w & _OFFSET_MASK if w & _ARRIVED else None for w in words])
        at += 8 + 2 * (count + count % 2)


def _pack_lost(sequences: Sequence[int]) -> bytes:
    entries: list[list[int]] = []  # a sequence number, and a bit for each of the next 16
    for sequence in sequences:
        if entries and 0 < (step := (sequence - entries[-1][0]) % SEQUENCE_SPAN) <= 16:
            entries[-1][1] |= 1 << step - 1
        else:
            entries.append([sequence % SEQUENCE_SPAN, 0])
    return b"".join(struct.pack("!HH", *entry) for entry in entries[:_MAX_NACK_ENTRIES])


def parse(datagram: bytes) -> list[Part]:
    parts, at = [], 0
    try:
        while at < len(datagram):
            flags, kind, words = struct.unpack_from("!BBH", datagram, at)
            packet, at = datagram[at + 4 : at + 4 + 4 * words], at + 4 + 4 * words
            if flags >> 6 != 2 or at > len(datagram):
                raise Malformed("not RTCP version 2, or longer than its datagram")
            if words:
                body = packet[4 : len(packet) - (packet[-1] if flags & 0x20 else 0)]
                parts += _parts(kind, flags & 0x1F, int.from_bytes(packet[:4]), body)
    except struct.error:
        raise Malformed("an RTCP packet is cut short") from None
    return parts


def _parts(kind: int, count: int, ssrc: int, body: bytes) -> Iterator[Part]:
    if kind == _SR:
        yield SenderReport(ssrc, *_SENDER.unpack_from(body))
    if kind == _RR or (kind == _SR and count):
        start = _SENDER.size if kind == _SR else 0
        rows = (_BLOCK.unpack_from(body, start + n * _BLOCK.size) for n in range(count))
        blocks = [Reception(s, n >> 24, (n & 0x7FFFFF) - (n & 0x800000), *r) for s, n, *r in rows]
        yield ReceiverReport(ssrc, blocks)
    elif kind in (_SDES, _BYE):
        yield Name(ssrc) if kind == _SDES else Bye(ssrc)
    elif (kind, count) == (_TRANSPORT, _NACK):
        entries = struct.iter_unpack("!HH", body[4 : 4 + 4 * _MAX_NACK_ENTRIES])
        lost = [a + n for a, bits in entries for n in range(17) if (bits << 1 | 1) >> n & 1]
        yield Nack(ssrc, *struct.unpack_from("!I", body), [n % SEQUENCE_SPAN for n in lost])
    elif (kind, count) == (_TRANSPORT, _ARRIVALS):
        yield Arrivals(ssrc, list(_runs(body[:-4])), *struct.unpack("!I", body[-4:]))
    elif (kind, count) == (_PAYLOAD, _PLI):
        yield PictureLoss(ssrc, *struct.unpack_from("!I", body))
    elif (kind, count, body[:4]) == (_APP, _PROBE, _APP_NAME):
        yield Probe(ssrc, struct.unpack_from("!6xH", body)[0])
    elif (kind, count, body[:4]) == (_APP, _WATERMARK, _APP_NAME):
        frame, errors = struct.unpack_from("!4xIf", body)
        if 0 <= errors <= 1:
            yield WatermarkReport(ssrc, frame, errors)
