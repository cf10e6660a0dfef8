"""The pytest plug-in, from another project's folder."""

import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT

FAILING = """
import socket, sys
from framemend import testing

def test_nothing_heavy_is_loaded():
    assert not {"pydantic", "uvloop", "numpy", "av", "framemend.common"} & sys.modules.keys()

def test_fixture(lossy_link):
    link = lossy_link(("127.0.0.1", 9), netem="delay 31ms", values={"seed": 77})
    link.set({"channel.loss": "100%"})
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.sendto(b"x", link.address)
    assert False

def test_context_manager():
    with testing.lossy_link(("127.0.0.1", 9), scenario="wireless"):
        assert False

def test_no_link():
    assert False
"""


def test_a_failed_tests_report_shows_its_own_links(tmp_path):
    (tmp_path / "test_it.py").write_text(FAILING)
    words = [sys.executable, "-m", "pytest", "-p", "framemend.testing._plugin", "--junitxml=j.xml"]
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    said = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True).stdout
    assert "3 failed, 1 passed" in said
    _, fixture, manager, unlinked = said.split("__ test_")
    shown = fixture.partition("lossy links")[2]
    for part in ("delay 31ms", "'channel.loss': '100%'", "seed: 77", "'dropped_loss': 1"):
        assert part in shown
    assert "'channel.model': 'gilbert'" in manager
    assert "seed: 77" not in manager
    assert "lossy links" not in unlinked
    assert "seed: 77" in (tmp_path / "j.xml").read_text()


def test_the_manual_shows_the_echo_examples_test():
    shown = (ROOT / "docs/testing.md").read_text().split("```python\n")[1].partition("```")[0]
    assert shown in (ROOT / "examples/test_echo.py").read_text()


@pytest.mark.slow
@pytest.mark.real_clock
@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg on the PATH")
def test_the_examples_pass_side_by_side_in_a_fresh_project_with_the_wheel(wheel, tmp_path):
    def run(*words):
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "venv", ".venv")
    run(".venv/bin/pip", "install", "--quiet", "--no-compile", wheel, "pytest", "pytest-xdist")
    for name in ("test_echo.py", "test_ffmpeg.py"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    assert "2 passed" in run(".venv/bin/pytest", "-n", "2", "-W", "error")
