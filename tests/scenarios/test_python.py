"""The Python interface as a researcher uses it: callables, sweeps, and results."""

import csv
import json
import pickle
import re
import runpy
import subprocess
import sys
from functools import partial

import nbformat
import numpy as np
import pandas as pd
import pytest
from made_up_sweep import LOSSES, rows_of, store, summary_of
from nbclient import NotebookClient

from framemend import scenarios
from framemend.scenarios import studies
from framemend.studies.sweep.job import Swept
from support import ROOT, small


def fill(plane, lost, previous, level=0):
    return np.full_like(plane, level)


def broken(plane, lost, previous):
    return helper(plane)


def helper(plane):
    return plane[10_000]


def lossy():
    return small(source__frames=6, channel__loss=0.3, sender__packet_bytes=300)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    schemes = {
        "Copy <b>": {"scheme": "copy"},
        "Mine": {"receiver.conceal": partial(fill, level=90)},
    }
    vary = {"channel.loss": np.array([0.2, 0.4])}
    return scenarios.sweep(lossy(), schemes, vary=vary, seeds=2, out=out, jobs=1), schemes, vary


def test_a_sweeps_rows_are_its_files_and_a_workers_run_is_the_same_as_one_here(study):
    swept = study[0]
    rows, stored = pd.DataFrame(swept.rows), pd.read_csv(swept.out / "results.csv")
    assert list(rows.columns) == list(stored.columns)
    columns = ["scheme", "channel.loss", "seed", "psnr_y_mean", "wire_bytes"]
    pd.testing.assert_frame_equal(rows[columns], stored[columns], atol=1e-5)
    means = rows.groupby(["scheme", "channel.loss"], sort=False).psnr_y_mean.mean()
    assert [row["psnr_y_mean"] for row in swept.means] == pytest.approx(list(means))

    keys = {"receiver.conceal": lambda *planes: fill(*planes, level=90), "channel.loss": 0.4}
    here = scenarios.run(scenarios.load(lossy(), keys | {"seed": 2}), offline=True)
    assert here.mean["psnr_y_mean"] == swept.rows[-1]["psnr_y_mean"] != swept.rows[3]["psnr_y_mean"]


def test_a_sweep_shows_its_curves_and_its_table_and_names_stay_text(study):
    swept = study[0]
    assert swept.files["curves.png"] == (swept.out / "curves.png").read_bytes()
    html = swept._repr_html_()
    assert "data:image/png;base64," in html
    assert "Copy &lt;b&gt;" in html
    assert "Copy <b>" not in html
    assert "Copy <b>" in repr(swept)
    assert len(repr(swept).splitlines()) < 12


def test_a_sweep_resumes_over_the_same_function_only(study):
    swept, schemes, vary = study
    how = {"vary": vary, "seeds": 2, "out": swept.out}
    stamps = {path: path.stat().st_mtime_ns for path in (swept.out / "runs").iterdir()}
    assert scenarios.sweep(lossy(), schemes, **how).rows == swept.rows
    changed = schemes | {"Mine": {"receiver.conceal": partial(fill, level=91)}}
    with pytest.raises(scenarios.BadInput, match=r"holds a sweep with other .* overwrite=True"):
        scenarios.sweep(lossy(), changed, **how)
    assert stamps == {path: path.stat().st_mtime_ns for path in (swept.out / "runs").iterdir()}


@pytest.mark.slow
def test_overwriting_keeps_the_baselines_only_where_the_users_function_alone_changed(tmp_path):
    def baseline_after(level, *others):
        """Return the stored baseline's freezes, and mark that run as one from before."""
        schemes = ["copy", partial(fill, level=level), *others]
        rows = scenarios.sweep(lossy(), schemes, seeds=1, jobs=1, out=tmp_path, overwrite=True).rows
        assert len(list((tmp_path / "runs").iterdir())) == len(schemes)
        for path in (tmp_path / "runs").iterdir():
            path.write_text(json.dumps(json.loads(path.read_text()) | {"freezes": 99}))
        assert rows[1]["freezes"] != 99
        return rows[0]["freezes"]

    assert baseline_after(1) != 99
    assert baseline_after(2) == 99
    assert baseline_after(2) != 99
    assert baseline_after(3, "plain") != 99


def test_a_long_sweep_of_two_clips_prints_every_scheme_and_names_no_other_clip(tmp_path):
    vary = {"scheme": ["a", "b", "Mine"], "source.path": ["x.y4m", "y.y4m"], "channel.loss": LOSSES}
    swept = Swept(summary_of(vary), None, store(tmp_path, vary), rows_of(vary))
    title, heading, *lines = repr(studies._read(swept, vary, is_kept=True)).splitlines()
    assert title.startswith("2 sources: 120 runs.")
    assert heading == "PSNR (dB) by packet loss (%)"
    assert [line.split()[0] for line in lines[1:9]] == [
        "x",
        "a",
        "b",
        "Mine",
        "y",
        "a",
        "b",
        "Mine",
    ]


