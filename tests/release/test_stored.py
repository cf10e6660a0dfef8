"""What users stored with any release opens whole. It need not give the same figures again."""

import html
import re
import shutil
import tomllib
from pathlib import Path
from statistics import mean

import pytest

from framemend import scenarios
from stored import (
    DROPPED_KEYS,
    HERE,
    assert_holds,
    assert_same_rows,
    figures,
    flat,
    framemend,
    keys_of,
    picture_hashes,
    read_csv,
    read_json,
    same_codec,
)
from support import command, sets

SMALL = {"source.path": "carphone", "source.size": "96x80", "source.frames": 30}
# These reports name their trace by a path that is not here.
TRACES = {
    "format2/runs/trace": "format2/runs/trace/link.csv",
    "format3/runs/measured": "format3/measurement/channel.csv",
}
# A killed sweep, with the rows that it has when finished.
SWEEPS = {
    "format1/sweeps/auto": "format1/sweeps/auto.csv",
    "format1/sweeps/fec": "format1/sweeps/fec.csv",
    "format2/sweeps/auto": "format2/sweeps/auto.csv",
    "format3/sweeps/auto": "format3/sweeps/finished/results.csv",
}
RESOLVED = read_json(HERE / "format1/scenarios/resolved.json")


def each(*patterns):
    names = sorted(p.relative_to(HERE).as_posix() for one in patterns for p in HERE.glob(one))
    assert names
    return pytest.mark.parametrize("name", names)


def page_of(name):
    """Makes it from a copy, and checks that the stored files stay as they are."""
    folder = shutil.copytree(HERE / name, Path("results"))
    framemend("report", folder)
    for path in (HERE / name).rglob("*.*"):
        assert (folder / path.relative_to(HERE / name)).read_bytes() == path.read_bytes()
    return html.unescape((folder / "report.html").read_text())


@each("format*/runs/*", "format*/comparison")
def test_a_report_loads_with_every_key_and_runs(name):
    moved = {"channel.trace": str(HERE / TRACES[name])} if name in TRACES else {}
    report = read_json(HERE / name / "report.json")
    scenario = scenarios.load(HERE / name / "report.json", moved)
    stored = {k: v for k, v in flat(report["scenario"]).items() if k not in DROPPED_KEYS}
    if trace := stored.pop("channel.trace", None):
        assert Path(scenario.channel.trace).name == Path(trace).name
    run = next(iter(report["runs"].values())) if "runs" in report else report
    chosen = (run["auto"] or {}).get("replaced", {})  # `auto` chooses these anew
    stored = {key: value for key, value in stored.items() if key not in chosen}
    assert keys_of(scenario, stored) == stored
    assert scenarios.run(scenario, offline=True).report["frames"] >= run["frames"]


@each("format*/runs/*", "format*/comparison")
def test_stored_runs_make_their_page(name):
    report, page = read_json(HERE / name / "report.json"), page_of(name)
    for run in report.get("runs", {"": report}).values():
        assert run["scenario"]["scheme"] in page
        assert f"{run['psnr_y_mean']:.2f}" in page or f"{run['psnr_y_pooled']:.2f}" in page
        for lead in (run.get("seeds") or {"leads": {}})["leads"].values():
            assert lead["mean"] < 0 or "{mean:+.2f} ± {margin:.2f}".format(**lead) in page
    assert "sesame" not in page  # the key of format3/runs/still


@each("format1/runs/mdc-amhc", "format2/runs/auto", "format3/runs/auto")
def test_recorded_losses_replay(name):
    values = {"channel.model": "pattern", "channel.pattern": HERE / name / "losses.txt"}
    scenario = scenarios.load(HERE / name / "report.json", values)
    scenarios.run(scenario, offline=True, out="out")
    stored, replayed = (
        (folder / "losses.txt").read_text() for folder in (HERE / name, Path("out"))
    )
    assert replayed[:24] == stored[:24] and set(stored[:24]) != {"0"}


@pytest.mark.parametrize("name", RESOLVED)
def test_a_scenario_file_resolves_to_the_same_values(name):
    folder, expected = HERE / "format1/scenarios", dict(RESOLVED[name])
    loaded = keys_of(scenarios.load(folder / name), expected)
    if pattern := expected.pop("channel.pattern", None):
        assert Path(loaded.pop("channel.pattern")).samefile(folder / pattern)
    assert loaded == expected


