"""Against the real ffmpeg and tshark."""

import shutil
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from framemend import scenarios
from framemend.common import udp
from framemend.runs.jobs.receive import ReceiveJob
from framemend.runs.outcome import Audience
from framemend.sender.source.samples import locate
from others import bye, in_turn, sent, timed
from support import (
    SMALL,
    address_in,
    command,
    decibels,
    flat,
    frame_bytes,
    free_ports,
    near_end,
    read_video,
    recording_route,
    report_in,
    sets,
    trial,
    until,
)

pytestmark = pytest.mark.slow
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg on the PATH")
needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark on the PATH")
FFMPEG = ["ffmpeg", "-nostdin", "-v", "error"]
PATIENT = sets({"receiver.delay_ms": 1000})
X264 = {
    "low delay": ["-tune", "zerolatency", "-x264-params", "sliced-threads=0"],
    "slices": ["-tune", "zerolatency", "-x264-params", "slice-max-size=300"],
    "b-frames": ["-bf", "3"],
}


def tool(*words):
    return subprocess.run(
        [*map(str, words)], check=True, capture_output=True, text=True, timeout=120
    ).stdout


def pictures(path):
    return [frame_bytes(frame) for frame in read_video(path)]


def from_ffmpeg(tmp_path, start, lossy_link, style, loss, *, in_band):
    clip, sdp = tmp_path / "clip.mp4", tmp_path / "stream.sdp"
    tool(
        *FFMPEG,
        "-i",
        locate("carphone"),
        "-frames:v",
        60,
        "-c:v",
        "libx264",
        "-g",
        20,
        "-crf",
        20,
        *X264[style],
        clip,
    )
    (port,) = free_ports(1)
    send = [*FFMPEG, "-re", "-i", clip, "-c:v", "copy", "-rtpflags", "skip_rtcp"]
    tool(*send, "-frames:v", 1, "-sdp_file", sdp, "-f", "rtp", f"rtp://127.0.0.1:{port}")
    described = [] if in_band else ["--sdp", sdp]
    receiver = start(
        "receive", "--listen", 0, "--lossless", "--out", tmp_path / "out", *described, *PATIENT
    )
    far = address_in(receiver.stdout.readline())
    near = near_end(lossy_link(far, netem=f"delay 20ms 10ms loss {loss}"))
    tool(
        *send,
        *(["-bsf:v", "h264_mp4toannexb"] * in_band),
        "-f",
        "rtp",
        f"rtp://{near}?pkt_size=500",
    )
    time.sleep(1.5)  # for the link and the play-out delay
    receiver.send_signal(signal.SIGINT)
    assert receiver.wait(60) == 0
    return clip, tmp_path / "out/received.y4m", " ".join(report_in(tmp_path / "out")["warnings"])


@needs_ffmpeg
@pytest.mark.parametrize(
    ("style", "in_band"), [("low delay", False), ("slices", True), ("b-frames", False)]
)
@pytest.mark.real_clock
def test_from_ffmpeg_without_loss_is_bit_exact(tmp_path, start, lossy_link, style, in_band):
    clip, received, warnings = from_ffmpeg(tmp_path, start, lossy_link, style, 0, in_band=in_band)
    assert pictures(received) == pictures(clip)
    assert ("Fell back to FFmpeg" in warnings) == (style == "b-frames")


@needs_ffmpeg
@pytest.mark.parametrize("style", ["low delay", "b-frames"])
@pytest.mark.real_clock
def test_from_ffmpeg_at_10_percent_loss_keeps_its_frames_in_place(
    tmp_path, start, lossy_link, style
):
    clip, received, _ = from_ffmpeg(tmp_path, start, lossy_link, style, 10, in_band=False)
    coded, shown = (
        [np.frombuffer(p, np.uint8) for p in pictures(path)] for path in (clip, received)
    )
    assert 57 <= len(shown) <= 60
    assert 20 < np.median([decibels(a, b) for a, b in zip(coded, shown, strict=False)]) < 100


@needs_ffmpeg
@pytest.mark.parametrize(("scheme", "loss"), [("ecdh", 0), ("repair", 0), ("plain", 0.1)])
@pytest.mark.real_clock
def test_to_ffmpeg(tmp_path, start, lossy_link, scheme, loss):
    values = {"scheme": scheme, "parity.share": 0.3, "sender.gop": 10, "source.frames": 60}
    port = next(port for port in free_ports(20) if port % 2 == 0)
    channel = {"channel.loss": loss, "channel.spare_frames": 1}
    near = near_end(lossy_link(("127.0.0.1", port), values=channel))
    sdp, video = tmp_path / "stream.sdp", tmp_path / "played.y4m"
    sender = start("send", "--to", near, "--sdp", sdp, "--sdp-to", port, *sets(SMALL | values))
    until(lambda: sdp.exists() and sdp.read_text())
    quick = [
        "-protocol_whitelist",
        "file,udp,rtp",
        "-localaddr",
        "127.0.0.1",
        "-analyzeduration",
        200_000,
        "-threads",
        1,
    ]
    tool(*FFMPEG, *quick, "-i", sdp, "-frames:v", 45, "-fps_mode", "passthrough", video)
    assert sender.wait(60) == 0
    expected = [
        flat(p)
        for p in trial(**{k.replace(".", "__"): v for k, v in values.items()}).without_loss()
    ]
    assert len(pictures(video)) == 45
    assert (pictures(video) == expected[:45]) == (loss == 0)


