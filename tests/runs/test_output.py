"""No command loses a file: not its input, not a stranger's, and not a whole earlier result."""

import json
import os
import pty
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from framemend import scenarios
from framemend.reports import ownership
from support import FRAMEMEND, command, read_video, report_in, sets, until, write_video

TINY = {"source.path": "carphone", "source.size": "64x48", "source.frames": 6}
RUN = ["run", *sets(TINY), "--offline"]
SWEEP = ["sweep", *sets(TINY), "--vary", "channel.loss=0,10%", "--seeds", 1, "--jobs", 1]
STORED = Path(__file__).parents[1] / "release"


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def succeeds(*words):
    done = command(*words)
    assert done.returncode == 0, done.stderr
    return done


def refused(*words, saying):
    before = contents(".")
    done = command(*words)
    assert (done.returncode, saying in done.stderr) == (2, True), done.stderr
    assert contents(".") == before


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def measure(out, ms=20, *more):
    replies = (
        f"64 bytes from 192.0.2.1: icmp_seq={n} ttl=57 time={ms + n % 7} ms"
        for n in range(1, 41)
        if n % 9
    )
    Path("ping.txt").write_text("PING 192.0.2.1 (192.0.2.1)\n" + "\n".join(replies) + "\n")
    succeeds("measure", "ping.txt", "--out", out, *more)


@pytest.mark.parametrize(
    "words",
    [
        [*RUN, "--lossless", "--pcap"],
        ["compare", *RUN[1:], "--schemes", "plain,copy", "--seeds", 1, "--lossless"],
        ["run", *sets({"source.path": "camera", "source.size": "64x64"}), "--offline"],
        SWEEP,
    ],
)
def test_a_result_lists_just_the_files_that_it_wrote(words):
    succeeds(*words, "--out", "out")
    own = {path.relative_to("out").as_posix() for path in ownership.own_files(Path("out"))}
    assert own == contents("out").keys()
    assert set(report_in(Path("out"))["files"]) == {n for n in own if not n.startswith("runs/")}


def test_overwrite_removes_the_earlier_result_and_nothing_else():
    succeeds("compare", *RUN[1:], "--schemes", "plain,copy", "--seeds", 1, "--out", "out")
    strangers = ["results.csv", "capture.pcap", "curves.png", "plain/notes.txt", "runs/a.json"]
    for name in strangers:
        Path("out", name).parent.mkdir(exist_ok=True)
        Path("out", name).write_text(name)
    refused(*RUN, "--out", "out", saying="--overwrite")
    succeeds(*RUN, "--out", "out", "--overwrite")
    assert contents("out").keys() == {*strangers, *report_in(Path("out"))["files"]}
    assert all(Path("out", name).read_text() == name for name in strangers)


@pytest.mark.parametrize("overwrite", [[], ["--overwrite"]])
@pytest.mark.parametrize(
    ("words", "name"),
    [(RUN, "report.json"), (RUN, "frames.csv"), (SWEEP, "results.csv"), (SWEEP, "report.html")],
)
def test_a_strangers_file_with_one_of_our_names_is_never_replaced(words, name, overwrite):
    Path(name).write_text('{"format": 3, "files": ["ping.txt"]}')
    refused(*words, "--out", ".", *overwrite, saying=f"{name} exists")


@pytest.mark.parametrize("scenario", ["channel.toml", "fitted.toml"])
@pytest.mark.parametrize("words", [RUN, SWEEP, ["advise", *sets(TINY)]])
def test_a_measurement_is_not_replaced_by_a_command_that_reads_it(words, scenario):
    measure("m")
    Path("link").symlink_to("m")
    refused(*words, f"link/{scenario}", "--out", "m", "--overwrite", saying="read by this command")


def test_a_report_is_not_replaced_by_its_own_repeat():
    succeeds(*RUN, "--out", "out")
    refused("run", "out/report.json", "--out", "out", "--overwrite", saying="read by this command")


def test_a_capture_stays_when_the_result_around_it_is_replaced():
    succeeds(*RUN, "--pcap", "--out", ".")
    Path("results.csv").write_text("mine")
    capture = Path("capture.pcap").read_bytes()
    succeeds("receive", "--pcap", "capture.pcap", "--out", ".", "--overwrite")
    assert not Path("side-by-side.mp4").exists()
    assert len(read_video("received.mp4")) == TINY["source.frames"]
    succeeds("receive", "--pcap", "capture.pcap", "--out", ".", "--overwrite", "--lossless")
    assert Path("capture.pcap").read_bytes() == capture
    assert Path("results.csv").read_text() == "mine"
    refused("score", ".", "carphone", "--out", ".", "--overwrite", saying="read by this command")


