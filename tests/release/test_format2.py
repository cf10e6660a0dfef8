"""The files that the release of format 2 stored open whole, and its keys mean what they did."""

import json
import shutil
from pathlib import Path

import pytest

from framemend import scenarios
from stored import (
    assert_holds,
    assert_repeats,
    assert_same_figures,
    assert_same_rows,
    figures,
    keys_of,
    picture_hashes,
    read_csv,
    read_json,
)
from support import command, sets

STORED = Path(__file__).parent / "format2"
SURFACE = read_json(STORED / "surface.json")
RUNS = ["auto", "auto-far", "auto-one-way", "nack-gcc", "trace", "cellular"]
SMALL = {"source.path": "carphone", "source.size": "96x80", "source.frames": 30}
SWEEP = ["sweep", "outages", *sets(SMALL), "--seeds", 2, "--jobs", 1]
SWEEP += ["--vary", "scheme=nack,auto", "--vary", "channel.loss=5%,20%"]


def succeeds(*words):
    done = command(*words)
    assert done.returncode == 0, done.stderr


def released_keys(scenario):
    keys = keys_of(scenario, SURFACE["defaults"])
    assert keys["sender.preset"] == "auto"  # the one default that has changed
    keys["sender.preset"] = "veryfast"
    if keys["channel.trace"]:
        keys["channel.trace"] = Path(keys["channel.trace"]).name
    return keys


def test_every_key_has_its_released_default():
    assert released_keys(scenarios.load()) == SURFACE["defaults"]


@pytest.mark.parametrize("name", SURFACE["schemes"])
def test_a_scheme_sets_the_keys_it_did(name):
    scenario = scenarios.load(None, {"scheme": name})
    assert released_keys(scenario) == SURFACE["defaults"] | SURFACE["schemes"][name]


@pytest.mark.parametrize("name", SURFACE["built_in"])
def test_a_built_in_scenario_sets_the_keys_it_did(name):
    scenario = scenarios.load(name, {"description": None})
    assert released_keys(scenario) == SURFACE["defaults"] | SURFACE["built_in"][name]


@pytest.mark.parametrize("name", RUNS)
def test_a_report_repeats_its_run(name):
    """The trace of `cellular` lay in another installation, and is found in this one."""
    folder = STORED / "runs" / name
    moved = {"channel.trace": folder / "link.csv"} if name == "trace" else {}
    result = scenarios.run(scenarios.load(folder / "report.json", moved), offline=True)
    if trace := result.report["scenario"]["channel"].get("trace"):
        stored = read_json(folder / "report.json")["scenario"]["channel"]["trace"]
        assert Path(trace).name == Path(stored).name
        result.report["scenario"]["channel"]["trace"] = stored
    assert_repeats(result.report, result.frames, folder)


def test_recorded_outages_replay():
    folder = STORED / "runs/auto"
    values = {"channel.model": "pattern", "channel.pattern": folder / "losses.txt"}
    scenario = scenarios.load(folder / "report.json", values)
    result = scenarios.run(scenario, offline=True)
    assert result.report["packets"]["dropped_loss"] > 0
    assert_same_figures(figures(result.report), figures(read_json(folder / "report.json")))
    assert_same_rows(result.frames, read_csv(folder / "frames.csv"))


@pytest.mark.parametrize("name", ["auto", "nack-gcc", "trace"])
def test_stored_results_make_their_page(name):
    folder = shutil.copytree(STORED / "runs" / name, Path("results"))
    succeeds("report", folder)
    report = read_json(STORED / "runs" / name / "report.json")
    assert f"{report['psnr_y_mean']:.2f}" in (folder / "report.html").read_text()
    assert read_json(folder / "report.json") == report


def test_a_capture_with_retransmissions_gives_the_same_pictures():
    folder, out = STORED / "captures/auto", Path("out")
    succeeds("receive", "--pcap", folder / "capture.pcap", "--lossless", "--out", out)
    report, stored = (figures(read_json(each / "report.json")) for each in (out, folder))
    assert_holds(report, stored)
    assert_same_rows(read_csv(out / "frames.csv"), read_csv(folder / "frames.csv"))
    # Every frame of it was repaired in time, and H.264 decodes to the same bits everywhere.
    assert picture_hashes(out / "received.y4m") == read_json(folder / "pictures.json")["sha256"]


def test_a_half_done_sweep_resumes_without_redoing_its_runs():
    out = shutil.copytree(STORED / "sweeps/auto", Path("study"))
    expected = read_csv(STORED / "sweeps/auto.csv")
    token = 1234.5  # no run of a second is frozen for this long
    for path in (out / "runs").iterdir():
        path.write_text(json.dumps(read_json(path) | {"frozen_s": token}))
    succeeds(*SWEEP, "--out", out)

    rows = read_csv(out / "results.csv")
    assert [row["frozen_s"] == token for row in rows] == [row["seed"] == 1 for row in expected]
    for row, stored in zip(rows, expected, strict=True):
        if row["frozen_s"] == token:
            assert_holds(row, stored | {"frozen_s": token})
        else:
            assert_same_figures(row, stored)
    report = read_json(out / "report.json")
    assert (report["format"], report["stopped"]) == (2, None)
    assert report["scenario"]["sender"]["revision"] == 2


def test_a_resumed_sweep_takes_no_key_of_a_later_release():
    out = shutil.copytree(STORED / "sweeps/auto", Path("study"))
    done = command(*SWEEP, "--set", "channel.checksum=true", "--out", out)
    assert (done.returncode, "earlier release" in done.stderr) == (2, True)
