import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

from framemend import scenarios
from framemend.common import plugins
from support import SMALL, command, report_in, sets, small

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.slow
def test_the_first_example_runs():
    done = subprocess.run(
        [sys.executable, EXAMPLES / "run_a_scenario.py"], capture_output=True, text=True
    )
    assert [line.split(":")[0] for line in done.stdout.splitlines()] == ["plain", "auto"]


@pytest.mark.slow
def test_own_parts_are_compared_over_real_sockets(tmp_path):
    keys = SMALL | {"channel.model": "my_parts.py:microwave", "sender.packet_bytes": 300}
    keys |= {"sender.qp": 16}  # for enough packets to measure the loss by
    words = ["compare", "--schemes", "plain,my_parts.py:inpaint", "--seeds", 1, "--out", tmp_path]
    assert command(*words, *sets(keys | {"receiver.delay_ms": 1000}), cwd=EXAMPLES).returncode == 0
    plain, own = report_in(tmp_path)["runs"].values()
    assert own == report_in(tmp_path / "inpaint")
    assert own["driver"] == "live"
    assert own["channel"]["measured_loss"] == pytest.approx(0.1, abs=0.04)
    assert own["channel"] == plain["channel"]
    assert 20 < own["psnr_y_mean"] != plain["psnr_y_mean"]


def test_a_scenario_file_can_be_an_entry_and_finds_code_beside_it(tmp_path):
    (tmp_path / "Black.py").write_text("def Fill(plane, lost, previous):\n    return plane * 0\n")
    (tmp_path / "dark.toml").write_text('[receiver]\nconceal = "Black.py:Fill"')
    results = scenarios.compare(
        small(channel__loss=1), ["plain", str(tmp_path / "dark.toml")], offline=True, seeds=1
    )
    assert results["dark"].report["psnr_y_mean"] < results["plain"].report["psnr_y_mean"] - 3


@pytest.mark.parametrize(
    ("key", "code", "cause"),
    [
        ("receiver__conceal", "def other(): pass", "has no function mine; use one of: other"),
        ("receiver__conceal", "def mine(:", "SyntaxError"),
        ("receiver__conceal", "def mine(*a):\n    1 / 0", r"a\.py, line 2: ZeroDivisionError"),
        ("receiver__conceal", "def mine(*a):\n    return 5", "must return an array of shape"),
        ("channel__model", "def mine(*a):\n    yield True", "ran out of drop decisions"),
        ("channel__model", "def mine():\n    yield True", "takes 0 positional arguments"),
    ],
)
def test_a_mistake_in_own_code_is_named(tmp_path, key, code, cause):
    (tmp_path / "a.py").write_text(code)
    with pytest.raises(scenarios.FramemendError, match=cause):
        scenarios.run(small(channel__loss=0.5, **{key: f"{tmp_path}/a.py:mine"}), offline=True)


COMPILED = """
import numba

@numba.njit(cache=True)
def zeros(plane):
    return plane * 0
"""


@pytest.mark.slow
def test_numbas_cache_serves_later_processes_and_the_users_own_import(tmp_path):
    (tmp_path / "parts.py").write_text(COMPILED)
    ours = f"from framemend.common.plugins import load; f = load('{tmp_path}/parts.py:zeros')"
    theirs = "from parts import zeros as f"
    call = "; import numpy; print(f(numpy.ones(2)).sum(), len(f.stats.cache_hits))"
    (elsewhere := tmp_path / "elsewhere").mkdir()
    printed = [
        subprocess.check_output([sys.executable, "-c", code + call], cwd=folder, text=True).strip()
        for code, folder in ((ours, elsewhere), (ours, elsewhere), (theirs, tmp_path))
    ]
    assert printed == ["0.0 0", "0.0 1", "0.0 1"]


@pytest.mark.parametrize("name", ["edited", "random", "pytest"])
def test_an_edited_file_is_run_again_and_hides_no_other_module(tmp_path, name):
    file = tmp_path / f"{name}.py"
    for number in (1, 2):
        file.write_text(f"def mine():\n    return {number}\n")
        os.utime(file, ns=(number, number))  # within one second, and at the same size
        assert plugins.load(f"{file}:mine")() == number
    assert (sys.modules["pytest"], sys.modules["random"]) == (pytest, random)
