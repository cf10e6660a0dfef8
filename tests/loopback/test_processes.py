"""The real command, with real processes. A long play-out delay keeps a busy host out of it."""

import os
import signal
import time
from itertools import permutations

import pytest

from framemend import scenarios
from support import (
    SMALL,
    alive,
    children_of,
    command,
    free_ports,
    needs_proc,
    read_video,
    report_in,
    sets,
    slow_case,
    until,
)

PATIENT = {"receiver.delay_ms": 1000}
LOSSY = SMALL | PATIENT | {"channel.loss": "15%", "channel.burst": 3, "sender.packet_bytes": 400}


@pytest.mark.parametrize(
    ("scheme", "paths"),
    [
        ("plain", 1),
        slow_case("mdc-ecdh", 2),
        slow_case("auto", 1),
    ],
)
@pytest.mark.real_clock
def test_live_and_offline_runs_are_the_same(tmp_path, scheme, paths):
    keys = {"scheme": scheme, "channel.paths": paths, "sender.feedback": "false"}
    keys["receiver.delay_ms"] = 4000  # a busy host may hold the sender up for over a second
    words = ["run", "--lossless", *sets(LOSSY | keys)]
    assert command(*words, "--out", tmp_path / "live").returncode == 0
    assert command(*words, "--out", tmp_path / "virtual", "--offline").returncode == 0
    live, virtual = (
        (tmp_path / name / "received.y4m").read_bytes() for name in ("live", "virtual")
    )
    assert report_in(tmp_path / "live")["packets"]["late"] == 0, "the host was too slow"
    assert live == virtual
    packets = report_in(tmp_path / "live")["packets"]
    assert packets["dropped_loss"] == report_in(tmp_path / "virtual")["packets"]["dropped_loss"] > 0
    assert packets["sent"] == packets["delivered"] + packets["dropped_loss"]


@pytest.mark.slow
@pytest.mark.real_clock
def test_the_mark_comes_through_and_helps():
    scenario = scenarios.load("marked", PATIENT | {"source.frames": 110})
    report = scenarios.run(scenario).report
    mark = report["mark"]
    assert mark["intact_frames_read"] > 10
    assert 0 < mark["bit_errors_intact"] < 0.02
    assert min(mark["cost_bytes"], mark["cost_db"]) > 0
    assert report["psnr_y_mean"] > mark["psnr_y_mean_ignoring"] + 0.1


@pytest.mark.parametrize("order", [*permutations(["send", "route", "receive"])][::2], ids="-".join)
@pytest.mark.slow
@pytest.mark.real_clock
def test_three_terminals_in_any_order(tmp_path, start, order):
    near, far = (f"127.0.0.1:{port}" for port in free_ports(2))
    values = LOSSY | {"scheme": "mdc-amhc"}
    words = {
        "send": ["--to", near, *sets(values)],
        "route": ["--listen", near, "--to", far, *sets(values)],
        "receive": ["--listen", far, "--out", tmp_path / "hand", "--lossless", *sets(PATIENT)],
    }
    processes = {}
    for role in order:
        processes[role] = start(role, *words[role])
        assert ("sending" if role == "send" else "listening") in processes[role].stdout.readline()
        if "send" in processes and role != order[-1]:
            time.sleep(2.5)  # longer than the sender waits for a listener that does not answer
    assert (processes["send"].wait(60), processes["receive"].wait(60)) == (0, 0)
    processes["route"].send_signal(signal.SIGINT)
    assert "Packet loss" in processes["route"].communicate(timeout=30)[0]

    scenarios.run(scenarios.load(None, values), out=tmp_path / "one", offline=True, lossless=True)
    by_hand, offline = ((tmp_path / name / "received.y4m").read_bytes() for name in ("hand", "one"))
    assert by_hand == offline
    assert len(read_video(tmp_path / "hand/received.mp4")) == report_in(tmp_path / "hand")["frames"]


def test_a_lone_end_gives_up_with_a_message(tmp_path):
    (port,) = free_ports(1)
    sender = command("send", "--to", port, "--wait", 1, *sets(SMALL))
    receiver = command("receive", "--listen", port, "--wait", 0.2, cwd=tmp_path)
    assert (sender.returncode, receiver.returncode) == (1, 1)
    assert "no receiver at" in sender.stderr
    assert "no stream came" in receiver.stderr
    assert not list(tmp_path.iterdir())


@pytest.fixture
def streaming(tmp_path, start):
    """A launcher in mid-stream, and its children's process ids by role."""
    launcher = start("run", "--out", tmp_path, *sets({"source.size": "160x68"} | PATIENT))
    until(lambda: any(p.stat().st_size > 200_000 for p in tmp_path.glob(".*/*/received.y4m")))
    children = {words[4]: pid for pid, words in children_of(launcher.pid).items()}
    assert set(children) == {"send", "route", "receive"}
    return launcher, children


@needs_proc
@pytest.mark.parametrize("victim", ["ctrl-c", "send", "route", "receive"])
@pytest.mark.slow
def test_an_early_end_stops_all_three_and_keeps_what_was_measured(tmp_path, streaming, victim):
    launcher, children = streaming
    if victim == "ctrl-c":
        launcher.send_signal(signal.SIGINT)
    else:
        os.kill(children[victim], signal.SIGKILL)
    errors = launcher.communicate(timeout=60)[1]
    assert launcher.returncode == 1
    assert "Traceback" not in errors
    assert not any(map(alive, children.values()))
    report = report_in(tmp_path)
    assert ("interrupted" if victim == "ctrl-c" else victim[:4]) in report["stopped"] in errors
    assert 10 <= report["frames"] == len(read_video(tmp_path / "side-by-side.mp4")) < 250
    assert not list(tmp_path.glob(".*"))


@needs_proc
def test_a_killed_launcher_leaves_no_orphan(streaming):
    launcher, children = streaming
    launcher.kill()
    assert until(lambda: not any(map(alive, children.values())), 20)
    assert "the launcher was killed" in launcher.stderr.read()
