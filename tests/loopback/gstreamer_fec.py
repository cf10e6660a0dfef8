"""GStreamer's ULPFEC (RFC 5109), with no network.

    gstreamer_fec.py protect bare|red CLIP.mp4 PERCENTAGE
    gstreamer_fec.py repair bare|red

Run it with the system's Python, which has GStreamer's bindings. It reads and prints one RTP packet
a line: its time in seconds, and its bytes in hexadecimal. `gst-launch-1.0` cannot do this, since
`rtpulpfecdec` must be handed the storage of `rtpstorage`.
"""

import sys
import time

import gi

gi.require_versions({"Gst": "1.0"})
from gi.repository import Gst  # noqa: E402

FEC_TYPE = 122
RED_TYPE = 116
LATENCY_MS = 1000
SSRC = 7
CAPS = f"application/x-rtp,media=video,clock-rate=90000,ssrc=(uint){SSRC},payload=96"


def protect(wrapping, clip, percentage):
    red = f"! rtpredenc pt={RED_TYPE} allow-no-red-blocks=true" if wrapping == "red" else ""
    pipeline = Gst.parse_launch(
        "filesrc name=file ! qtdemux ! h264parse"
        f" ! rtph264pay mtu=400 config-interval=-1 pt=96 ssrc={SSRC}"
        f" ! rtpulpfecenc pt={FEC_TYPE} percentage={percentage} {red} ! appsink name=out sync=false"
    )
    pipeline.get_by_name("file").props.location = clip
    pipeline.set_state(Gst.State.PLAYING)
    print_packets(pipeline)


def repair(wrapping):
    red = f"! rtpreddec pt={RED_TYPE}" if wrapping == "red" else ""
    pipeline = Gst.parse_launch(
        f'appsrc name=in is-live=true do-timestamp=true format=time caps="{CAPS}" {red}'
        f" ! rtpstorage name=storage size-time={10 * Gst.SECOND}"
        f" ! rtpjitterbuffer name=jitter do-lost=true latency={LATENCY_MS}"
        f" ! rtpulpfecdec name=fec pt={FEC_TYPE} ! appsink name=out sync=false async=false"
    )
    storage = pipeline.get_by_name("storage").props.internal_storage
    pipeline.get_by_name("fec").props.storage = storage
    jitter = pipeline.get_by_name("jitter")
    jitter.connect("request-pt-map", lambda *_: Gst.Caps.from_string(CAPS.rpartition(",")[0]))
    lines = [line.split() for line in sys.stdin]
    pipeline.set_state(Gst.State.PLAYING)
    source, start = pipeline.get_by_name("in"), time.monotonic()
    for at, data in lines:
        time.sleep(max(start + float(at) - time.monotonic(), 0))
        source.emit("push-buffer", Gst.Buffer.new_wrapped(bytes.fromhex(data)))
    time.sleep(1.5 * LATENCY_MS / 1000)
    source.emit("end-of-stream")
    print_packets(pipeline, leave_out=FEC_TYPE)


def print_packets(pipeline, leave_out=None):
    sink, seconds = pipeline.get_by_name("out"), 0.0
    while sample := sink.emit("try-pull-sample", 10 * Gst.SECOND):
        buffer = sample.get_buffer()
        if buffer.pts != Gst.CLOCK_TIME_NONE:
            seconds = buffer.pts / Gst.SECOND
        data = buffer.extract_dup(0, buffer.get_size())
        if data[1] & 0x7F != leave_out:
            print(seconds, data.hex())
    pipeline.set_state(Gst.State.NULL)


if __name__ == "__main__":
    Gst.init(None)
    {"protect": protect, "repair": repair}[sys.argv[1]](*sys.argv[2:])
