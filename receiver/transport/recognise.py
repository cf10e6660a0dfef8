"""What a source's packets hold, when nothing says so: a kind of video, or something to be named."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from typing import NamedTuple

from ...common.errors import Malformed
from ...common.limits import too_large
from ...common.wire import h264, payload, rtp
from ...common.wire.sdp import Described
from .formats import FORMATS, h265, unread
from .formats.base import Header

_FITTING = 0.8  # of the payloads; a few may be damaged
_SAMPLES = 200
_MOST_INTERLEAVED = 256  # NAL units; a longer step back in decoding order is a restart
_STATIC = {
    26: "JPEG video",
    31: "H.261 video",
    32: "MPEG-1 or 2 video",
    33: unread.TRANSPORT_STREAM,
    34: "H.263 video",
}
_LAST_AUDIO_TYPE = 23
READS = "framemend reads H.264, H.265, VP8, VP9 and AV1 in plain RTP"


class Carriage(NamedTuple):
    """Which of a source's packets hold the video. The others hold FEC or padding."""

    payload_type: int
    inner_type: int | None = None  # within redundancy packets (RFC 2198), as browsers send them
    numbered: bool = False  # H.265 with decoding order numbers

    @property
    def own_type(self) -> int:
        return self.payload_type if self.inner_type is None else self.inner_type

    def video_in(self, packet: rtp.Packet) -> bytes:
        data = packet.payload if packet.payload_type == self.payload_type else b""
        if self.inner_type is not None:
            kind, block = _primary_block(data)
            data = block if kind == self.inner_type else b""
        return h265.without_order_numbers(data) if self.numbered else data

    def holds_more(self, packet: rtp.Packet) -> bool:
        """Whether it holds something other than the video and padding, such as FEC."""
        if not self.video_in(packet):
            return bool(packet.payload)
        return self.inner_type is not None and packet.payload[0] > 0x7F

    def payloads(self, packets: Sequence[rtp.Packet]) -> list[bytes]:
        return [*filter(None, map(self.video_in, packets))]


def _primary_block(data: bytes) -> tuple[int | None, bytes]:
    """Of a redundancy packet, with its payload type. It comes after any copies of earlier ones."""
    at = copies = 0
    while at < len(data) and data[at] > 0x7F:
        copies += int.from_bytes(data[at + 2 : at + 4]) & 0x3FF
        at += 4
    return (data[at], data[at + 1 + copies :]) if at < len(data) else (None, b"")


class Recognised(NamedTuple):
    name: str
    carriage: Carriage
    header: Header


def recognise(packets: Sequence[rtp.Packet], described: Described | None) -> Recognised | None:
    for name, carriage in _fitting(packets, described):
        if _is_interleaved(packets, carriage):
            continue
        units = list(described.parameter_sets.get(carriage.own_type, ())) if described else []
        with suppress(Malformed):
            for _, frame in groupby(packets, lambda packet: packet.timestamp):
                units += FORMATS[name].assemble(carriage.payloads([*frame])).units
            header = FORMATS[name].header(units)
            if header and min(header[:2]) > 0 and not too_large(header.width, header.height):
                return Recognised(name, carriage, header)
    return None


def explain(packets: Sequence[rtp.Packet], described: Described | None) -> str:
    """Why they were not recognised, for the user."""
    kind = Counter(packet.payload_type for packet in packets).most_common(1)[0][0]
    payloads = Carriage(kind).payloads(packets)[:_SAMPLES]
    if kind <= _LAST_AUDIO_TYPE:
        return f"the RTP holds audio; {READS}"
    if name := unread.name_of(payloads) or _STATIC.get(kind):
        return f"the RTP holds {name}; {READS}"
    if any(_is_interleaved(packets, carriage) for _, carriage in _fitting(packets, described)):
        return "the RTP holds H.265 that is sent out of decoding order, which is not supported"
    if len({each[0] for each in payloads}) > max(min(len(payloads), 128) / 2, 8):
        return f"the RTP is encrypted, as SRTP is; {READS}"
    for name, carriage in _fitting(packets, None):
        if name in ("h264", "h265") and _is_mostly_slices(name, carriage.payloads(packets)):
            seems = f"the RTP seems to be H.{name[1:]}"
            if described and described.codecs.get(carriage.own_type) != name:
                return f"{seems} under payload type {carriage.own_type}, but the SDP says otherwise"
            remedy = "the SDP has none either" if described else "give the sender's --sdp"
            return f"{seems} without its parameter sets; {remedy}"
    return f"the RTP holds no key frame of a known codec, and may be audio; {READS}"


def _is_mostly_slices(name: str, payloads: Sequence[bytes]) -> bool:
    """H.265 passes for H.264 by its syntax, but then seems to hold no slices."""
    slices = 0
    for data in payloads:
        with suppress(Malformed):
            FORMATS[name].check(data)
            if name == "h265":
                slices += h265.holds_slice(data)
            else:
                slices += any(h264.is_slice(bytes([each])) for each in payload.headers(data))
    return slices >= len(payloads) / 3  # each may come with a delimiter and an SEI message


def _is_interleaved(packets: Sequence[rtp.Packet], carriage: Carriage) -> bool:
    if not carriage.numbered:
        return False
    payloads = carriage._replace(numbered=False).payloads(packets)
    numbers = [number for number in map(h265.order_number, payloads) if number is not None]
    steps = (rtp.unwrap(after - before, 0, 1 << 16) for before, after in pairwise(numbers))
    return any(-_MOST_INTERLEAVED < step < 0 for step in steps)


def _is_numbered(payloads: Sequence[bytes], stated: bool) -> bool:
    """Whether H.265 has decoding order numbers. A parameter set in the stream outweighs the SDP."""
    if any(map(h265.holds_vps, payloads)):
        return False
    return stated or any(h265.holds_vps(h265.without_order_numbers(each)) for each in payloads)


def _fitting(
    packets: Sequence[rtp.Packet], described: Described | None
) -> Iterator[tuple[str, Carriage]]:
    filled = [packet for packet in packets if packet.payload]
    outer = Counter(Carriage(each.payload_type) for each in filled)
    kinds = ((each.payload_type, _primary_block(each.payload)[0]) for each in filled)
    inner = Counter(Carriage(own, kind) for own, kind in kinds if kind is not None)
    wrapped = [c for c, count in inner.most_common(2) if count > len(filled) / 4]
    if outer and unread.name_of(outer.most_common(1)[0][0].payloads(filled)[-_SAMPLES:]):
        return
    for carriage in [*dict(outer.most_common(3)), *wrapped]:
        payloads, kind = carriage.payloads(filled), carriage.own_type
        if not (payloads and _LAST_AUDIO_TYPE < kind < 128):
            continue
        for name in FORMATS:
            if described and described.codecs.get(kind) != name:
                continue
            if _fits(name, payloads[-_SAMPLES:]):
                stated = described is not None and kind in described.numbered
                numbered = name == "h265" and _is_numbered(payloads, stated)
                yield name, carriage._replace(numbered=numbered)


def _fits(name: str, payloads: Sequence[bytes]) -> bool:
    fitting = 0
    for data in payloads:
        with suppress(Malformed):
            FORMATS[name].check(data)
            fitting += 1
    return fitting >= _FITTING * len(payloads)
