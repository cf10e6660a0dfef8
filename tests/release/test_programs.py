"""Programs that follow the manual of an earlier release keep working."""

import re
import subprocess
from pathlib import Path

import pytest

from framemend import scenarios
from stored import PATIENCE_S, flat, framemend, read_json
from support import FRAMEMEND, command, sets

STORED = Path(__file__).parent / "format1"
SMALL = {"source.path": "carphone", "source.size": "96x80", "source.frames": 30}
TINY = {"source.path": "carphone", "source.size": "64x48", "source.frames": 10}
SURFACE = read_json(STORED / "surface.json")


@pytest.fixture
def listening():
    """Starts a command, and gives its process and the address that it announces."""
    started = []

    def start(*words):
        process = subprocess.Popen([FRAMEMEND, *map(str, words)], stdout=subprocess.PIPE, text=True)
        started.append(process)
        for line in process.stdout:
            if address := re.search(r"listening \D*(127\.0\.0\.1:\d+)", line):
                return process, address[1]
        pytest.fail(f"{words[0]} ended without listening")

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()


# The Python API


def test_a_wrong_setting_is_bad_input():
    with pytest.raises(scenarios.BadInput):
        scenarios.load(None, {"channel.loss": "110%"})


def test_results_have_the_released_fields_and_columns():
    results = scenarios.compare(scenarios.load(None, TINY), ["plain", "copy"], offline=True)
    assert list(results) == ["plain", "copy"]
    for result in results.values():
        assert isinstance(result, scenarios.Result)
        assert set(SURFACE["report_fields"]) <= flat(result.report).keys()
        assert set(SURFACE["frame_columns"]) <= result.frames[0].keys()
    assert not list(Path().iterdir())


def test_parts_of_ones_own_are_called_as_released():
    Path("parts.py").write_text(
        "def black(plane, lost, previous):\n"
        "    return plane * ~lost\n"
        "def every_third(channel, random):\n"
        "    while channel.delay_ms == 7 and random.random() < 1:\n"
        "        yield from (False, False, True)\n"
    )
    channel = {"channel.model": "parts.py:every_third", "channel.delay_ms": 7}
    scenario = scenarios.load(None, SMALL | channel)
    results = scenarios.compare(scenario, ["plain", "parts.py:black"], offline=True, seeds=1)
    plain, black = results["plain"].report, results["black"].report
    assert plain["channel"]["measured_loss"] == pytest.approx(1 / 3, abs=0.04)
    assert black["psnr_y_mean"] < plain["psnr_y_mean"] - 5


# Scenarios


@pytest.mark.parametrize("name", SURFACE["loss_models"])
def test_a_loss_model_takes_the_keys_it_did(name):
    Path("losses.txt").write_text("01")
    values = {"channel.model": name} | SURFACE["loss_models"][name]
    assert scenarios.load(None, values).channel.model == name


def test_the_run_command_writes_the_released_files():
    framemend("run", "wireless", *sets(TINY), "--offline", "--pcap", "--lossless", "--out", "out")
    assert set(SURFACE["run_files"]) <= {path.name for path in Path("out").iterdir()}


# Commands


def test_list_names_every_released_part():
    listed = {line.split()[0] for line in framemend("list").splitlines() if line.startswith(" ")}
    for kind in ("schemes", "built_in", "loss_models", "other_parts"):
        assert set(SURFACE[kind]) <= listed


def test_bad_input_ends_with_status_2():
    assert command("run", "--set", "channel.loss=110%").returncode == 2


@pytest.mark.real_clock
def test_send_route_and_receive_carry_a_clip_that_score_scores(listening):
    here = ["--listen", "127.0.0.1:0"]
    roomy = sets(TINY | {"receiver.delay_ms": 1000})
    receiver, to = listening("receive", *here, *roomy, "--lossless", "--out", "got")
    kept = ["--counts", "router.json", "--record", "losses.txt"]
    router, to = listening("route", *here, "--to", to, "--netem", "delay 5ms", "--once", *kept)
    framemend("send", *roomy, "--to", to, "--needs-answer")
    assert (receiver.wait(PATIENCE_S), router.wait(PATIENCE_S)) == (0, 0)
    assert set(SURFACE["router_counts"]) <= read_json(Path("router.json")).keys()
    assert set(Path("losses.txt").read_text().strip()) == {"0"}

    framemend("score", "got", "carphone", "--out", "scored")
    report = read_json(Path("scored/report.json"))
    assert report["frames"] == TINY["source.frames"]
    assert report["psnr_y_mean"] > 25
    assert report["packets"]["dropped_loss"] == 0  # from the router's counts beside it
