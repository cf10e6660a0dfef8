"""Video that is passed through on real sockets, from files and from live sources."""

import shutil
import subprocess
import time
from contextlib import contextmanager

import pytest
from coded_clips import by_ffmpeg, coded

from framemend import scenarios
from framemend.sender.source import open_live
from support import FRAMEMEND, address_in, command, free_ports, report_in, sets, slow_case

pytestmark = pytest.mark.real_clock
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg on the PATH")
PASSING = {"sender.codec": "passthrough", "scheme": "nack", "receiver.delay_ms": 1500}
LOSSY = PASSING | {"channel.loss": 0.05}


def piped(path, *words):
    done = subprocess.run(
        [FRAMEMEND, *map(str, words)], input=path.read_bytes(), capture_output=True, timeout=120
    )
    assert done.returncode == 0, done.stderr


@contextmanager
def broadcast(path):
    """Yield an address at which FFmpeg plays a file as MPEG-TS, for 40 s at the most."""
    address = f"udp://127.0.0.1:{free_ports(1)[0]}"
    reading = ["-re", "-stream_loop", "-1", "-i", path, "-t", "40"]
    writing = ["-c", "copy", "-f", "mpegts", f"{address}?pkt_size=1316"]
    with subprocess.Popen(["ffmpeg", "-nostdin", "-v", "error", *reading, *writing]) as process:
        try:
            yield address
        finally:
            process.kill()


def distinct(pictures):
    """Leave out the repeats that a source's jitter causes."""
    return [
        each for each, before in zip(pictures, [None, *pictures], strict=False) if each != before
    ]


def is_stretch_of_loop(pictures, loop):
    start = loop.index(pictures[0])
    return pictures == [loop[(start + n) % len(loop)] for n in range(len(pictures))]


@pytest.mark.parametrize(
    "name", [*map(slow_case, ["h264.ts", "h264.h264", "h265.mkv", "h265.hevc", "av1.ivf"])]
)
def test_a_run_on_a_pipe_shows_and_keeps_ffmpegs_pictures(tmp_path, name):
    path, out = coded(tmp_path / name, name.partition(".")[0]), tmp_path / "out"
    piped(path, "run", *sets(LOSSY | {"source.path": "-"}), "--lossless", "--out", out)
    assert distinct(by_ffmpeg(out / "received.y4m")) == distinct(by_ffmpeg(path))
    assert by_ffmpeg(out / "captured.nut") == by_ffmpeg(path)
    assert report_in(out)["psnr_y_pooled"] == 100


@pytest.mark.slow
def test_a_comparison_records_the_packets_and_its_report_repeats(tmp_path):
    path, out = coded(tmp_path / "clip.ts", "h265"), tmp_path / "out"
    keys = {"source.path": "-", "channel.loss": 0.05, "receiver.delay_ms": 500}
    schemes = "--schemes", "plain+passthrough,nack+passthrough", "--seeds", 1
    piped(path, "compare", "--offline", *schemes, *sets(keys), "--lossless", "--out", out)
    assert distinct(by_ffmpeg(out / "nack+passthrough/received.y4m")) == by_ffmpeg(path)
    first = out / "plain+passthrough"
    command("run", first / "report.json", "--offline", "--out", tmp_path / "again")
    assert report_in(tmp_path / "again")["psnr_y_pooled"] == report_in(first)["psnr_y_pooled"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["h264", "h265", "av1"])
def test_send_and_receive_by_hand_carry_a_file(tmp_path, start, kind):
    path, out = coded(tmp_path / "clip.mp4", kind), tmp_path / "out"
    patient = sets({"receiver.delay_ms": 1500})
    receiver = start("receive", "--listen", 0, *patient, "--lossless", "--out", out)
    _, port = address_in(receiver.stdout.readline())
    keys = sets(PASSING | {"source.path": path})
    assert command("send", *keys, "--to", f"127.0.0.1:{port}").returncode == 0
    assert receiver.wait(60) == 0
    assert by_ffmpeg(out / "received.y4m") == by_ffmpeg(path)
    assert command("score", out, *keys, "--out", tmp_path / "scored").returncode == 0
    assert report_in(tmp_path / "scored")["identical_frames"] == 36


@pytest.mark.slow
@needs_ffmpeg
@pytest.mark.parametrize("kind", ["h264", "h265"])
def test_a_run_joins_mpeg_ts_over_udp(tmp_path, kind):
    path, out = coded(tmp_path / "clip.mp4", kind), tmp_path / "out"
    with broadcast(path) as address:
        keys = sets(LOSSY | {"source.path": address, "source.seconds": 3})
        done = command("run", *keys, "--lossless", "--out", out)
    assert done.returncode == 0, done.stderr
    seen = distinct(by_ffmpeg(out / "received.y4m"))
    assert len(seen) > 80 and is_stretch_of_loop(seen, by_ffmpeg(path))
    assert report_in(out)["psnr_y_pooled"] == 100


@pytest.mark.slow
@needs_ffmpeg
def test_with_low_delay_nothing_stays_piled_up(tmp_path):
    with broadcast(coded(tmp_path / "clip.mp4", "h264")) as address:
        keys = PASSING | {"source.path": address, "source.seconds": 3}
        source = open_live(scenarios.load(None, keys), low_delay=True)
        time.sleep(1)  # as while a receiver is awaited
        waiting = [len(source._backlog) for _ in source.paced()]
    assert source.counts.before_start > 20 and min(waiting[-30:]) <= 3


@pytest.mark.slow
@needs_ffmpeg
def test_send_carries_mpeg_ts_over_udp_to_a_receiver(tmp_path, start):
    path, out = coded(tmp_path / "clip.mp4", "h264"), tmp_path / "out"
    patient = sets({"receiver.delay_ms": 1500})
    receiver = start("receive", "--listen", 0, *patient, "--lossless", "--out", out)
    _, port = address_in(receiver.stdout.readline())
    with broadcast(path) as address:
        keys = sets(PASSING | {"source.path": address, "source.seconds": 4})
        done = command("send", *keys, "--to", f"127.0.0.1:{port}")
    assert (done.returncode, receiver.wait(60)) == (0, 0), done.stderr
    seen = distinct(by_ffmpeg(out / "received.y4m"))
    assert len(seen) > 60 and set(seen) <= set(by_ffmpeg(path))