def test_a_comparison_gives_every_seed_their_mean_and_its_pictures():
    results = scenarios.compare(
        lossy(), ["plain", partial(fill, level=9)], offline=True, seeds=3, keep_pictures=True
    )
    assert list(results) == ["plain", "fill(level=9)"]
    mine = pickle.loads(pickle.dumps(results))["fill(level=9)"]
    assert [row["psnr_y_mean"] for row in mine.seeds] == mine.report["seeds"]["psnr_y_mean"]
    table = pd.DataFrame(results.rows)
    assert list(table.seed) == [1, 2, 3] * 2
    assert mine.mean["ssim_mean"] == pytest.approx(table.ssim_mean[3:].mean())
    assert len(pd.DataFrame(results.frames)) == 12

    assert mine.pictures().shape == mine.source_pictures().shape == (6, 144, 176, 3)
    errors = mine.pictures(luma=True).astype(float) - mine.source_pictures(luma=True)
    psnr = 10 * np.log10(255**2 / (errors**2).mean(axis=(1, 2)))
    assert psnr == pytest.approx([row["psnr_y"] for row in mine.frames], abs=0.01)

    assert len(repr(results).splitlines()) < 10
    assert f"{mine.mean['psnr_y_mean']:.2f}" in repr(mine)
    assert "data:image/png" in results._repr_html_()
    with pytest.raises(scenarios.BadInput, match="keep_pictures=True"):
        scenarios.run(lossy(), offline=True).pictures()


def test_a_scored_video_is_a_result_too(tmp_path):
    run = scenarios.run(lossy(), offline=True, lossless=True, out=tmp_path, keep_pictures=True)
    scored = scenarios.score(tmp_path / "received.y4m", lossy(), offset=0, keep_pictures=True)
    assert np.array_equal(scored.pictures(luma=True), run.pictures(luma=True))
    assert f"{run.mean['psnr_y_mean']:.2f}" in repr(scored)


@pytest.mark.parametrize(
    "start",
    [
        lambda scenario: scenarios.run(scenario, offline=True),
        lambda scenario: scenarios.sweep(scenario, seeds=1, jobs=1),
        pytest.param(scenarios.run, marks=pytest.mark.slow),
    ],
    ids=["here", "worker", "live"],
)
def test_an_error_shows_the_users_own_traceback(start):
    with pytest.raises(scenarios.FramemendError, match="broken: IndexError") as caught:
        start(scenarios.load(lossy(), {"receiver.conceal": broken}))
    frames = [line for line in str(caught.value).splitlines() if line.startswith("  File ")]
    assert [line.rpartition(" ")[2] for line in frames] == ["broken", "helper"]
    assert "return plane[10_000]" in str(caught.value)


def test_measure_gives_a_scenario_that_replays_the_link(tmp_path):
    lines = [
        f"[{100 + n / 10:.6f}] 64 bytes from 192.0.2.1: icmp_seq={n} ttl=60 time=80.0 ms"
        for n in range(1, 202)
        if n % 10
    ]
    (log := tmp_path / "ping.log").write_text("\n".join(lines) + "\n")
    measured = scenarios.measure(log)
    assert measured.report["summary"] in repr(measured)
    replay = scenarios.load(measured.scenario, {"source.path": "carphone", "source.frames": 20})
    report = scenarios.run(scenarios.load(replay, {"scheme": "nack"}), offline=True).report
    assert report["round_trip_ms"] == pytest.approx(80, abs=5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"vary": {"channel.loss": 0.1}}, "needs a list"),
        ({"vary": {"channel.loss": []}}, "needs a list"),
        ({"vary": {"channel.los": [0.1]}}, r"did you mean channel\.loss"),
        ({"vary": {"channel.loss": [3]}}, r"^vary: channel\.loss = 3"),
        ({"schemes": "plain"}, "in a list"),
        ({"schemes": [{"scheme": "fec"}]}, "a dict is no scheme"),
        ({"schemes": ["fec"], "vary": {"scheme": ["plain"]}}, "give the schemes once"),
        ({"schemes": {"a": {"sender.gop": fill}}}, r"sender\.gop = .* is not allowed"),
        ({"seeds": 0}, "use 1 or more"),
    ],
)
def test_a_wrong_argument_is_refused(arguments, cause):
    with pytest.raises(scenarios.BadInput, match=cause):
        scenarios.sweep(lossy(), **arguments)


