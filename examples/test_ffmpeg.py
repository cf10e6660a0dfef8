"""FFmpeg streams MPEG-TS across a lossy link, and `score` judges what came. It needs `ffmpeg` on
the PATH. Run it with: pytest test_ffmpeg.py"""

import socket
import subprocess

import pytest

from framemend import scenarios

FFMPEG = ["ffmpeg", "-nostdin", "-v", "error"]
X264 = ["-c:v", "libx264", "-tune", "zerolatency", "-g", "10", "-b:v", "800k"]


@pytest.fixture
def source(tmp_path):
    path, pattern = tmp_path / "source.y4m", "testsrc2=size=320x180:rate=30:duration=3"
    subprocess.run([*FFMPEG, "-f", "lavfi", "-i", pattern, path], check=True)
    return path


def record(udp, sender, path):
    """Until the sender has ended, and nothing more comes."""
    udp.settimeout(1)
    with path.open("wb") as file:
        while True:
            try:
                file.write(udp.recv(2048))
            except TimeoutError:
                if sender.poll() is not None:
                    return path


def test_loss_costs_picture_quality(lossy_link, source, tmp_path):
    psnr = {}
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        link = lossy_link(udp.getsockname(), netem="delay 30ms")
        url = "udp://{}:{}?pkt_size=1316".format(*link.address)
        for loss in (0, 0.05):
            link.set({"channel.loss": loss})
            with subprocess.Popen(
                [*FFMPEG, "-re", "-i", source, *X264, "-f", "mpegts", url]
            ) as sender:
                received = record(udp, sender, tmp_path / f"{loss}.ts")
            psnr[loss] = scenarios.score(received, source).report["psnr_y_mean"]

    assert link.counts["dropped_loss"] > 0
    assert psnr[0] > 35
    assert 20 < psnr[0.05] < psnr[0] - 1