def test_a_strangers_video_with_our_name_is_scored_and_stays():
    succeeds(*RUN, "--lossless", "--out", "run")
    pictures = [frame.to_ndarray(format="rgb24") for frame in read_video("run/received.y4m")]
    video = write_video(Path("received.mp4"), pictures, codec="libx264").read_bytes()
    for _ in range(2):
        succeeds("score", "received.mp4", "run/reference.y4m", "--out", ".", "--overwrite")
    assert Path("received.mp4").read_bytes() == video


def test_a_report_cannot_list_a_file_outside_its_folder():
    succeeds(*RUN, "--out", "out")
    Path("mine.txt").write_text("mine")
    Path("out/up").symlink_to("..")
    listed = ["../mine.txt", str(Path("mine.txt").absolute()), "up/mine.txt"]
    report = report_in(Path("out"))
    Path("out/report.json").write_text(json.dumps(report | {"files": report["files"] + listed}))
    succeeds(*RUN, "--out", "out", "--overwrite")
    assert Path("mine.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "stored", ["format1/comparison", "format2/sweeps/auto", "format3/advice", "format3/measurement"]
)
def test_a_result_of_an_earlier_format_is_replaced_whole(stored):
    shutil.copytree(STORED / stored, "out")
    Path("out/capture.pcap").write_text("mine")
    succeeds(*RUN, "--out", "out", "--overwrite")
    assert contents("out").keys() == {"capture.pcap", *report_in(Path("out"))["files"]}


def test_a_run_that_is_stopped_leaves_the_earlier_result_whole(start):
    succeeds(*RUN, "--out", "out")
    before = contents("out")
    endless = sets(TINY | {"source.frames": "", "source.seconds": 3000})
    process = start("run", *endless, "--offline", "--out", "out", "--overwrite")
    assert process.stderr.readline() == "plain\n"
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate()
    (aside,) = Path("out").glob("unfinished-*")
    assert process.returncode == 1 and str(aside) in errors
    assert report_in(aside)["stopped"] == "interrupted"
    assert before.items() <= contents("out").items()


def test_a_sweep_replaces_an_earlier_result_only_once_it_is_whole():
    succeeds(*RUN, "--out", "out")
    before = contents("out")
    Path("part.py").write_text(
        "import os\ndef hide(plane, lost, previous):\n"
        f"    assert os.path.exists({str(Path('mended').absolute())!r})\n    return plane\n"
    )
    keys = sets({"receiver.conceal": "part.py:hide", "source.frames": 30})
    words = [*SWEEP, *keys, "--vary", "channel.loss=50%", "--out", "out", "--overwrite"]
    assert command(*words).returncode == 1
    assert before.items() <= contents("out").items()
    Path("mended").touch()
    succeeds(*words)
    assert {path.name for path in Path("out").iterdir()} == {
        "runs",
        *report_in(Path("out"))["files"],
    }


def test_a_result_moves_with_its_inputs_and_notices_a_change(monkeypatch):
    Path("study").mkdir()
    monkeypatch.chdir("study")
    measure("m")
    words = [*RUN[1:], "--schemes", "nack", "--seeds", 1]
    succeeds("compare", "m/channel.toml", *words, "--out", "out/first")
    assert not any(bytes(Path.cwd()) in content for content in contents("out").values())
    first = report_in(Path("out/first/nack"))["psnr_y_mean"]
    monkeypatch.chdir("..")
    Path("study").rename("moved")
    for report in ("moved/out/first/report.json", "moved/out/first/nack/report.json"):
        assert scenarios.run(scenarios.load(report), offline=True).report["psnr_y_mean"] == first

    measure("moved/m", 90, "--overwrite")
    Path("moved/m/channel.csv").write_text("duration_s,loss\n1,0.3\n")
    with pytest.raises(scenarios.BadInput, match=r"channel\.csv has changed.*channel\.trace again"):
        scenarios.load(report)
    assert scenarios.load(report, {"channel.trace": "moved/m/channel.csv"}).channel.trace


