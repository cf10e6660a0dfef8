"""Other programs' RTP, from FFmpeg's encoders and its own packetizer, and captures of it."""

import operator
import struct
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cache, reduce
from itertools import count, groupby, zip_longest
from typing import NamedTuple

import av

from framemend import scenarios
from framemend.receiver.core import Receiver
from framemend.runs.drive.offline import replay
from framemend.sender.source.samples import locate
from support import frame_bytes, read_video

FRAMES = 60
FEC_TYPE, RED_TYPE = 122, 116
_LOW_DELAY = {"tune": "zerolatency", "preset": "veryfast"}
ENCODERS = {
    "h264": ("libx264", _LOW_DELAY | {"crf": "22", "x264-params": "slices=4"}),
    "b-frames": ("libx264", {"bf": "2", "preset": "veryfast"}),
    "h265": ("libx265", _LOW_DELAY | {"x265-params": "log-level=none:repeat-headers=1"}),
    "vp8": ("libvpx", {"deadline": "realtime", "lag-in-frames": "0", "b": "300k"}),
    "vp9": (
        "libvpx-vp9",
        {"deadline": "realtime", "cpu-used": "8", "lag-in-frames": "0", "b": "300k"},
    ),
    "av1": ("libsvtav1", {"preset": "12", "svtav1-params": "pred-struct=1"}),
}


class Packet(NamedTuple):
    frame: int
    payload: bytes
    marker: bool
    sequence: int
    timestamp: int
    ssrc: int = 7
    kind: int = 96
    extension: bytes = b""  # with its header

    def pack(self):
        numbers = self.sequence % 2**16, self.timestamp % 2**32, self.ssrc
        flags = 0x90 if self.extension else 0x80
        header = struct.pack("!BBHII", flags, self.marker << 7 | self.kind, *numbers)
        return header + self.extension + self.payload


class _Sink(list):
    def write(self, data):
        self.append(bytes(data))


@cache
def sent(name, pix_fmt="yuv420p", packet_bytes=400, size=(176, 144)):
    """The packets, and the pictures that FFmpeg's decoder makes of the stream itself."""
    # As root, SVT-AV1 gives its caller's thread real-time priority for good. Later tests and their
    # processes would inherit that, and starve the tests beside them.
    with ThreadPoolExecutor(1) as own_thread:
        return own_thread.submit(_sent, name, pix_fmt, packet_bytes, size).result()


