"""A pytest plug-in: the one way in which a test is repeated.

A shared host now and then holds every process up for longer than a play-out delay. A test that is
marked `real_clock` and fails is run again only if that was seen to happen while it ran. The witness
is a process of its own, so nothing that the test does to its own interpreter looks like a stall.
Any other failure stands.
"""

import contextlib
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

_REPEATS = 2
_TELLING_S = 0.1  # for word of a stall that has just ended


class HostStalled(AssertionError):
    """In place of a failure, which it keeps as its cause."""


class Witness:
    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        script = Path(__file__).with_name("stall_witness.py")
        self.process = subprocess.Popen([sys.executable, "-I", script], **pipes)
        self.process.stdout.readline()
        self._stalls = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stdout:
            self._stalls.append(tuple(map(float, line.split())))

    def longest_since(self, began):
        time.sleep(_TELLING_S)
        return max((end - start for start, end in self._stalls if end > began), default=0)

    def close(self):
        self.process.stdin.close()
        self.process.wait()
        self._reader.join()
        self.process.stdout.close()


WITNESS, _BEGAN = pytest.StashKey(), pytest.StashKey()


def pytest_configure(config):
    config.addinivalue_line("markers", "real_clock: repeated if it fails while the host stalls")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("flaky"):
            raise pytest.UsageError(f"{item.nodeid}: use the mark real_clock, and not flaky")
        if item.get_closest_marker("real_clock"):
            item.add_marker(pytest.mark.flaky(reruns=_REPEATS, only_rerun=["^HostStalled: "]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("real_clock") and WITNESS not in item.config.stash:
        item.config.stash[WITNESS] = witness = Witness()
        item.config.add_cleanup(witness.close)
    item.stash[_BEGAN] = time.monotonic()
    with _blaming_a_stall(item):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    with _blaming_a_stall(item):
        return (yield)


@contextlib.contextmanager
def _blaming_a_stall(item):
    """A test that runs out of time raises no `Exception`, so a hang is never repeated."""
    try:
        yield
    except Exception as failure:
        if not item.get_closest_marker("real_clock"):
            raise
        stall_s = item.config.stash[WITNESS].longest_since(item.stash[_BEGAN])
        if not stall_s:
            raise
        raise HostStalled(f"it failed while the host stalled for {stall_s:.2f} s") from failure
