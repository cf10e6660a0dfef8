"""What a source's packets hold, when nothing says so: a kind of video, or something to be named."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

from ...common.errors import Malformed
from ...common.limits import too_large
from ...common.wire import rtp
from ...common.wire.sdp import Described
from .formats import FORMATS
from .formats.base import Header

_FITTING = 0.8  # of the payloads; a few may be damaged
_SAMPLES = 200
_TS_SYNC, _TS_BYTES = 0x47, 188
_STATIC = {26: "JPEG video", 31: "H.261 video", 32: "MPEG-1 or 2 video", 34: "H.263 video"}
_LAST_AUDIO_TYPE = 23
READS = "framemend reads H.264, H.265, VP8, VP9 and AV1 in plain RTP"


class Carriage(NamedTuple):
    """Which of a source's packets hold the video. The others hold FEC or padding."""

    payload_type: int
    inner_type: int | None = None  # within redundancy packets (RFC 2198), as browsers send them

    def video_in(self, packet: rtp.Packet) -> bytes:
        data = packet.payload if packet.payload_type == self.payload_type else b""
        if self.inner_type is None or not data:
            return data
        return data[1:] if data[0] == self.inner_type else b""


class Recognised(NamedTuple):
    name: str
    carriage: Carriage
    header: Header


def recognise(packets: Sequence[rtp.Packet], described: Described | None) -> Recognised | None:
    for name, carriage in _fitting(packets, described):
        units = list(described.parameter_sets.get(_own_type(carriage), ())) if described else []
        with suppress(Malformed):
            for _, frame in groupby(packets, lambda packet: packet.timestamp):
                units += (
                    FORMATS[name].assemble([*filter(None, map(carriage.video_in, frame))]).units
                )
            header = FORMATS[name].header(units)
            if header and min(header[:2]) > 0 and not too_large(header.width, header.height):
                return Recognised(name, carriage, header)
    return None


def explain(packets: Sequence[rtp.Packet]) -> str:
    """Why they were not recognised, for the user."""
    kind = Counter(packet.payload_type for packet in packets).most_common(1)[0][0]
    payloads = [p.payload for p in packets if p.payload_type == kind and p.payload][:_SAMPLES]
    if kind <= _LAST_AUDIO_TYPE or kind in _STATIC:
        return f"the RTP holds {_STATIC.get(kind, 'audio')}; {READS}"
    if payloads and all(map(is_transport_stream, payloads)):
        return f"the RTP holds an MPEG transport stream (MPEG-TS); {READS}"
    if len({each[0] for each in payloads}) > max(min(len(payloads), 128) / 2, 8):
        return f"the RTP is encrypted, as SRTP is; {READS}"
    for name, carriage in _fitting(packets, None):
        if name in ("h264", "h265") and carriage.inner_type is None:
            codec = f"H.{name[1:]}"
            return (
                f"the RTP seems to be {codec} without its parameter sets; give the sender's --sdp"
            )
    return f"the RTP holds no key frame of a known codec, and may be audio; {READS}"


def is_transport_stream(data: bytes) -> bool:
    return len(data) % _TS_BYTES == 0 and {*data[::_TS_BYTES]} == {_TS_SYNC}


def _own_type(carriage: Carriage) -> int:
    return carriage.payload_type if carriage.inner_type is None else carriage.inner_type


def _fitting(
    packets: Sequence[rtp.Packet], described: Described | None
) -> Iterator[tuple[str, Carriage]]:
    filled = [packet for packet in packets if packet.payload]
    outer = Counter(Carriage(each.payload_type) for each in filled)
    inner = Counter(Carriage(each.payload_type, each.payload[0]) for each in filled)
    wrapped = [c for c, count in inner.most_common(2) if count > len(filled) / 4]
    for carriage in [*dict(outer.most_common(3)), *wrapped]:
        payloads = [*filter(None, map(carriage.video_in, filled))][-_SAMPLES:]
        if not (payloads and _LAST_AUDIO_TYPE < _own_type(carriage) < 128):
            continue
        for name, known in FORMATS.items():
            if not described or described.codecs.get(_own_type(carriage)) == name:
                fitting = 0
                for payload in payloads:
                    with suppress(Malformed):
                        known.check(payload)
                        fitting += 1
                yield from [(name, carriage)] * (fitting >= _FITTING * len(payloads))
