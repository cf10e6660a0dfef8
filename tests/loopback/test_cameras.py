"""Cameras that are not ready, lie about their rate or hang up."""

import contextlib
import http.client
import http.server
import io
import os
import re
import socketserver
import struct
import threading
import time
from itertools import pairwise

import av
import numpy as np
import pytest

from framemend import scenarios
from framemend.common.errors import FramemendError
from framemend.sender.source import live
from framemend.sender.source.live import Live
from support import command, report_in, sets, slow_case

DEVICE = "lavfi:testsrc2=size=160x96:rate=25:duration=0.4"
SECRET = "hunter2"


def coded(container_format, count, fps=25):
    """Each frame's bytes in that format."""
    file, ends = io.BytesIO(), [0]
    is_jpeg = "jpeg" in container_format
    with av.open(file, "w", container_format, container_options={"flush_packets": "1"}) as output:
        options = {} if is_jpeg else {"tune": "zerolatency", "qp": "0"}
        stream = output.add_stream("mjpeg" if is_jpeg else "libx264", fps, options)
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = 64, 48, "yuvj420p" if is_jpeg else "yuv420p"
        for number in range(count):
            picture = np.full((48, 64, 3), 20 + 2 * number % 200, np.uint8)
            picture[24:] = np.random.default_rng(number).integers(0, 255, (24, 64, 3))
            output.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="rgb24")))
            ends.append(file.tell())
    data, ends[-1] = file.getvalue(), file.tell()
    return [data[start:end] for start, end in pairwise(ends)]


def write_paced(file, parts, fps):
    started_at = time.monotonic()
    with contextlib.suppress(OSError):
        for number, part in enumerate(parts):
            time.sleep(max(started_at + number / fps - time.monotonic(), 0))
            file.write(part)


@contextlib.contextmanager
def camera(*calls, fps, length=None):
    """Each request gets the next of `calls`, and is refused if that is None or there is none."""
    left = list(calls)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            parts = left.pop(0) if left else None
            self.send_response(200 if parts else 503)
            if length:
                self.send_header("Content-Length", length)
            self.end_headers()
            write_paced(self.wfile, parts or (), fps)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/user=me_password={SECRET}_channel=1"
        server.shutdown()


@contextlib.contextmanager
def rtsp_camera(*calls, fps, stamped_fps):
    """H.264 in RTP over the RTSP connection (RFC 2326, 10.12). Each call ends with a hang-up."""
    left = list(calls)
    sdp = "v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:a\r\n"

    def in_rtp(parts):
        sequence = 0
        for number, part in enumerate(parts):
            units, packets = re.split(b"\0?\0\0\1", part)[1:], b""
            for unit in units:
                kind, stamp = 96 + (128 if unit is units[-1] else 0), number * 90000 // stamped_fps
                header = struct.pack(
                    "!cBHBBHII", b"$", 0, 12 + len(unit), 128, kind, sequence, stamp, 1
                )
                packets, sequence = packets + header + unit, sequence + 1
            yield packets

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            while left and (request := self.rfile.readline()):
                number = http.client.parse_headers(self.rfile)["CSeq"]
                body = sdp if request.startswith(b"DESCRIBE") else ""
                self.wfile.write(
                    f"RTSP/1.0 200 OK\r\nCSeq: {number}\r\nSession: 1\r\n"
                    "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n"
                    f"Content-Length: {len(body)}\r\n\r\n{body}".encode()
                )
                if request.startswith(b"PLAY"):
                    return write_paced(self.wfile, in_rtp(left.pop(0)), fps)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"rtsp://127.0.0.1:{server.server_address[1]}/a"
        server.shutdown()


def opened(path, **keys):
    values = {f"source.{key}": value for key, value in (keys | {"path": path}).items()}
    return Live(scenarios.load(None, values).source)


def different(source):
    return len({picture.y.tobytes() for picture in source.paced()})


@pytest.mark.real_clock
def test_a_camera_with_no_frame_ready_is_waited_for(monkeypatch):
    class NotReady:
        def __init__(self, *words, real_open=av.open, **how):
            self.container = real_open(*words, **how)
            self.packets = iter(list(self.container.demux()))

        def __getattr__(self, name):
            return getattr(self.container, name)

        def demux(self, _stream):
            for packet in self.packets:
                yield packet
                raise av.error.BlockingIOError(35, "Resource temporarily unavailable")

    monkeypatch.setattr(av, "open", NotReady)
    source = opened(DEVICE)
    assert (different(source), source.failure) == (10, None)


def test_any_failure_of_the_reader_shows_its_cause(monkeypatch):
    def fail(*_):
        raise KeyError("the cause")

    monkeypatch.setattr(live, "Normalizer", fail)
    with pytest.raises(FramemendError, match="KeyError: 'the cause'"):
        opened(DEVICE)


