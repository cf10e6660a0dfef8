"""Session descriptions (RFC 8866) of one H.264 stream, as RFC 6184 has them."""

import base64
import binascii
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import Malformed
from ..udp import Address
from . import rtx
from .rtp import CLOCK_HZ, PAYLOAD_TYPE


class Described(NamedTuple):
    port: int
    payload_type: int
    parameter_sets: tuple[bytes, ...]
    nack: bool = False  # the sender answers NACKs


def write(
    to: Address,
    parameter_sets: Sequence[bytes],
    fps: float,
    nack_ssrc: int | None = None,
    *,
    arrivals: bool = False,
) -> str:
    """`nack_ssrc` is the SSRC of a stream that is retransmitted. It may ask for `arrivals` too."""
    place = f"IN IP{6 if ':' in to.host else 4} {to.host}"
    sets = ",".join(base64.b64encode(nal).decode() for nal in parameter_sets)
    lines = [
        *("v=0", f"o=- 0 0 {place}", "s=framemend", f"c={place}", "t=0 0"),
        *_media(to.port, nack_ssrc),
        *["a=rtcp-fb:* ack ccfb"] * arrivals,
        f"a=rtpmap:{PAYLOAD_TYPE} H264/{CLOCK_HZ}",
        f"a=fmtp:{PAYLOAD_TYPE} packetization-mode=1;"
        f"profile-level-id={parameter_sets[0][1:4].hex()};sprop-parameter-sets={sets}",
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
        # Before H.264's lines, since FFmpeg takes the last rtpmap for the stream's codec.
        f"a=rtpmap:{rtx.PAYLOAD_TYPE} rtx/{CLOCK_HZ}",
        f"a=fmtp:{rtx.PAYLOAD_TYPE} apt={PAYLOAD_TYPE};rtx-time=1000",
    ]


def parse(text: str) -> Described:
    for media in re.split(r"(?m)^\s*m=", text)[1:]:
        port = re.match(r"video\s+(\d{1,5})", media, re.ASCII)
        kind = re.search(r"a=rtpmap:(\d{1,3})\s+H264/", media, re.IGNORECASE | re.ASCII)
        if port and kind:
            sets = re.search(rf"a=fmtp:{kind[1]}\s.*sprop-parameter-sets=([^;\s]*)", media)
            try:
                nals = [
                    base64.b64decode(part + "==") for part in (sets[1] if sets else "").split(",")
                ]
            except (binascii.Error, ValueError):
                raise Malformed("its sprop-parameter-sets are not base64") from None
            nack = re.search(rf"(?m)^\s*a=rtcp-fb:({kind[1]}|\*)\s+nack\s*$", media)
            return Described(int(port[1]), int(kind[1]), tuple(filter(None, nals)), bool(nack))
    raise Malformed("it describes no H.264 video")
