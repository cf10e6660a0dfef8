"""The rule by which a test is repeated, tried on a small suite of its own."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

SUITE = """
import os, signal, time
from pathlib import Path
import pytest, stalls

@pytest.fixture(autouse=True)
def tries(request):
    with open("tries", "a") as file:
        print(request.node.name, file=file)
    return Path("tries").read_text().split().count(request.node.name)

def stall(request):
    witness = request.config.stash[stalls.WITNESS].process
    witness.send_signal(signal.SIGSTOP)
    time.sleep(0.2)
    witness.send_signal(signal.SIGCONT)
    time.sleep(0.2)

@pytest.mark.real_clock
def test_stalled_once(request, tries):
    if tries == 1:
        stall(request)
        assert False

@pytest.mark.real_clock
def test_wrong_and_stalled(request):
    stall(request)
    assert False

def test_virtual_and_stalled(request):
    stall(request)
    assert False

@pytest.mark.real_clock
@pytest.mark.timeout(1)
def test_hangs_and_stalled(request):
    stall(request)
    time.sleep(100)

@pytest.mark.real_clock
def test_race_on_a_calm_host(request, tries):
    witness = request.config.stash[stalls.WITNESS]
    witness.process.kill()  # so that it sees no real stall
    witness.process.wait()
    assert tries > 1
"""


def test_only_a_real_clock_test_that_fails_in_a_stall_is_repeated(tmp_path):
    (tmp_path / "test_suite.py").write_text(SUITE)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "stalls", "-p", "no:hypothesispytest"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parent)},
        capture_output=True,
        text=True,
    )
    assert Counter((tmp_path / "tries").read_text().split()) == {
        "test_stalled_once": 2,
        "test_wrong_and_stalled": 3,
        "test_virtual_and_stalled": 1,
        "test_hangs_and_stalled": 1,
        "test_race_on_a_calm_host": 1,
    }
    assert "4 failed, 1 passed" in done.stdout