def test_a_result_that_moves_alone_still_finds_its_inputs():
    Path("link.csv").write_text("duration_s,rate_kbps\n1,500\n")
    succeeds(*RUN, "--set", "channel.trace=link.csv", "--out", "out/first")
    os.renames("out/first", "archive/2026/spring/first")
    trace = scenarios.load("archive/2026/spring/first/report.json").channel.trace
    assert Path(trace).samefile("link.csv")


def test_a_capture_is_received_with_no_raw_pictures_on_disk(monkeypatch):
    from framemend.runs.jobs.receive import ReceiveJob
    from framemend.runs.outcome import Audience

    keys = {"source.frames": 100, "source.size": "352x288", "sender.preset": "veryfast"}
    succeeds(*RUN, *sets(keys), "--pcap", "--out", "a")
    sizes = []

    def watch(*_):
        sizes.append(sum(p.stat().st_size for p in Path("b").rglob("*") if p.is_file()))

    job = ReceiveJob(scenarios.load(), None, Path("b"), False, False, Audience(watch))
    job.from_capture(Path("a/capture.pcap"), None)
    assert len(sizes) >= 100 and max(sizes) < 100 * 352 * 288 * 1.5 / 10
    assert len(read_video("b/received.mp4")) == 100


def test_a_receiver_stops_before_the_disk_is_full(monkeypatch):
    from framemend.runs.jobs.receive import ReceiveJob
    from framemend.runs.outcome import Audience

    succeeds(*RUN, "--set", "source.frames=100", "--pcap", "--out", "a")
    free = iter(range(20, -1000, -1))
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=next(free) << 25))
    job = ReceiveJob(scenarios.load(), None, Path("b"), True, False, Audience())
    assert job.from_capture(Path("a/capture.pcap"), None).failure == "the disk is nearly full"
    assert 10 <= report_in(Path("b"))["frames"] < 50


def test_route_refuses_to_record_over_the_pattern_that_it_reads():
    Path("losses.txt").write_text("01")
    words = ["route", "--listen", 0, "--to", 9, "--set", "channel.pattern=losses.txt"]
    refused(*words, "--record", "losses.txt", "--overwrite", saying="read by this command")


def test_route_keeps_an_earlier_file_until_it_ends(start):
    Path("counts.json").write_text("earlier")
    route = start("route", "--listen", 0, "--to", 9, "--counts", "counts.json", "--overwrite")
    assert "listening" in route.stdout.readline()
    assert Path("counts.json").read_text() == "earlier"
    route.terminate()
    assert route.wait() == 0 and json.loads(Path("counts.json").read_text())["received"] == 0


def test_route_gives_one_error_and_its_last_line_on_a_full_disk():
    limited = ["sh", "-c", 'trap "" XFSZ; ulimit -f 4; exec "$@"', "sh", FRAMEMEND]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with (
        socket.socket(type=socket.SOCK_DGRAM) as far,
        socket.socket(type=socket.SOCK_DGRAM) as near,
    ):
        far.bind(("127.0.0.1", 0))
        words = ["route", "--stdin", "--listen", "0", "--to", str(far.getsockname()[1])]
        with subprocess.Popen([*limited, *words, "--pcap", "a.pcap"], text=True, **pipes) as route:
            port = json.loads(route.stdout.readline())["port"]
            for _ in range(50):
                near.sendto(bytes(1000), ("127.0.0.1", port))
            assert route.wait(60) == 1
            last, errors = route.stdout.read().splitlines()[-1], route.stderr.read()
    assert json.loads(last)["counts"]["sent"] > 0
    assert errors.count("cannot write a.pcap") == 1 and "Traceback" not in errors


@pytest.mark.slow
@pytest.mark.real_clock
def test_a_measurement_survives_the_loss_of_its_terminal(start):
    far = start("measure", "--listen", 0)
    port = far.stdout.readline().split()[2].rpartition(":")[2]
    ours, theirs = pty.openpty()
    words = [FRAMEMEND, "measure", "--to", port, "--seconds", "60", "--out", "m"]
    near = subprocess.Popen(words, stdin=theirs, stdout=theirs, stderr=theirs)
    os.close(theirs)
    try:
        until(lambda: b"3 of 60" in os.read(ours, 1 << 16))
        os.close(ours)
        for _ in range(2):  # from the terminal, and from its shell
            near.send_signal(signal.SIGHUP)
        assert near.wait(60) == 1
    finally:
        near.kill()
        near.wait()
    assert report_in(Path("m"))["stopped"] == "interrupted"
    assert {path.name for path in Path("m").iterdir()} == set(report_in(Path("m"))["files"])
