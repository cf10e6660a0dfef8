"""Live sources, and pictures through a pipe, with the real command."""

import contextlib
import http.server
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from framemend import scenarios
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.sender.source import open_source
from framemend.sender.source.samples import locate
from framemend.sender.stream import Stream
from support import (
    FRAMEMEND,
    ROOT,
    address_in,
    command,
    decibels,
    flat,
    frame_bytes,
    free_ports,
    near_end,
    read_video,
    report_in,
    sets,
    until,
    write_video,
)

HEADER, SAMPLES = b"YUV4MPEG2 W176 H144 F30:1\n", 176 * 144 * 3 // 2
PATIENT = {"receiver.delay_ms": 3000}  # so that a busy host makes no frame late
DEVICE = "lavfi:testsrc2=size=160x96:rate=30"
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture(scope="module")
def frames():
    return [frame_bytes(frame) for frame in read_video(locate("carphone"))[:30]]


def y4m(frames):
    return HEADER + b"".join(b"FRAME\n" + each for each in frames)


@contextlib.contextmanager
def running(*words):
    with subprocess.Popen([FRAMEMEND, *map(str, words)], **PIPES) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.real_clock
def test_run_keeps_what_came_on_standard_input_and_scores_against_it(tmp_path, frames):
    keys = {"source.path": "-", "scheme": "mdc-amhc", "channel.loss": 0.1} | PATIENT
    with running("run", *sets(keys), "--lossless", "--out", tmp_path) as run:
        _, errors = run.communicate(y4m(frames), timeout=120)
    assert run.returncode == 0, errors
    report = report_in(tmp_path)
    kept, shown = (read_video(tmp_path / name) for name in ("captured.y4m", "received.y4m"))
    assert [*dict.fromkeys(map(frame_bytes, kept))] == frames
    lumas = ([each.to_ndarray()[:144] for each in clip] for clip in (kept, shown))
    assert report["psnr_y_mean"] == pytest.approx(np.mean([*map(decibels, *lumas)]), abs=1e-6)
    assert report["psnr_y_mean"] > 25 and report["live_source"]["captured"] == 30


@pytest.mark.slow
@pytest.mark.real_clock
def test_a_stall_ends_the_run_with_a_message_and_keeps_what_was_measured(tmp_path, frames):
    with running("run", *sets({"source.path": "-"} | PATIENT), "--out", tmp_path) as run:
        run.stdin.write(y4m(frames))
        run.stdin.flush()
        assert run.wait(120) == 1
        assert b"standard input stalled" in run.stderr.read()
    report = report_in(tmp_path)
    assert report["frames"] == len(read_video(tmp_path / "captured.y4m")) < 60
    assert "stalled" in report["stopped"]


@pytest.mark.slow
def test_ctrl_c_is_the_good_end_of_a_run_on_a_device(tmp_path):
    keys = {"source.path": DEVICE, "scheme": "auto"} | PATIENT
    with running("run", *sets(keys), "--out", tmp_path) as run:
        until(lambda: any(p.stat().st_size > 500_000 for p in tmp_path.glob(".*/received.y4m")))
        run.send_signal(signal.SIGINT)
        assert run.wait(120) == 0
    report = report_in(tmp_path)
    assert (report["stopped"], report["frames"] > 15, report["psnr_y_mean"] > 30) == (None, 1, 1)


@pytest.mark.real_clock
def test_a_comparison_records_first_and_its_report_repeats(tmp_path):
    keys = {"source.path": DEVICE, "source.frames": 12, "channel.loss": 0.1}
    words = ["compare", "--offline", "--schemes", "copy,nack", *sets(keys), "--out", tmp_path]
    words += ["--seeds", 1]
    assert command(*words).returncode == 0
    again = scenarios.run(scenarios.load(tmp_path / "report.json"), offline=True).report
    assert again["psnr_y_mean"] == report_in(tmp_path / "copy")["psnr_y_mean"]
    assert (again["frames"], command(*words).returncode) == (12, 2)


@pytest.mark.real_clock
@pytest.mark.slow
def test_a_served_stream_gets_its_password_and_nothing_else_does(tmp_path):
    arrays = [frame.to_ndarray(format="rgb24") for frame in read_video(locate("carphone"))[:20]]
    video = write_video(tmp_path / "a.ts", arrays, codec="libx264").read_bytes()

    class Server(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            known = self.headers["Authorization"] == "Basic bWU6aHVudGVyMg=="  # me:hunter2
            self.send_response(200 if known else 401)
            self.send_header("WWW-Authenticate", 'Basic realm="camera"')
            self.send_header("Content-Length", len(video * known))
            self.end_headers()
            self.wfile.write(video * known)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Server) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://me:hunter2@127.0.0.1:{server.server_port}/pwd=hunter2;user=me/a.ts"
        out, wrong = tmp_path / "out", address.replace("me:", "you:")
        done = command("run", *sets({"source.path": address} | PATIENT), "--out", out)
        refused = command("run", "--set", f"source.path={wrong}", "--out", tmp_path / "other")
        server.shutdown()
    assert (done.returncode, report_in(out)["live_source"]["captured"]) == (0, 20)
    assert (refused.returncode, "401" in refused.stderr) == (2, True)
    said = (each.encode() for run in (done, refused) for each in (run.stdout, run.stderr))
    assert not any(b"hunter2" in text for text in [*said, *(p.read_bytes() for p in out.iterdir())])


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("v4l2:/dev/null/video0", "v4l2:/dev/null/video0: "),
        ("lavfi:nothing", "Filter not found"),
        ("rtsp://me:hunter2@127.0.0.1:{port}/a", "rtsp://127.0.0.1:"),
        ("rtsp://127.0.0.1:{port}/user=me_password=hunter2_channel=1", "/***: "),
        ("rtsp://127.0.0.1:{port}/user=me_password=***_channel=1", "password was left out"),
        ("rtsp://me:***@127.0.0.1:{port}/a", "password was left out"),
    ],
)
def test_a_missing_source_is_named(path, words):
    done = command(
        "send", "--to", "9", "--set", f"source.path={path.format(port=free_ports(1)[0])}"
    )
    assert (done.returncode, words in done.stderr, done.stderr.count("\n")) == (2, True, 1)


