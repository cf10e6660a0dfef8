"""NACK and retransmission against GStreamer's `rtpbin`, in both directions, and its ULPFEC."""

import json
import re
import shutil
import signal
import subprocess
import threading
from pathlib import Path
from random import Random

import pytest

from framemend import scenarios
from framemend.common import udp
from framemend.common.route import Route
from framemend.common.wire import rtp, sdp
from framemend.receiver.core import Receiver
from framemend.runs.drive.offline import replay
from framemend.sender.process import serve
from framemend.sender.source.samples import locate
from framemend.sender.stream import Stream
from support import (
    SMALL,
    address_in,
    flat,
    frame_bytes,
    free_ports,
    near_end,
    read_video,
    report_in,
    sets,
    small,
    trial,
    until,
    write_video,
)

pytestmark = [pytest.mark.slow, pytest.mark.real_clock]
PYTHON = "/usr/bin/python3"  # the system's, which has the bindings
PEER = [PYTHON, "-I", Path(__file__).with_name("gstreamer_peer.py")]
FEC_PEER = [PYTHON, "-I", Path(__file__).with_name("gstreamer_fec.py")]
FRAMES = 60
# A tenth of 100 packets. Neither end can tell that it has lost the first or the last.
LOSSES = "0" * 25 + "00110000010000000000000100000000000000010000000000" * 2 + "0" * 5000
SDP = "v=0\nm=video 0 RTP/AVPF 96\na=rtpmap:96 H264/90000\n"


@pytest.fixture(scope="module", autouse=True)
def needs_gstreamer():
    if not shutil.which(PYTHON) or subprocess.run([*PEER, "check"], capture_output=True).returncode:
        pytest.skip("needs GStreamer with its good plugins and Python bindings")


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    arrays = [each.to_ndarray(format="rgb24") for each in read_video(locate("carphone"))[:FRAMES]]
    path, options = (
        tmp_path_factory.mktemp("clip") / "clip.mp4",
        {"tune": "zerolatency", "crf": "18"},
    )
    return write_video(path, arrays, codec="libx264", options=options)


def gstreamer(*words):
    done = subprocess.run([*PEER, *map(str, words)], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def pictures(path):
    return [frame_bytes(frame) for frame in read_video(path)]


@pytest.fixture
def losses(tmp_path):
    (tmp_path / "pattern").write_text(LOSSES)
    return {"channel.delay_ms": 10, "channel.pattern": tmp_path / "pattern"}


@pytest.mark.parametrize("nacks", [True, False])
def test_from_gstreamer_is_bit_exact_only_with_nacks(
    tmp_path, start, lossy_link, losses, clip, nacks
):
    (tmp_path / "stream.sdp").write_text(SDP + "a=rtcp-fb:96 nack\n" * nacks)
    words = ["--sdp", tmp_path / "stream.sdp", *sets({"receiver.delay_ms": 1000})]
    receiver = start("receive", "--listen", 0, "--lossless", "--out", tmp_path / "out", *words)
    link = lossy_link(address_in(receiver.stdout.readline()), values=losses)
    sent = gstreamer("send", clip, near_end(link))
    receiver.send_signal(signal.SIGINT)
    assert receiver.wait(60) == 0

    packets = report_in(tmp_path / "out")["packets"]
    repaired = packets["repaired_by_retransmission"]
    assert (pictures(tmp_path / "out/received.y4m") == pictures(clip)) == nacks
    if nacks:  # some of the losses fall on retransmissions and reports
        assert 0 < repaired <= min(LOSSES.count("1"), sent["retransmissions"])
    else:
        assert (repaired, sent["requests"]) == (0, 0)


def test_to_gstreamer_is_bit_exact_and_it_reads_our_sdp(tmp_path, start, lossy_link, losses):
    (port,) = free_ports(1)
    described, video = tmp_path / "stream.sdp", tmp_path / "received.h264"
    values = {"scheme": "nack", "source.frames": FRAMES, "sender.packet_bytes": 300}
    values["receiver.delay_ms"] = 3000  # so the sender keeps packets for as long as GStreamer waits
    words = ["--sdp", described, "--sdp-to", port, *sets(SMALL | values)]
    link = lossy_link((udp.LOOPBACK, port), values=losses)
    sender = start("send", "--to", near_end(link), *words)
    until(lambda: described.exists() and described.read_text())
    received = gstreamer("receive", described, video)
    assert sender.wait(60) == 0
    assert received["retransmissions"] > 0
    assert pictures(video) == [flat(picture) for picture in trial(**values).without_loss()]

    media = gstreamer("describe", described)
    h264, rtx = (
        dict(re.findall(r"([\w-]+)=\(\w+\)([^,]+)", media["caps"][n])) for n in ("96", "97")
    )
    assert (media["profile"], "rtcp-mux" in media["attributes"]) == ("RTP/AVPF", True)
    assert h264["encoding-name"] == "H264"
    assert h264["rtcp-fb-nack"] == h264["rtcp-fb-nack-pli"] == "true"
    assert (rtx["encoding-name"], rtx["apt"], rtx["clock-rate"]) == ("RTX", "96", "90000")


def test_gstreamers_reports_give_our_sender_the_round_trip(tmp_path, lossy_link):
    (port,) = free_ports(1)
    near = udp.Address(*lossy_link((udp.LOOPBACK, port), netem="delay 100ms").address)
    stream, stop = Stream(small(scheme="nack", source__frames=120)), threading.Event()
    session, sender = stream.session, stream.sender()
    text = sdp.write(udp.Address(udp.LOOPBACK, port), session.parameter_sets, 30, session.ssrcs[0])
    (tmp_path / "stream.sdp").write_text(text)

    def stop_once_measured(_frame):
        if sender.counts.round_trip_ms:
            stop.set()

    with subprocess.Popen([*PEER, "receive", tmp_path / "stream.sdp", tmp_path / "video"]) as peer:
        how = {"to": [Route(near)], "wait_s": 60, "stop": stop, "on_frame": stop_once_measured}
        try:
            udp.run(serve(sender, stream.coder(), **how))
        finally:
            peer.kill()
    assert sender.counts.round_trip_ms >= 199  # a slow host can only add to it


def through_fec_peer(*words, datagrams=()):
    lines = "".join(f"{at} {data.hex()}\n" for at, data in datagrams)
    command = [*FEC_PEER, *map(str, words)]
    done = subprocess.run(command, input=lines, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return [
        (float(at), bytes.fromhex(data)) for at, data in map(str.split, done.stdout.splitlines())
    ]


@pytest.mark.parametrize(("wrapping", "percentage"), [("bare", 100), ("red", 100), ("red", 40)])
def test_ulpfec_repairs_the_packets_that_gstreamer_repairs(clip, wrapping, percentage):
    whole, random = through_fec_peer("protect", wrapping, clip, percentage), Random(1)
    # GStreamer cannot tell that it has lost the first packets or the last.
    came = [*whole[:20], *(each for each in whole[20:-20] if random.random() > 0.15), *whole[-20:]]
    theirs = [
        rtp.Packet.parse(data) for _, data in through_fec_peer("repair", wrapping, datagrams=came)
    ]

    ours = {}

    def note(packet, form, _late):
        if payload := packet.payload[1:] if wrapping == "red" else packet.payload:
            ours[packet.timestamp, packet.last_of_frame, payload] = form

    receiver = Receiver(scenarios.load(), on_media=note)
    assert len(list(replay(receiver, came))) == FRAMES
    assert {(p.timestamp, p.last_of_frame, p.payload) for p in theirs} == ours.keys()
    assert receiver.counts.by_fec == list(ours.values()).count("fec") > 5
