"""An offline run of a stream of whole frames, beside FFmpeg's own decode of what was coded."""

from functools import cached_property

import av

from framemend import scenarios
from framemend.common.wire import rtp
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.sender.stream import Stream
from support import flat, frame_bytes

CODECS = ("h264", "h265", "av1")
_BASE = {
    "source.path": "carphone",
    "source.frames": 90,
    "sender.preset": "veryfast",
    "sender.wire_kbps": 200,
    "receiver.delay_ms": 1000,
    "channel.delay_ms": 20,
}


def load(**keys):
    """Write sender__gop for sender.gop."""
    dotted = _BASE | {key.replace("__", "."): value for key, value in keys.items()}
    return scenarios.load(None, {key: value for key, value in dotted.items() if value is not None})


def cut(start_s, end_s):
    return [{"at_s": start_s, "loss": 1}, {"at_s": end_s, "loss": 0}]


def _with_size(obu):
    size, field = len(obu) - 1, b""
    while size > 127:
        field, size = field + bytes([size & 127 | 128]), size >> 7
    return bytes([obu[0] | 2]) + field + bytes([size]) + obu[1:]


class Run:
    """`lose` is asked of each packet of video, copies too. `sent` has the originals, timed."""

    def __init__(self, lose=lambda now, packet: False, source=None, **keys):
        self.stream = stream = Stream(load(**keys), source)
        self.sender, self.receiver = stream.sender(), Receiver(stream.scenario)
        self.coded, self.sent = [], []
        code, router = stream.coder(), Network(stream.scenario)
        take = router.receive

        def coding(request):
            self.coded.append(code(request))
            return self.coded[-1]

        def sending(now, data):
            if rtp.routing(data):
                packet = rtp.Packet.parse(data)
                if packet.payload_type == 96:
                    self.sent.append((now, packet))
                if lose(now, packet):
                    return
            take(now, data)

        router.receive = sending
        self.shown = list(simulate(self.sender, coding, router, self.receiver))
        self.counts = self.sender.counts
        del self.shown[self.counts.frames :]
        self.coded = [frame for frame in self.coded if frame]

    @cached_property
    def expected(self):
        """FFmpeg's pictures of all that was coded, by their numbers."""
        codec = self.stream.session.codec
        decoder = av.CodecContext.create({"h265": "hevc", "av1": "libdav1d"}.get(codec, codec), "r")
        packets = []
        for frame in self.coded:
            units = [each.payload for each in frame.slices]
            joined = (_with_size(unit) if codec == "av1" else b"\0\0\1" + unit for unit in units)
            if units:
                packets.append(av.Packet(b"".join(joined)))
                packets[-1].pts = frame.picture
        frames = [frame for packet in (*packets, None) for frame in decoder.decode(packet)]
        return {frame.pts: frame_bytes(frame) for frame in frames}

    @cached_property
    def wrong(self):
        """The numbers of the pictures that were not shown as they were coded."""
        return [s.frame for s in self.shown if flat(s.picture) != self.expected.get(s.frame)]

    @property
    def kbps(self):
        return self.counts.wire_bytes / 125 / len(self.shown) * self.stream.source.format.fps
