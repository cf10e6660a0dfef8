"""Streams with RTCP feedback, against the real tshark and ffmpeg."""

import json
import shutil
import subprocess

import pytest

from support import (
    command,
    frame_bytes,
    free_ports,
    read_video,
    recording_route,
    sets,
    stock_decode,
    until,
)

pytestmark = [pytest.mark.slow, pytest.mark.real_clock]
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg on the PATH")
needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark on the PATH")
SR, RR, SDES, BYE, APP, NACK, PLI = range(200, 207)  # the last two are kinds of feedback
SPAN = 1 << 16
# The outage outlasts the sender's memory, so only a key frame ends the damage.
CHANNEL = {
    "channel.delay_ms": 10,
    "channel.loss": "15%",
    "channel.spare_frames": 1,
    "channel.timeline": '[{at_s = 0.3, loss = "100%"}, {at_s = 1.6, loss = "10%"},'
    " {at_s = 3, loss = 0}]",
}
FIELDS = [
    *("udp.dstport", "udp.payload", "_ws.malformed", "_ws.expert.severity"),
    *("rtp.p_type", "rtp.ssrc", "rtp.seq", "rtp.payload"),
    *("rtcp.pt", "rtcp.length_check", "rtcp.mediassrc", "rtcp.sdes.text", "rtcp.app.name"),
    *("rtcp.timestamp.ntp.msw", "rtcp.timestamp.ntp.lsw", "rtcp.ssrc.lsr", "rtcp.ssrc.dlsr"),
    *("rtcp.rtpfb.fmt", "rtcp.rtpfb.nack_pid", "rtcp.psfb.fmt"),
]
EXPERT_ERROR = 0x800000


def tool(*words):
    return subprocess.run(
        [*map(str, words)], check=True, capture_output=True, text=True, timeout=120
    ).stdout


def dissect(capture, port):
    """For each datagram, the values of each field that tshark finds in it."""
    words = ["-d", f"udp.port=={port},rtp", "-d", "rtp.pt==96,h264", "-T", "json"]
    words += [word for field in FIELDS for word in ("-e", field)]
    rows = json.loads(tool("tshark", "-n", "-r", capture, *words))
    return [row["_source"]["layers"] for row in rows]


def texts(rows, field):
    return [value for row in rows for value in row.get(field, [])]


def numbers(rows, field):
    return [int(value, 0) for value in texts(rows, field)]


def payloads(rows, field):
    return [bytes.fromhex(value) for value in texts(rows, field)]


@needs_tshark
@pytest.mark.parametrize("scheme", ["nack", "auto"])
def test_tshark_reads_our_feedback_and_it_names_the_lost_packets(tmp_path, start, scheme):
    receiver = start("receive", "--listen", 0, "--lossless", "--out", tmp_path / "out")
    port = receiver.stdout.readline().split(":")[-1].strip()
    routing, near = recording_route(
        start, port, "--pcap", tmp_path / "a.pcap", "--once", *sets(CHANNEL)
    )
    values = {"scheme": scheme, "source.path": "carphone", "source.frames": 120}
    values |= {"sender.wire_kbps": 300, "sender.packet_bytes": 400}
    assert command("send", "--to", near, *sets(values)).returncode == 0
    assert (routing.wait(60), receiver.wait(60)) == (0, 0)

    rows = dissect(tmp_path / "a.pcap", port)
    there = [row for row in rows if row["udp.dstport"] == [port]]
    back = [row for row in rows if row["udp.dstport"] != [port]]
    assert not texts(rows, "_ws.malformed")
    assert EXPERT_ERROR not in numbers(rows, "_ws.expert.severity")
    assert set(texts(rows, "rtcp.length_check")) <= {"1", "True"}
    assert set(numbers(there, "rtcp.pt")) - ({APP} if scheme == "auto" else set()) == {SR, SDES}
    assert set(numbers(back, "rtcp.pt")) == {RR, SDES, NACK, PLI, BYE}
    assert set(numbers(back, "rtcp.rtpfb.fmt")) == ({1, 11} if scheme == "auto" else {1})
    assert set(numbers(back, "rtcp.psfb.fmt")) == {1}
    assert set(texts(rows, "rtcp.sdes.text")) == {"fm"}
    assert set(texts(rows, "rtcp.app.name")) <= {"FMND"}

    # Receiver reports echo the middle 32 bits of a sender report's time.
    times = zip(*(numbers(there, f"rtcp.timestamp.ntp.{w}") for w in ("msw", "lsw")), strict=True)
    echoed = set(numbers(back, "rtcp.ssrc.lsr")) - {0}
    assert echoed and echoed <= {high % SPAN << 16 | low >> 16 for high, low in times}
    assert any(numbers(back, "rtcp.ssrc.dlsr"))

    # The capture holds what the router forwarded, so its gaps are the losses.
    media, copies = ([row for row in there if row.get("rtp.p_type") == [n]] for n in ("96", "97"))
    came = dict(zip(numbers(media, "rtp.seq"), payloads(media, "rtp.payload"), strict=True))
    first, *_, last = came
    lost = {(first + n) % SPAN for n in range((last - first) % SPAN)} - came.keys()
    asked = {number % SPAN for number in numbers(back, "rtcp.rtpfb.nack_pid")}
    resent = [(int.from_bytes(data[:2]), data[2:]) for data in payloads(copies, "rtp.payload")]
    repaired = {number for number, _ in resent}
    (ssrc,) = set(numbers(media, "rtp.ssrc"))
    for row in back:  # tshark 4.0 takes any word of an arrival report for a media source too
        named, kinds = numbers([row], "rtcp.mediassrc"), numbers([row], "rtcp.rtpfb.fmt")
        assert sum(each != ssrc for each in named) <= kinds.count(11)
    assert not set(numbers(copies, "rtp.ssrc")) & set(numbers(media, "rtp.ssrc"))
    assert asked <= lost and asked & repaired
    if scheme == "nack":
        assert repaired <= asked == lost
    else:  # it also has FEC, and resends what is overdue without being asked
        assert all(number in lost or came[number] == data for number, data in resent)


@needs_ffmpeg
@needs_tshark
def test_ffmpeg_plays_auto_without_giving_feedback(tmp_path, start):
    port = next(port for port in free_ports(20) if port % 2 == 0)
    routing, near = recording_route(start, port, "--pcap", tmp_path / "a.pcap", "--once")
    sdp, video = tmp_path / "stream.sdp", tmp_path / "played.y4m"
    values = {"scheme": "auto", "source.path": "carphone", "source.frames": 60}
    sender = start("send", "--to", near, "--sdp", sdp, "--sdp-to", port, *sets(values))
    until(lambda: sdp.exists() and sdp.read_text())
    words = ["-protocol_whitelist", "file,udp,rtp", "-localaddr", "127.0.0.1", "-threads", 1]
    words += ["-analyzeduration", 200_000, "-i", sdp, "-frames:v", 45, "-fps_mode", "passthrough"]
    tool("ffmpeg", "-nostdin", "-v", "error", *words, video)
    assert (sender.wait(60), routing.wait(60)) == (0, 0)
    rows = dissect(tmp_path / "a.pcap", port)
    assert (set(numbers(rows, "rtcp.pt")), texts(rows, "_ws.malformed")) == ({SR, SDES, BYE}, [])
    sent = stock_decode(payloads(rows, "udp.payload"))
    assert [*map(frame_bytes, read_video(video))] == [*map(frame_bytes, sent[:45])]
