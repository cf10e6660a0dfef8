"""Helpers for the tests. Whatever checks the product here is written without the product's code."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from fractions import Fraction
from functools import cache
from pathlib import Path
from tempfile import NamedTemporaryFile

import av
import numpy as np
import psutil
import pytest

from framemend import scenarios
from framemend.receiver.core import Receiver
from framemend.runs.drive.trial import Trial

FRAMEMEND = str(Path(sys.executable).with_name("framemend"))
ROOT = Path(__file__).parents[1]
FOLDERS = [path.parent.name for path in ROOT.glob("*/__init__.py")]
SMALL = {"source.path": "carphone", "source.frames": 40, "sender.qp": 26, "sender.gop": 0}
# Small pictures get x264's `slow`, which takes most of a test's time. This is for tests in which
# the encoder's effort is not the point.
VERYFAST = {"sender__preset": "veryfast"}


def small(**values):
    """A short scenario. Write sender__gop for sender.gop."""
    dotted = {key.replace("__", "."): value for key, value in values.items()}
    base = {k: v for k, v in SMALL.items() if k != "sender.qp" or "sender.wire_kbps" not in dotted}
    return scenarios.load(None, base | dotted)


def slow_case(*values, **how):
    """A case of a parametrized test that is left to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow, **how)


def trial(**values):
    """Its `frames` are what it sends, so `auto` does not listen unless told to."""
    return Trial(small(**{"sender__feedback": False} | values))


@cache
def _forker():
    """It ends with its standard input, and so with this process."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-P", ROOT / "tests/forker.py"], **pipes)


def command(*words, cwd=None, timeout=120):
    words, forker = [*map(str, words)], _forker()
    with NamedTemporaryFile("r") as out, NamedTemporaryFile("r") as errors:
        job = words, str(cwd or Path.cwd()), dict(os.environ), [out.name, errors.name], timeout
        print(json.dumps(job), file=forker.stdin, flush=True)
        try:
            status = int(forker.stdout.readline())
        except BaseException:  # out of time; its late answer must not go to the next command
            forker.kill()
            _forker.cache_clear()
            raise
        return subprocess.CompletedProcess(words, status, out.read(), errors.read())


def sets(values):
    return [word for key, value in values.items() for word in ("--set", f"{key}={value}")]


def flat(picture):
    return b"".join(plane.tobytes() for plane in picture.planes)


def frame_bytes(frame):
    return b"".join(
        np.frombuffer(p, np.uint8).reshape(-1, p.line_size)[:, : p.width].tobytes()
        for p in frame.planes
    )


def read_video(path):
    with av.open(str(path)) as container:
        return list(container.decode(video=0))


def write_video(path, arrays, fps=30, codec="ffv1", pix_fmt="yuv420p", options=None):
    """From RGB arrays."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, Fraction(fps), options or {})
        stream.codec_context.height, stream.codec_context.width = arrays[0].shape[:2]
        stream.codec_context.pix_fmt = pix_fmt
        for array in arrays:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(array, format="rgb24")))
        container.mux(stream.encode())
    return path