def _sent(name, pix_fmt, packet_bytes, size):
    encoder, options = ENCODERS[name]
    how = {"packetsize": str(packet_bytes), "rtpflags": "skip_rtcp", "strict": "experimental"}
    sink, coded = _Sink(), []
    with av.open(sink, "w", format="rtp", container_options=how, buffer_size=65536) as container:
        stream = container.add_stream(encoder, 30, options | {"g": "30", "threads": "1"})
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = *size, pix_fmt
        for n, frame in enumerate([*read_video(locate("carphone"))[:FRAMES], None]):
            if frame:
                frame = frame.reformat(*size, pix_fmt)
                frame.pts, frame.time_base, frame.pict_type = n, Fraction(1, 30), 0
            for packet in stream.encode(frame):
                coded.append(av.Packet(bytes(packet)))
                container.mux(packet)
    codec = {"h265": "hevc", "av1": "libdav1d", "b-frames": "h264"}.get(name, name)
    decoder = av.CodecContext.create(codec, "r")
    pictures = [frame_bytes(f) for packet in [*coded, None] for f in decoder.decode(packet)]
    first, packets = int.from_bytes(sink[0][4:8]), []
    for n, data in enumerate(sink):
        ticks = (int.from_bytes(data[4:8]) - first) % 2**32
        packets.append(Packet(ticks // 3000, data[12:], data[1] > 127, 65500 + n, ticks - 9000))
    return packets, pictures


def payloads_of(encoder, muxer="rtp", pix_fmt="yuv420p", **options):
    """FFmpeg's packets of a few frames, in a format that framemend does not read."""
    sink, how = _Sink(), {"packetsize": "1400", "rtpflags": "skip_rtcp"} if muxer == "rtp" else {}
    with av.open(sink, "w", format=muxer, container_options=how, buffer_size=65536) as container:
        stream = container.add_stream(encoder, 30, options)
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = 176, 144, pix_fmt
        for n, frame in enumerate(read_video(locate("carphone"))[:12]):
            frame = frame.reformat(format=pix_fmt)
            frame.pts, frame.time_base = n, Fraction(1, 30)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return [*sink]


def retransmitted(packets, lost, ssrc=9, kind=97):
    """Without the `lost`, but with their RTX (RFC 4588) two frames later."""
    again = [
        p._replace(
            frame=p.frame + 2,
            payload=(p.sequence % 2**16).to_bytes(2) + p.payload,
            sequence=20_000 + n,
            ssrc=ssrc,
            kind=kind,
        )
        for n, p in enumerate(lost)
    ]
    return sorted([p for p in packets if p not in lost] + again, key=lambda p: p.frame)


def parity_of(packets, long_mask=False):
    """The ULPFEC payload that protects these packets, byte by byte as in RFC 5109, section 8."""
    datagrams = [p.pack() for p in packets]
    strings = [data[:8] + (len(data) - 12).to_bytes(2) + data[12:] for data in datagrams]
    xor = bytes(reduce(operator.xor, column) for column in zip_longest(*strings, fillvalue=0))
    base, bits = packets[0].sequence, 48 if long_mask else 16
    mask = sum(1 << bits - 1 - (p.sequence - base) for p in packets)
    header = bytes([xor[0] & 0x3F | long_mask << 6, xor[1]]) + (base % 2**16).to_bytes(2)
    return header + xor[4:10] + (len(xor) - 10).to_bytes(2) + mask.to_bytes(bits // 8) + xor[10:]


def with_ulpfec(packets, groups=lambda frame: [frame]):
    """After each frame comes FEC for each of the `groups` of its packets, numbered with them."""
    mixed, numbers = [], count(packets[0].sequence)
    for _, own in groupby(packets, lambda p: p.timestamp):
        frame = [p._replace(sequence=next(numbers)) for p in own]
        mixed += frame
        for group in groups(frame):
            payload = parity_of(group, long_mask=group[-1].sequence - group[0].sequence >= 16)
            head = frame[0].frame, payload, False, next(numbers), frame[0].timestamp
            mixed.append(Packet(*head, kind=FEC_TYPE))
    return mixed


def in_red(packets):
    return [p._replace(kind=RED_TYPE, payload=bytes([p.kind]) + p.payload) for p in packets]


def in_turn(*parts):
    """Streams of `FRAMES` frames each, as one."""
    packets = [
        p._replace(frame=p.frame + FRAMES * n, timestamp=p.timestamp + 3000 * FRAMES * n)
        for n, part in enumerate(parts)
        for p in part
    ]
    return [p._replace(sequence=n) for n, p in enumerate(packets)]


def bye(ssrc=7):
    return struct.pack("!BBHI", 0x81, 203, 1, ssrc)


def timed(packets):
    return [(max(p.frame, 0) / 30 + n * 1e-6, p.pack()) for n, p in enumerate(packets)]


def receive(packets, *, live=False, described=None, **keys):
    receiver = Receiver(scenarios.load(None, keys), described, from_file=not live)
    return list(replay(receiver, timed(packets))), receiver


def ip_packets(datagram, number, port=5004, mtu=65000, ipv6=False, hosts=(0, 0), source_port=4000):
    """`hosts` are the source's and the destination's addresses, as numbers."""
    udp = struct.pack("!HHHH", source_port, port, 8 + len(datagram), 0) + datagram
    room = (mtu - 48) // 8 * 8
    for at in range(0, len(udp), room):
        part, more = udp[at : at + room], at + room < len(udp)
        if ipv6:
            head = struct.pack(
                "!IHBB12xI12xIBxHI", 6 << 28, 8 + len(part), 44, 64, *hosts, 17, at | more, number
            )
        else:
            head = struct.pack(
                "!BxHHHBB2xII", 0x45, 20 + len(part), number, more << 13 | at // 8, 64, 17, *hosts
            )
        yield head + part


def pcap(records, link=101, snap=65535):
    """`records` are times with frames."""
    data = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, link)
    for time, frame in records:
        data += struct.pack("<4I", *divmod(round(time * 1e6), 10**6), len(frame[:snap]), len(frame))
        data += frame[:snap]
    return data