def send_in_real_time(arrivals, to):
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        start = time.monotonic()
        for at, datagram in arrivals:
            time.sleep(max(start + at - time.monotonic(), 0))
            link.sendto(datagram, to)
        link.sendto(bye(), to)


@pytest.mark.real_clock
def test_a_live_stream_outlasts_a_stall_and_grows(tmp_path, start):
    (small, _), (large, pictures_after) = sent("h264", size=(96, 80)), sent("h264")
    packets = [p for p in in_turn(*[small] * 4, large) if not 30 <= p.frame < 240]
    receiver = start("receive", "--listen", 0, "--lossless", "--out", tmp_path / "out")
    send_in_real_time(timed(packets), address_in(receiver.stdout.readline()))
    assert receiver.wait(60) == 0
    report = report_in(tmp_path / "out")
    assert (report["frames"], report["damaged_frames"]) == (300, 210)
    assert report["frozen_s"] == pytest.approx(7, abs=0.5)
    assert pictures(tmp_path / "out/received.y4m")[240:] == pictures_after


@pytest.mark.parametrize("size", [None, "176x144"])
@pytest.mark.real_clock
def test_a_live_pipe_plays_on_when_the_stream_grows(tmp_path, size):
    (small, _), (large, pictures_after) = sent("vp8", size=(96, 80)), sent("vp8")
    scenario = scenarios.load(None, {"source.size": size} if size else {})
    arrivals = timed(in_turn(small, large))
    with ThreadPoolExecutor(1) as sender, (tmp_path / "piped.y4m").open("wb") as pipe:
        job = ReceiveJob(
            scenario, None, tmp_path / "out", True, True, Audience(print), pipe.fileno()
        )
        outcome = job.from_socket(
            udp.Address(udp.LOOPBACK, 0), 30, partial(sender.submit, send_in_real_time, arrivals)
        )
    piped = read_video(tmp_path / "piped.y4m")
    assert len(piped) > 100  # a slow host may leave some out
    assert f"{piped[-1].width}x{piped[-1].height}" == (size or "96x80")
    assert (frame_bytes(piped[-1]) == pictures_after[-1]) == bool(size)
    assert ("source.size=176x144" in " ".join(outcome.notes)) == (size is None)
    assert pictures(tmp_path / "out/received.y4m")[60:] == pictures_after


@needs_ffmpeg
@pytest.mark.parametrize(
    ("muxer", "options", "words"),
    [("mpegts", "", "MPEG-TS"), ("mpegts", "?pkt_size=1316", "MPEG-TS"), ("h264", "", "Annex B")],
)
@pytest.mark.real_clock
def test_what_ffmpeg_sends_over_plain_udp_is_named(tmp_path, start, muxer, options, words):
    receiver = start("receive", "--listen", 0, "--out", tmp_path / "out")
    host, port = address_in(receiver.stdout.readline())
    coded = ["-i", locate("carphone"), "-frames:v", 30, "-c:v", "libx264", "-f", muxer]
    tool(*FFMPEG, *coded, f"udp://{host}:{port}{options}")
    assert words in receiver.communicate(timeout=10)[1]
    assert receiver.returncode == 1


@needs_tshark
@pytest.mark.real_clock
def test_tshark_reads_our_capture_and_counts_the_same_losses(tmp_path, start):
    (tmp_path / "pattern").write_text(
        "0" * 20 + "0011000001" * 5 + "0" * 1000
    )  # none at either end
    receiver = start("receive", "--listen", 0, "--lossless", "--out", tmp_path / "live", *PATIENT)
    far = receiver.stdout.readline().split()[-1]
    files = ["--pcap", tmp_path / "a.pcap", "--record", tmp_path / "losses", "--once"]
    routing, near = recording_route(
        start, far, *files, "--set", f"channel.pattern={tmp_path / 'pattern'}"
    )
    values = {"scheme": "repair", "parity.share": 0.2, "sender.packet_bytes": 400}
    assert command("send", "--to", near, *sets(SMALL | values)).returncode == 0
    assert (routing.wait(60), receiver.wait(60)) == (0, 0)
    assert (tmp_path / "losses").read_text().count("1") == 15

    tshark = ["tshark", "-n", "-r", tmp_path / "a.pcap", "-d", f"udp.port=={far.split(':')[1]},rtp"]
    strict = [
        "-d",
        "rtp.pt==96,h264",
        "-o",
        "udp.check_checksum:TRUE",
        "-o",
        "ip.check_checksum:TRUE",
    ]
    assert tool(*tshark, *strict, "-Y", "_ws.malformed || _ws.expert.severity == error") == ""
    streams = [
        line.split("(")[0].split()
        for line in tool(*tshark, "-q", "-z", "rtp,streams").splitlines()
        if "0x" in line
    ]
    assert (len(streams), sum(int(words[-1]) for words in streams)) == (2, 15)

    tool("tshark", "-n", "-r", tmp_path / "a.pcap", "-F", "pcapng", "-w", tmp_path / "b.pcapng")
    words = ["receive", "--pcap", tmp_path / "b.pcapng", "--lossless", "--out", tmp_path / "file"]
    assert command(*words, *PATIENT).returncode == 0
    assert pictures(tmp_path / "file/received.y4m") == pictures(tmp_path / "live/received.y4m")


def test_a_file_that_is_no_capture_is_refused(tmp_path):
    (tmp_path / "a.pcap").write_text("hello, world")
    done = command("receive", "--pcap", "a.pcap", cwd=tmp_path)
    assert (done.returncode, "neither pcap nor pcapng" in done.stderr) == (2, True)
