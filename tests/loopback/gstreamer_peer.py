"""GStreamer's `rtpbin` as the other end of a stream, with NACK and RTX (RFC 4585 and 4588).

    gstreamer_peer.py send CLIP.mp4 HOST:PORT
    gstreamer_peer.py receive STREAM.sdp OUT.h264
    gstreamer_peer.py describe STREAM.sdp
    gstreamer_peer.py check

Run it with the system's Python, which has GStreamer's bindings. Each command prints JSON.
`gst-launch-1.0` cannot do this: it can neither give `rtpbin` its RTX elements nor send and
receive on one socket.
"""

import json
import socket
import sys
from pathlib import Path

import gi

gi.require_versions({"Gst": "1.0", "GstSdp": "1.0"})
from gi.repository import Gio, Gst, GstSdp  # noqa: E402

LATENCY_MS = 1500
REPORT_EVERY_MS = 200  # in place of 5 s
SILENCE_S = 2  # ends a stream; by then the jitter buffer is empty


class Session:
    """A pipeline around an `rtpbin` whose RTP and RTCP share one socket, in both directions."""

    def __init__(self, udp, peer, role, payload_types, video):
        """`role` is "send" or "receive". `payload_types` are the video's and its RTX's. `video`
        describes the rest of the pipeline, whose element named `video` is to meet `rtpbin`."""
        self.pipeline, self._peer = Gst.parse_launch(video), peer
        self.video = self.pipeline.get_by_name("video")
        self._socket = Gio.Socket.new_from_fd(udp.detach())
        self.rtpbin = self.add("rtpbin rtp-profile=avpf")
        self.rtx = Gst.ElementFactory.make(f"rtprtx{role}")
        types = "application/x-rtp-pt-map,{}=(uint){}".format(*payload_types)
        self.rtx.props.payload_type_map = Gst.Structure.new_from_string(types)
        self._aux = Gst.Bin()
        self._aux.add(self.rtx)
        for name in ("sink", "src"):
            self._aux.add_pad(Gst.GhostPad.new(f"{name}_0", self.rtx.get_static_pad(name)))
        signal = {"send": "request-aux-sender", "receive": "request-aux-receiver"}[role]
        self.rtpbin.connect(signal, lambda *_: self._aux)

    def add(self, description):
        element = Gst.parse_launch(description)
        self.pipeline.add(element)
        return element

    def listen(self, pad, caps):
        source = self.add(f"udpsrc close-socket=false caps={caps}")
        source.props.socket = self._socket
        source.link_pads("src", self.rtpbin, pad)
        return source

    def speak(self, pad, options):
        sink = self.add("udpsink close-socket=false host={} port={} ".format(*self._peer) + options)
        sink.props.socket = self._socket
        self.rtpbin.link_pads(pad, sink, "sink")

    def run(self, until):
        self.speak("send_rtcp_src_0", "sync=false async=false")
        self.rtpbin.emit("get-session", 0).props.rtcp_min_interval = REPORT_EVERY_MS * Gst.MSECOND
        self.pipeline.set_state(Gst.State.PLAYING)
        bus = self.pipeline.get_bus()
        while message := bus.timed_pop(Gst.CLOCK_TIME_NONE):
            if message.type == Gst.MessageType.ERROR:
                sys.exit(str(message.parse_error()))
            if until(message):
                break
        counts = {"requests": self.rtx.props.num_rtx_requests}
        counts["retransmissions"] = self.rtx.props.num_rtx_packets
        self.pipeline.set_state(Gst.State.NULL)
        return counts


def send(clip, to):
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.bind(("127.0.0.1", 0))
    video = (
        f'filesrc location="{clip}" ! qtdemux ! rtph264pay name=video mtu=500 config-interval=-1'
    )
    session = Session(udp, to.split(":"), "send", (96, 97), video)
    session.rtx.props.max_size_packets = 0  # it keeps them all
    session.video.link_pads("src", session.rtpbin, "send_rtp_sink_0")
    session.speak("send_rtp_src_0", "sync=true")
    session.listen("recv_rtcp_sink_0", "application/x-rtcp")
    # The video's own end, since the RTCP branch does not always reach one.
    session.pipeline.props.message_forward = True
    return session.run(until=is_end_of_a_branch)


def is_end_of_a_branch(message):
    forwarded = message.has_name("GstBinForwarded") and message.get_structure()["message"]
    return forwarded and forwarded.type == Gst.MessageType.EOS


def receive(sdp, out):
    media = read_media(sdp)
    caps = caps_of(media)
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.bind(("127.0.0.1", media.get_port()))
    _, peer = udp.recvfrom(1, socket.MSG_PEEK)  # RTCP goes back to where the stream comes from
    video = "rtph264depay name=video ! video/x-h264,stream-format=byte-stream"
    video += f' ! filesink async=false location="{out}"'
    session = Session(udp, peer, "receive", caps, video)
    rtpbin = session.rtpbin
    rtpbin.props.do_retransmission, rtpbin.props.latency = True, LATENCY_MS
    rtpbin.connect("request-pt-map", lambda _bin, _session, payload_type: caps.get(payload_type))
    rtpbin.connect("pad-added", lambda _, pad: rtpbin.link_pads(pad.name, session.video, "sink"))
    source = session.listen("recv_rtp_sink_0", "application/x-rtp")
    source.props.timeout = SILENCE_S * Gst.SECOND
    return session.run(until=lambda message: message.has_name("GstUDPSrcTimeout"))


def describe(sdp):
    media = read_media(sdp)
    attributes = [media.get_attribute(n).key for n in range(media.attributes_len())]
    caps = {kind: each.to_string() for kind, each in caps_of(media).items()}
    return {"profile": media.get_proto(), "attributes": attributes, "caps": caps}


def check():
    """Fails if a plugin is missing."""
    return [Gst.parse_launch(name).name for name in ("rtpbin", "rtph264pay", "qtdemux", "udpsrc")]


def read_media(sdp):
    result, message = GstSdp.SDPMessage.new_from_text(Path(sdp).read_text())
    assert result == GstSdp.SDPResult.OK
    return message.get_media(0).copy()[1]


def caps_of(media):
    """By payload type."""
    kinds = [int(media.get_format(n)) for n in range(media.formats_len())]
    texts = {kind: media.get_caps_from_media(kind).to_string() for kind in kinds}
    return {k: Gst.Caps(text.replace("x-unknown", "x-rtp")) for k, text in texts.items()}


if __name__ == "__main__":
    Gst.init(None)
    command = {"send": send, "receive": receive, "describe": describe, "check": check}[sys.argv[1]]
    print(json.dumps(command(*sys.argv[2:])))