def test_a_scenario_file_with_keys_of_format_3_opens():
    Path("old.toml").write_text(
        "[sender]\nrevision = 2\ncausal = false\ngop = 7\n"
        "[channel]\nqueue_packets = 50\nqueue_ms = 300\n"
    )
    scenario = scenarios.load("old.toml")
    assert (scenario.sender.gop, scenario.channel.queue_ms) == (7, 300)


@each("format*/captures/*")
def test_a_capture_gives_the_same_pictures(name):
    folder, out = HERE / name, Path("out")
    framemend("receive", "--pcap", folder / "capture.pcap", "--lossless", "--out", out)
    report, stored = (figures(read_json(home / "report.json")) for home in (out, folder))
    assert_holds(report, stored)
    assert_same_rows(read_csv(out / "frames.csv"), read_csv(folder / "frames.csv"))
    if same_codec() or not stored["damaged_frames"]:  # whole frames decode alike everywhere
        assert picture_hashes(out / "received.y4m") == read_json(folder / "pictures.json")["sha256"]


@pytest.mark.parametrize("name", SWEEPS)
def test_a_killed_sweep_gives_its_finished_runs(name):
    cells = re.findall(r"<td>(.*?)</td>", page_of(name))
    finished = [row for row in read_csv(HERE / SWEEPS[name]) if row["seed"] == 1]
    expected = [[r["scheme"], r["channel.loss"], "1", f"{r['psnr_y_mean']:.2f}"] for r in finished]
    assert [cells[at : at + 4] for at in range(0, len(cells), len(cells) // 4)] == expected


def test_a_finished_sweep_makes_its_page():
    page, rows = page_of("format3/sweeps/finished"), read_csv(HERE / SWEEPS["format3/sweeps/auto"])
    for pair in zip(rows[::2], rows[1::2], strict=True):
        assert f"{mean(row['psnr_y_mean'] for row in pair):.2f} ±" in page


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_of_an_earlier_format_is_never_mixed_with_new_runs(name):
    out = shutil.copytree(HERE / name, Path("study"))
    vary = read_json(out / "report.json")["sweep"]["vary"]
    words = [word for key in vary for word in ("--vary", f"{key}={','.join(vary[key])}")]
    base = "wireless" if "format1" in name else "outages"
    done = command("sweep", base, *sets(SMALL), *words, "--seeds", 2, "--out", out)
    assert (done.returncode, "earlier release" in done.stderr) == (2, True)
    assert len(list(out.rglob("*"))) == len(list((HERE / name).rglob("*")))


@pytest.mark.parametrize("file", ["channel.toml", "fitted.toml"])
def test_a_measurement_replays(file):
    folder = HERE / "format3/measurement"
    path = read_json(folder / "report.json")["path"]
    keys = SMALL | {"scheme": "nack", "source.frames": None, "source.seconds": 10}
    report = scenarios.run(scenarios.load(folder / file, keys), offline=True).report
    assert report["round_trip_ms"] == pytest.approx(path["round_trip_ms_p50"], abs=10)
    assert report["channel"]["measured_loss"] == pytest.approx(path["loss"], abs=0.035)
    assert report["packets"]["dropped_loss"] > 0


@pytest.mark.parametrize("name", ["format3/measurement", "format3/advice"])
def test_a_measurement_and_an_advice_make_their_page(name):
    page = page_of(name)
    assert all(
        part in page for part in read_json(HERE / name / "report.json")["summary"].split(". ")
    )
    assert all(path.read_text() in page for path in (HERE / name).glob("*.toml"))


def test_an_advised_scenario_runs_as_advised():
    folder = HERE / "format3/advice"
    advice = read_json(folder / "report.json")["advice"]["nack"]
    stored = flat(tomllib.loads((folder / "advised.toml").read_text()))
    report = scenarios.run(scenarios.load(folder / "advised.toml"), offline=True).report
    assert stored.items() <= flat(report["scenario"]).items()
    assert report["scenario"]["receiver"]["delay_ms"] == advice["delay_ms"]
