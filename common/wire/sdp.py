"""Session descriptions (RFC 8866) of one video stream: writing ours, and reading others'."""

import base64
import binascii
import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from ..errors import Malformed
from ..sockets import is_group
from ..udp import Address
from . import rtx
from .formats import FORMATS, h264
from .formats.base import SentFormat
from .h264 import split_annex_b
from .rtp import CLOCK_HZ, PAYLOAD_TYPE

_STATIC = {"26": "JPEG", "31": "H.261", "32": "MPEG-1 or 2", "33": "MPEG-TS", "34": "H.263"}
_EXTENSIONS = ("priority", "place", "symbol")  # by their ids, from 1


class Described(NamedTuple):
    """What a third party's session description says of its video, for the receiver."""

    port: int  # 0 where it is left to be agreed, as by RTSP
    codecs: Mapping[int, str]  # by payload type
    parameter_sets: Mapping[int, Sequence[bytes]]
    nack: bool = False  # the sender answers NACKs
    ipv6: bool = False
    rtx: Mapping[int, int] = MappingProxyType({})  # the payload type that each of RTX repeats
    clock_hz: Mapping[int, int] = MappingProxyType({})  # by payload type
    extensions: Mapping[int, str] = MappingProxyType({})  # header extensions' names, by id
    numbered: frozenset[int] = frozenset()  # H.265 payload types with decoding order numbers
    group: str | None = None  # the multicast address that it is sent to


def write(
    to: Address,
    parameter_sets: Sequence[bytes],
    fps: float,
    nack_ssrc: int | None = None,
    *,
    arrivals: bool = False,
    codec: SentFormat = h264,
) -> str:
    """Describe our stream. `nack_ssrc` is the SSRC of a stream that is retransmitted. It may ask
    for `arrivals` too."""
    place = f"IN IP{6 if ':' in to.host else 4} {to.host}"
    name, parameters = codec.sdp_lines(parameter_sets)
    lines = [
        *("v=0", f"o=- 0 0 {place}", "s=framemend", f"c={place}", "t=0 0"),
        *_media(to.port, nack_ssrc),
        *(["a=rtcp-fb:* ack ccfb"] if arrivals else []),
        f"a=rtpmap:{PAYLOAD_TYPE} {name}/{CLOCK_HZ}",
        f"a=fmtp:{PAYLOAD_TYPE} {parameters}",
        *(f"a=extmap:{n} urn:x-framemend:{name}" for n, name in enumerate(_EXTENSIONS, start=1)),
        f"a=framerate:{fps:.3f}",
    ]
    return "".join(line + "\r\n" for line in lines)


def _media(port: int, ssrc: int | None) -> list[str]:
    if ssrc is None:
        return [f"m=video {port} RTP/AVP {PAYLOAD_TYPE}"]
    ssrcs = ssrc, rtx.ssrc_for(ssrc)
    return [
        f"m=video {port} RTP/AVPF {PAYLOAD_TYPE} {rtx.PAYLOAD_TYPE}",
        *("a=rtcp-mux", "a=rtcp-rsize"),
        *(f"a=rtcp-fb:{PAYLOAD_TYPE} {kind}" for kind in ("nack", "nack pli")),
        "a=ssrc-group:FID {} {}".format(*ssrcs),
        *(f"a=ssrc:{each} cname:fm" for each in ssrcs),
        # Before the codec's lines, since FFmpeg takes the last rtpmap for the stream's codec.
        f"a=rtpmap:{rtx.PAYLOAD_TYPE} rtx/{CLOCK_HZ}",
        f"a=fmtp:{rtx.PAYLOAD_TYPE} apt={PAYLOAD_TYPE};rtx-time=1000",
    ]


def parse(text: str) -> Described:
    """Parse a session description's first video with a codec that we read."""
    session, *sections = re.split(r"(?m)^\s*m=", text)
    others = []
    for media in sections:
        if not (video := re.match(r"video\s+(\d{1,5})\S*\s+(\S+)", media, re.ASCII)):
            continue
        found = re.findall(r"a=rtpmap:(\d{1,3})\s+([\w.-]+)/", media, re.ASCII)
        others += ["MPEG-TS" if name.upper() == "MP2T" else name for _, name in found]
        others += [_STATIC[kind] for kind in media.splitlines()[0].split()[3:] if kind in _STATIC]
        if not (
            codecs := {int(kind): name.lower() for kind, name in found if name.lower() in FORMATS}
        ):
            continue
        if int(video[1]) > 65535:
            raise Malformed(f"its port {video[1]} is out of range")
        sets = {kind: _parameter_sets(media, kind) for kind in codecs}
        nack = re.search(r"(?m)^\s*a=rtcp-fb:\S+\s+nack\s*$", media)
        family = re.findall(r"(?m)^\s*c=IN\s+IP(\d)", session + media)[-1:]
        names = re.findall(r"a=extmap:(\d{1,3})\S*[ \t]+(\S+)", session + media, re.ASCII)
        numbered = _numbers(r"fmtp:(\d{1,3})\s.*sprop-max-don-diff\s*=\s*(\d{1,5})", media)
        hosts = re.findall(r"(?m)^\s*c=IN\s+IP\d\s+([^\s/]+)", session + media)[-1:]
        return Described(
            int(video[1]),
            codecs,
            sets,
            bool(nack),
            family == ["6"],
            rtx=_rtx(sections, media),
            clock_hz=_numbers(r"rtpmap:(\d{1,3})\s+[\w.-]+/([1-9]\d{0,9})", media),
            extensions={int(number): name for number, name in names},
            numbered=frozenset(kind for kind, most in numbered.items() if most),
            group=next(filter(is_group, hosts), None),
        )
    only = f", only {others[0][:20]}" if others else ""
    raise Malformed(f"it describes no H.264, H.265, VP8, VP9 or AV1 video{only}")


def _numbers(attribute: str, text: str) -> dict[int, int]:
    """Map the first number of each match of an attribute's pattern to its second."""
    return {int(key): int(value) for key, value in re.findall("a=" + attribute, text, re.ASCII)}


def _rtx(sections: Sequence[str], video: str) -> dict[int, int]:
    """Map each payload type of RTX to the one that it repeats. RTX on a port of its own has a
    section of its own, where a payload type may be used anew."""
    pattern = r"fmtp:(\d{1,3})\s.*\bapt\s*=\s*(\d{1,3})"
    taken = _numbers(r"rtpmap:(\d{1,3})\s+[\w.-]+/(\d)", video)
    elsewhere = _numbers(pattern, "\n".join(each for each in sections if each.startswith("video")))
    free = {kind: original for kind, original in elsewhere.items() if kind not in taken}
    return free | _numbers(pattern, video)


def _parameter_sets(media: str, payload_type: int) -> list[bytes]:
    options = "".join(re.findall(rf"a=fmtp:{payload_type}\s(.*)", media))
    stated = re.findall(r"sprop-(?:parameter-sets|vps|sps|pps)\s*=\s*([^;\s]*)", options)
    try:
        nals = [base64.b64decode(part + "==") for each in stated for part in each.split(",")]
    except (binascii.Error, ValueError):
        raise Malformed("its sprop-parameter-sets are not base64") from None
    return [part for nal in nals for part in split_annex_b(nal)]  # some keep their start codes
