import gc
import shutil
import subprocess
import sys

import pytest
from hypothesis import settings

from framemend.common.host import keeping_the_scheduler
from support import FOLDERS, FRAMEMEND, ROOT

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # a full collection need not go through every library and test again


@pytest.fixture(autouse=True)
def usual_scheduling():
    """As root, SVT-AV1 takes real-time priority for good, which would starve the later tests."""
    with keeping_the_scheduler():
        yield


@pytest.fixture
def start():
    started = []

    def start_one(*words):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([FRAMEMEND, *map(str, words)], **pipes))
        return started[-1]

    yield start_one
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()
        process.stderr.close()


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    """Built from a copy, so that the checkout gets no build folder."""
    home = tmp_path_factory.mktemp("wheel")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, home / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, home)
    pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "."]
    subprocess.run(pip, cwd=home, check=True, capture_output=True)
    return next(home.glob("*.whl"))