SCRIPT = """
import sys
from framemend import scenarios

def every(period):
    def model(channel, random):
        while True:
            yield from [False] * (period - 1) + [True]
    return model

keys = {"source.path": "carphone", "source.frames": 8, "sender.packet_bytes": 300}
scenario = scenarios.load(None, keys | {"channel.model": every(int(sys.argv[1]))})
scenarios.sweep(scenario, seeds=1, jobs=1, out="out")
"""


@pytest.mark.slow
def test_a_script_needs_no_guard_and_resumes_in_a_new_process(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)

    def start(period):
        words = [sys.executable, "study.py", period]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        return done, [path.stat().st_mtime_ns for path in (tmp_path / "out" / "runs").iterdir()]

    (first, before), (second, after), (other, _) = start("4"), start("4"), start("5")
    assert (first.returncode, second.returncode, before) == (0, 0, after)
    assert "holds a sweep with other settings" in other.stderr
    (row,) = csv.DictReader((tmp_path / "out" / "results.csv").read_text().splitlines())
    assert float(row["measured_loss"]) == pytest.approx(1 / 4, abs=0.04)


CELLS = [
    """
from framemend import scenarios
keys = {"source.path": "carphone", "source.frames": 8, "channel.loss": 0.3}
scenario = scenarios.load(None, keys | {"receiver.delay_ms": 1000})
class Fill:
    def __call__(self, plane, lost, previous):
        return plane * 0 + LEVEL
LEVEL = 50
""",
    'scenarios.sweep(scenario, {"Mine": Fill()}, vary={"sender.gop": [2, 4]}, seeds=1, jobs=1)',
    """
mine = scenarios.load(scenario, {"receiver.conceal": Fill()})
live, offline = (scenarios.run(mine, offline=each) for each in (False, True))
assert live.mean["psnr_y_mean"] == offline.mean["psnr_y_mean"] < 25
""",
    """
from framemend.common import udp
from framemend.scenarios.notebooks import outside_the_event_loop
import asyncio
with outside_the_event_loop():
    udp.run(asyncio.sleep(0))  # as a rival's trial does
await asyncio.sleep(0)
""",
    """
del LEVEL
try:
    scenarios.sweep(scenario, [Fill()], seeds=1, jobs=1)
except scenarios.FramemendError as error:
    print(error)
""",
]


@pytest.mark.slow
def test_a_notebooks_object_reaches_workers_and_live_processes(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, CELLS)])
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = notebook.cells[1].outputs[-1].data
    assert "<img" in shown["text/html"]
    assert "Mine" in shown["text/plain"]
    assert "return plane * 0 + LEVEL" in notebook.cells[-1].outputs[-1].text


@pytest.mark.slow
def test_a_closure_reaches_a_cluster(study):
    from distributed import LocalCluster

    swept, schemes, vary = study
    how = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**how) as cluster:
        there = scenarios.sweep(
            lossy(), schemes, vary=vary, seeds=2, cluster=cluster.scheduler_address
        )
    assert there.rows == swept.rows


@pytest.mark.slow
def test_the_manuals_examples_run_in_turn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__", "scenario": lossy()}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S):
        exec(code.replace('"carphone"', '"carphone", "source.frames": 12'), names)
    assert len(names["study"].rows) == 3 * 4 * 5
    assert names["error"].shape == (6, 144, 176)
    results = scenarios.compare(lossy(), names["schemes"], offline=True, seeds=1)
    assert results["Mine"].frames == names["mine"].frames


@pytest.mark.slow
def test_every_kind_of_part_is_the_same_as_an_object_and_by_its_file():
    file = ROOT / "examples/my_parts.py"
    kinds = {
        "mdc": ("mdc-dd", {"receiver.interpolator": "halfway", "receiver.blend": "fading"}),
        "mark": ("plain", {"mark.kind": "BlockMeans", "receiver.conceal": "follow"}),
        "links": ("auto", {"sender.congestion": "cautious", "sender.scheduler": "thrifty"}),
        "loss": ("copy", {"channel.model": "microwave"}),
    }
    defined, schemes = runpy.run_path(str(file)), {}
    for name, (base, parts) in kinds.items():
        schemes[f"{name} file"] = {"scheme": base} | {k: f"{file}:{f}" for k, f in parts.items()}
        schemes[f"{name} object"] = {"scheme": base} | {k: defined[f] for k, f in parts.items()}
    scenario = scenarios.load(lossy(), {"sender.wire_kbps": 600, "source.frames": 12})
    study = scenarios.sweep(scenario, schemes, seeds=1, jobs=1)
    rows = [row | {"scheme": ""} for row in study.rows]
    assert rows[::2] == rows[1::2]
    assert len({row["psnr_y_mean"] for row in rows}) == len(kinds)
    assert b"mark object" in study.files["table.tex"]