def test_a_sweep_refuses_a_live_source_and_a_file_with_such_a_name_stays_a_file(tmp_path):
    done = command("sweep", "--set", f"source.path={DEVICE}", "--out", tmp_path / "out")
    assert (done.returncode, "only once" in done.stderr) == (2, True)
    (tmp_path / "lavfi:a.mp4").write_bytes(locate("carphone").read_bytes())
    (tmp_path / "a.toml").write_text('source.path = "lavfi:a.mp4"')
    assert open_source(scenarios.load(tmp_path / "a.toml")).expected_frames == 120


def listening(receiver):
    return receiver.stderr.readline().split()[-1].decode()


@pytest.mark.slow
@pytest.mark.real_clock
def test_the_pipe_carries_the_pictures_and_nothing_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"source.path": "carphone", "source.frames": 20, "sender.qp": 30}
    with running("receive", "--pipe", "--listen", 0, *sets(PATIENT)) as receiver:
        to = listening(receiver)
        with running("send", "--needs-answer", "--to", to, *sets(keys)):
            video, errors = receiver.communicate(timeout=120)
    assert (receiver.returncode, [*tmp_path.iterdir()]) == (0, []), errors
    (tmp_path / "a.y4m").write_bytes(video)
    scenario = scenarios.load(None, keys)
    stream = Stream(scenario)
    expected = simulate(stream.sender(), stream.coder(), Network(scenario), Receiver(scenario))
    got, wanted = [*map(frame_bytes, read_video("a.y4m"))], [flat(s.picture) for s in expected]
    assert got == wanted, errors


@pytest.mark.slow
@pytest.mark.real_clock
def test_a_piped_source_goes_through_auto_and_a_router_into_a_pipe(tmp_path, lossy_link, frames):
    keys = {"source.path": "-", "scheme": "auto", "sender.wire_kbps": 1500} | PATIENT
    with running("receive", "--pipe", "--listen", 0, *sets(PATIENT)) as receiver:
        to = near_end(lossy_link(address_in(listening(receiver))))
        with (
            running("send", "--needs-answer", "--to", to, *sets(keys)) as sender,
            ThreadPoolExecutor(1) as beside,
        ):
            sending = beside.submit(sender.communicate, y4m(frames), timeout=120)
            video, errors = receiver.communicate(timeout=120)
            said = sending.result()
    assert (sender.returncode, receiver.returncode) == (0, 0), (said, errors)
    (tmp_path / "out.y4m").write_bytes(video)
    got = [frame.to_ndarray()[:144] for frame in read_video(tmp_path / "out.y4m")]
    wanted = [np.frombuffer(each, np.uint8, 176 * 144).reshape(144, 176) for each in frames]
    scores = np.array([[decibels(source, shown) for source in wanted] for shown in got])
    assert scores.argmax(axis=1).tolist() == [*range(30)]
    assert scores.diagonal().min() > 30


@pytest.mark.slow
@pytest.mark.parametrize(("closes", "words"), [(False, b"too slow"), (True, b"closed the pipe")])
def test_a_stuck_or_closed_reader_holds_nothing_up(tmp_path, closes, words):
    keys = {"source.path": "carphone", "source.frames": 60}
    with running("receive", "--pipe", "--listen", 0, "--out", tmp_path, *sets(PATIENT)) as receiver:
        if closes:
            receiver.stdout.close()
        command("send", "--needs-answer", "--to", listening(receiver), *sets(keys))
        assert (receiver.wait(120), words in receiver.stderr.read()) == (0, True)
    assert (report_in(tmp_path)["frames"], report_in(tmp_path)["damaged_frames"]) == (60, 0)


def test_a_capture_goes_through_the_pipe_whole(tmp_path):
    stored = ROOT / "tests/release/format1/captures/ffmpeg"
    with running("receive", "--pipe", "--pcap", stored / "capture.pcap") as receiver:
        (tmp_path / "a.y4m").write_bytes(receiver.communicate(timeout=120)[0])
    assert len(read_video(tmp_path / "a.y4m")) == report_in(stored)["frames"]
