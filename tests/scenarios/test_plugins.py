import subprocess
import sys
from pathlib import Path

import pytest

from framemend import scenarios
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