def stock_decode(datagrams):
    """Depacketize by RFC 6184 alone, decode each SSRC with FFmpeg's defaults, and interleave."""
    streams = {}
    for data in datagrams:
        if data[0] >> 6 != 2 or data[1] & 127 != 96:
            continue
        body = data[16 + 4 * int.from_bytes(data[14:16]) :]
        stream = streams.setdefault(data[8:12], bytearray())
        if body[0] & 31 == 28:
            start = b"\0\0\1" + bytes([body[0] & 0xE0 | body[1] & 31]) if body[1] & 128 else b""
            stream += start + body[2:]
        elif body[0] & 31 == 24:
            body = body[1:]
            while body:
                end = 2 + int.from_bytes(body[:2])
                stream += b"\0\0\1" + body[2:end]
                body = body[end:]
        else:
            stream += b"\0\0\1" + body
    decoded = []
    for stream in streams.values():
        codec = av.CodecContext.create("h264", "r")
        packets = [*codec.parse(bytes(stream)), *codec.parse(), None]
        decoded.append([frame for packet in packets for frame in codec.decode(packet)])
    count = sum(map(len, decoded))
    return [decoded[n % len(decoded)][n // len(decoded)] for n in range(count)]


def datagrams_of(frames):
    return [datagram for frame in frames for datagram in frame.datagrams]


def play(sent, keep=lambda frame, index: True, **values):
    """What a receiver shows of a trial's stream when only the kept packets come."""
    from framemend.common.settings.layers import changed
    from framemend.common.wire import messages

    dotted = {key.replace("__", "."): value for key, value in values.items()}
    receiver = Receiver(changed(sent.stream.scenario, dotted))
    session, fps = sent.stream.session, sent.stream.source.format.fps
    receiver.receive(0, messages.pack(session.model_copy(update={"frame": 0})))
    shown = []
    for frame in sent.frames:
        now = float(frame.coded.number / fps)
        shown += receiver.poll(now)
        for index, datagram in enumerate(frame.datagrams):
            if keep(frame.coded.number, index):
                receiver.receive(now, datagram)
    end = messages.End(ssrc=session.ssrcs[0], frames=len(sent.frames), packets=0, wire_bytes=0)
    receiver.receive(now, messages.pack(end))
    return [*shown, *receiver.finish()]


def decibels(reference, picture):
    error = np.mean((np.asarray(reference, float) - picture) ** 2)
    return 10 * np.log10(255**2 / error) if error else 100.0


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def free_ports(count):
    sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(count)]
    for each in sockets:
        each.bind(("127.0.0.1", 0))
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def address_in(line):
    """That ends a line such as "receiver listening on 127.0.0.1:5004"."""
    host, _, port = line.split()[-1].rpartition(":")
    return host, int(port)


def near_end(link):
    return "{}:{}".format(*link.address)


def recording_route(start, to, *words):
    """For the files that `route` writes, which a `lossy_link` does not. Returns its address too."""
    process = start("route", "--json", "--listen", 0, "--to", to, *words)
    return process, json.loads(process.stdout.readline())["address"]


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def children_of(parent):
    """Each child's command line, by process id."""
    children = {}
    with contextlib.suppress(psutil.NoSuchProcess):
        for child in psutil.Process(parent).children():
            with contextlib.suppress(psutil.NoSuchProcess):
                children[child.pid] = child.cmdline()
    return children


needs_proc = pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs Linux's /proc")

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--use-fake-ui-for-media-stream",
    "--use-fake-device-for-media-stream",
]


# The streams that go in whole frames to a stock decoder.
_LATER = {"receiver.delay_ms": 1000, "sender.preset": "veryfast"}
WHOLE_FRAMES = {
    "b-frames": _LATER | {"sender.lookahead_ms": 500},
    "h265": _LATER | {"sender.codec": "h265", "sender.lookahead_ms": 500},
    "av1": _LATER | {"sender.codec": "av1", "sender.lookahead_ms": 500},
    "h265 at once": _LATER | {"sender.codec": "h265", "sender.lookahead_ms": 0},
    "av1 at once": _LATER | {"sender.codec": "av1", "sender.lookahead_ms": 0},
}
LOOKING_AHEAD = ["b-frames", "h265", "av1"]


@cache
def whole_frames(name, **values):
    """A trial of one of those, with a key frame in its middle and small packets."""
    usual = {"scheme": "plain", "sender__gop": 20, "sender__packet_bytes": 300}
    return trial(**WHOLE_FRAMES[name] | usual | values)


def heartbeat_of(sent, frame=0):
    """The session message that goes with this frame of such a trial."""
    from framemend.common.wire import messages

    first_timestamp = int.from_bytes(sent.frames[0].datagrams[0][4:8])
    fields = {"frame": frame, "first_timestamp": first_timestamp, "buffer_ms": 500.0}
    return messages.pack(sent.stream.session.model_copy(update=fields))
