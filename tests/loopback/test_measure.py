"""`measure` on real sockets: over loopback, and across a network that is not ours."""

import signal
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

import network
import real_path
from network import Condition, running
from support import FRAMEMEND, command, report_in

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@contextmanager
def both_ends(out, far_flags=(), near_flags=()):
    with running([FRAMEMEND, "measure", "--listen", "0", *far_flags], **PIPES) as far:
        address = far.stdout.readline().split()[2]
        words = [FRAMEMEND, "measure", "--to", address, "--out", out, *near_flags]
        with running(words, **PIPES) as near:
            yield far, near


def wait_into(near, seconds):
    """Wait until the measurement has gone on for so long. A log gets no line for most seconds."""
    gone_s = next(gone for line in near.stderr if (gone := int(line.split()[0])))
    time.sleep(max(seconds - gone_s, 0))


def test_the_far_ends_limits_hold_and_it_ends_after_one(tmp_path):
    with both_ends(tmp_path, ["--seconds", "2", "--max-kbps", "400"]) as (far, near):
        said, progress = near.communicate(timeout=60)
        assert (near.returncode, far.wait(timeout=30)) == (0, 0)
    assert said.startswith("This takes 60 s. It sends at most") and "allows only 2 s" in said
    assert "1 of 2 seconds" in progress
    path = report_in(tmp_path)["path"]
    assert path["loss"] == 0 and path["rate_kbps"] <= 400
    assert not any("127.0.0.1" in each.read_text() for each in tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("end", ["near", "far"])
def test_ctrl_c_at_either_end_keeps_what_there_is(tmp_path, end):
    with both_ends(tmp_path) as (far, near):
        wait_into(near, seconds=4)
        (near if end == "near" else far).send_signal(signal.SIGINT)
        _, errors = near.communicate(timeout=60)
        assert (near.returncode, far.wait(timeout=30)) == (1, 0 if end == "near" else 1)
    assert f"what was measured is in {tmp_path}" in errors
    assert report_in(tmp_path)["stopped"] and 1 < report_in(tmp_path)["seconds"] < 30


@pytest.mark.slow
@pytest.mark.real_clock
@pytest.mark.parametrize("end", ["near", "far"])
def test_an_end_that_is_paused_is_no_stall_of_the_path(tmp_path, end):
    with both_ends(tmp_path, near_flags=["--seconds", "6"]) as (far, near):
        wait_into(near, seconds=2)
        paused = near if end == "near" else far
        paused.send_signal(signal.SIGSTOP)
        time.sleep(1.5)
        paused.send_signal(signal.SIGCONT)
        near.communicate(timeout=60)
    assert near.returncode == 0
    for way in (report_in(tmp_path)["path"], report_in(tmp_path)["path_back"]):
        assert (way["stalls"], way["loss"], way["rate_at_least"]) == (0, 0, True)


@pytest.mark.slow
@pytest.mark.real_clock
def test_a_far_end_that_is_killed_is_said_to_be(tmp_path):
    with both_ends(tmp_path) as (far, near):
        wait_into(near, seconds=3)
        far.kill()
        _, errors = near.communicate(timeout=30)
    assert near.returncode == 1 and "far end was killed" in errors
    report = report_in(tmp_path)
    assert "far end was killed" in report["stopped"] and report["path"]["loss"] == 0


def test_it_measures_from_the_local_address_after_the_at(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as far:
        far.bind(("127.0.0.1", 0))
        far.settimeout(5)
        to = f"127.0.0.1:{far.getsockname()[1]}@127.0.0.7"
        command("measure", "--to", to, "--wait", "0.3", "--out", tmp_path / "new")
        assert far.recvfrom(2000)[1][0] == "127.0.0.7"


def test_with_no_far_end_it_says_what_to_start(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]
        done = command("measure", "--to", port, "--wait", "0.3", "--out", tmp_path / "new")
    assert done.returncode == 1 and f"--listen 0.0.0.0:{port}" in done.stderr
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
@pytest.mark.skipif(bool(network.lacking()), reason=str(network.lacking()))
def test_behind_nat_across_tbf_nftables_and_wirefilter(tmp_path):
    cuts = [(1, 0.15), (2.6, 0.25)]
    condition = Condition(delay_ms=20, kbps=(2000, 256), loss=(0.03, 0), period_s=4, cuts=cuts)
    with network.built(condition) as path:
        report = real_path.measure(path, tmp_path, seconds=16)
    there, back = report["path"], report["path_back"]
    assert (there["rate_kbps"], back["rate_kbps"]) == pytest.approx((2000, 256), rel=0.1)
    assert there["round_trip_ms"] == pytest.approx(40, abs=5)
    assert (there["loss"], back["loss"]) == pytest.approx((0.127, 0.1), abs=0.015)
    assert (there["burst_ms"], back["burst_ms"]) == pytest.approx((200, 200), rel=0.3)
    assert back["scattered_loss"] == 0