@pytest.mark.parametrize("container_format", ["h264", slow_case("mjpeg")])
@pytest.mark.real_clock
def test_a_bare_stream_in_a_pipe_runs_at_the_given_rate(container_format):
    reading, writing = os.pipe()
    with open(writing, "wb", buffering=0) as file, open(reading):  # noqa: PTH123
        words = file, coded(container_format, 130), 50
        (writer := threading.Thread(target=write_paced, args=words)).start()
        source = opened(f"/dev/fd/{reading}", fps=50, seconds=1)
        assert (different(source), source.counts.repeated, source.notes) == (50, 0, [])
        writer.join()


@pytest.mark.parametrize(
    ("container_format", "fps"),
    [slow_case("mpjpeg", 50), slow_case("mpjpeg", 10), ("h264", 50)],
)
@pytest.mark.real_clock
def test_a_served_stream_runs_at_the_rate_at_which_pictures_come(container_format, fps):
    with camera(coded(container_format, 200, fps=8), fps=fps) as address:
        source = opened(address, frames=10)
        assert (source.format.fps, different(source), source.failure) == (fps, 10, None)
    assert f"came at {fps} fps" in source.notes[0]


@pytest.mark.parametrize("container_format", ["mpegts", "mpjpeg"])
@pytest.mark.parametrize("states_length", [True, False])
@pytest.mark.real_clock
def test_a_served_file_loses_nothing_and_ends_well(container_format, states_length):
    parts = coded(container_format, 20)
    with camera(parts, parts, fps=1e6, length=states_length and sum(map(len, parts))) as address:
        source = opened(address)
        assert (different(source), source.frames, source.failure) == (20, 20, None)


def test_a_served_file_that_is_cut_short_says_so():
    parts = coded("mpegts", 20)
    with camera(parts[:10], fps=1e6, length=sum(map(len, parts))) as address:
        source = opened(address)
        assert different(source) <= 10 and "broke off" in source.failure


@pytest.mark.slow
@pytest.mark.real_clock
def test_a_camera_is_reconnected_and_the_report_says_so_without_its_password(tmp_path):
    parts = coded("mpjpeg", 75)
    with camera(parts, None, None, parts, fps=50) as address:
        keys = {"source.path": address, "source.reconnect_s": 2, "receiver.delay_ms": 3000}
        done = command("run", *sets(keys), "--out", tmp_path)
    report = report_in(tmp_path)
    assert (done.returncode, report["live_source"]["captured"]) == (1, 150)
    for said in (" ".join(done.stdout.split()), " ".join(report["warnings"])):
        assert "hung up once, and was reconnected after" in said
        assert "never came back in 2 s" in said
    assert SECRET not in done.stdout + done.stderr
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.real_clock
def test_a_comparison_says_that_its_recording_has_a_gap(tmp_path):
    parts = coded("mpjpeg", 200)
    with camera(parts[:50], parts, fps=50) as address:
        keys = {"source.path": address, "source.frames": 100}
        words = ["--offline", "--schemes", "plain", "--seeds", 1]
        done = command("compare", *words, *sets(keys), "--out", tmp_path)
    assert done.returncode == 0
    assert any("hung up once" in each for each in report_in(tmp_path / "plain")["warnings"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        slow_case({"reconnect_s": 0}, "was not tried again"),
        ({"reconnect_s": 0.3}, "never came back in 0.3 s"),
        slow_case({"frames": 60}, "had not come back by the end"),
    ],
)
@pytest.mark.real_clock
def test_a_camera_that_stays_away_is_a_failure(keys, words):
    with camera(coded("mpjpeg", 50), fps=50) as address:
        source = opened(address, **keys)
        assert (different(source), source.frames, source.counts.repeated) == (50, 50, 0)
    assert words in source.failure and words in source.notes[-1]


@pytest.mark.slow
@pytest.mark.real_clock
def test_a_hang_up_after_the_last_frame_that_is_needed_is_no_failure():
    with camera(coded("mpjpeg", 50), fps=50) as address:
        source = opened(address, frames=40, reconnect_s=0)
        assert (different(source), source.failure) == (40, None)
    assert not any("hung up" in note for note in source.notes)


@pytest.mark.slow
@pytest.mark.parametrize("stamped_fps", [8, 25])
@pytest.mark.real_clock
def test_an_rtsp_camera_whose_header_lies_runs_at_its_rate_and_is_reconnected(stamped_fps):
    parts = coded("h264", 100, fps=8)
    with rtsp_camera(parts, parts, fps=25, stamped_fps=stamped_fps) as address:
        source = opened(address, seconds=4)
        assert (source.format.fps, different(source) > 50, source.failure) == (25, True, None)
    assert "hung up once" in source.notes[-1]
