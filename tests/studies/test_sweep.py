import csv
import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from PIL import Image

from framemend import scenarios
from framemend.runs.batch import runner, shipping, tasks
from framemend.sender.source import open_source
from framemend.sender.source.samples import locate
from framemend.studies.sweep.plan import plan
from support import alive, children_of, command, flat, needs_proc, sets, slow_case, small, until

BASE = {"source.frames": 30, "sender.wire_kbps": 300, "channel.burst": 2, "channel.loss": 0}
BASE |= {"sender.preset": "veryfast"}
VARY = ["--vary", "scheme=plain,mdc-amhc,auto", "--vary", "channel.loss=5%,0.2", "--seeds", 4]


def rows_in(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("runs/*.json")}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    """A sweep's words, and its rows from one core."""
    home = tmp_path_factory.mktemp("sweep")
    words = ["sweep", *VARY, *sets(BASE | {"source.path": shutil.copy(locate("carphone"), home)})]
    done = command(*words, "--jobs", 1, "--out", home / "out")
    assert done.returncode == 0
    assert "left" in done.stderr
    assert {"curves.png", "report.html"} < {path.name for path in (home / "out").iterdir()}
    return words, rows_in(home / "out")


def test_a_row_is_what_a_run_of_its_own_gives(serial):
    assert len(serial[1]) == 24
    for row in serial[1][3::7]:
        keys = {key: row[key] for key in ("scheme", "channel.loss", "seed")}
        scenario = scenarios.load(None, BASE | keys | {"source.path": "carphone"})
        report = scenarios.run(scenario, offline=True).report
        assert float(row["psnr_y_mean"]) == pytest.approx(report["psnr_y_mean"], abs=1e-6)
        assert int(row["wire_bytes"]) == report["wire_bytes"]


@needs_proc
@pytest.mark.slow
def test_on_all_cores_it_survives_a_killed_worker_and_resumes_after_a_kill(serial, tmp_path, start):
    words, expected = serial
    sweep = start(*words, "--jobs", 2, "--out", tmp_path)

    def workers():
        return [pid for pid, line in children_of(sweep.pid).items() if "--process-name" in line]

    until(lambda: finished(tmp_path))
    os.kill(workers()[0], signal.SIGKILL)
    count = len(finished(tmp_path))
    until(lambda: len(finished(tmp_path)) > count + 3)
    orphans = workers()
    sweep.kill()
    assert until(lambda: not any(map(alive, orphans)), 20)

    before = finished(tmp_path)
    assert len(before) < 24
    assert command(*words, "--out", tmp_path).returncode == 0
    assert before.items() <= finished(tmp_path).items()
    assert rows_in(tmp_path) == expected


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_rows_without_the_file_and_with_a_worker_killed(
    serial, tmp_path, start
):
    from distributed import Client, LocalCluster

    words, expected = serial
    clip = shutil.copy(locate("carphone"), tmp_path)
    how = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": None,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **how) as cluster,
        Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())
        where = ["--set", f"source.path={clip}", "--out", tmp_path / "out"]
        sweep = start(*words, *where, "--cluster", cluster.scheduler_address)
        until(lambda: finished(tmp_path / "out"))
        os.rename(clip, clip + ".gone")  # noqa: PTH104
        os.kill(victim, signal.SIGKILL)
        assert sweep.wait(180) == 0
    assert rows_in(tmp_path / "out") == expected


def test_runs_that_share_a_stream_encode_it_once():
    class Counting(ThreadPoolExecutor):
        slots, encodes = 1, 0

        def submit(self, function, *arguments):
            self.encodes += function is tasks.encode or arguments[2] is None
            return super().submit(function, *arguments)

        def ship(self, paths):
            return {}

    vary = {"scheme": ["plain", "copy", "mdc-dd", "mdc-amhc"], "channel.loss": ["0", "0.1"]}
    with Counting(1) as workers:
        runs = plan(small(source__frames=3), vary, 2, "")
        results = list(runner.results(runs, workers, threading.Event(), live=False, vmaf=False))
    assert (workers.encodes, sum("psnr_y_mean" in answer for _, answer in results)) == (2, 16)


def test_failed_runs_are_recorded_and_other_sweeps_are_not_overwritten(tmp_path):
    words = ["sweep", "--seeds", 1, "--jobs", 1, "--out", tmp_path]
    words += sets(BASE | {"source.frames": 3})
    done = command(*words, "--vary", "source.path=missing.mp4,carphone")
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    failed, good = rows_in(tmp_path)
    assert ("does not exist" in failed["error"], good["error"], good["frames"]) == (True, "", "3")

    assert "holds a sweep with other settings" in command(*words, "--vary", "sender.gop=2").stderr
    assert "channel.los is not" in command(*words, "--vary", "channel.los=2").stderr
    assert "--seeds N" in command(*words, "--vary", "seed=1,2").stderr
    assert "the limit is" in command(*words, "--seeds", 10**6).stderr
    assert rows_in(tmp_path) == [failed, good]


@pytest.mark.slow
@pytest.mark.real_clock
def test_over_sockets_the_rows_are_the_offline_ones(tmp_path):
    keys = BASE | {"source.path": "carphone", "channel.loss": 0.2, "receiver.delay_ms": 1000}
    assert command("sweep", "--live", "--seeds", 1, "--out", tmp_path, *sets(keys)).returncode == 0
    report = scenarios.run(scenarios.load(None, keys), offline=True).report
    assert float(rows_in(tmp_path)[0]["psnr_y_mean"]) == pytest.approx(
        report["psnr_y_mean"], abs=1e-6
    )


@pytest.mark.parametrize("name", ["", "f%d.png"])
def test_a_series_of_images_is_shipped_whole_and_a_change_in_it_is_noticed(tmp_path, name):
    def pictures(path):
        return [flat(each) for each in open_source(small(source__path=str(path)))]

    here, worker = tmp_path / "here", tmp_path / "worker"
    here.mkdir(), worker.mkdir()
    for number in range(11):
        Image.new("L", (32, 32), 20 * number).save(here / f"f{number}.png")
    assert pictures(shipping.unpack(shipping.pack(str(here / name)), worker)) == pictures(
        here / name
    )

    (before,) = plan(small(source__path=str(here / name)), {}, 1, "")
    Image.new("L", (32, 32), 7).save(here / "f5.png")
    (after,) = plan(small(source__path=str(here / name)), {}, 1, "")
    assert before.name != after.name


def test_a_key_that_the_scenario_needs_may_be_the_one_that_is_varied(tmp_path):
    keys = {"channel.model": "bernoulli", "source.path": "carphone", "source.frames": 3}
    words = ["sweep", *sets(keys), "--seeds", 1, "--jobs", 1, "--out", tmp_path]
    assert "needs channel.loss" in command(*words).stderr
    assert command(*words, "--vary", "channel.loss=0.02,0.1").returncode == 0
    assert len((tmp_path / "results.csv").read_text().splitlines()) == 3


def test_the_runs_warnings_reach_the_terminal_and_the_page(tmp_path):
    keys = {"source.path": "carphone", "source.frames": 3, "sender.wire_kbps": 90000}
    said = command("sweep", *sets(keys), "--seeds", 1, "--jobs", 1, "--out", tmp_path).stdout
    assert all("for a budget of" in text for text in (said, (tmp_path / "report.html").read_text()))


@needs_proc
@pytest.mark.parametrize(("interrupts", "seconds", "kept"), [(1, 2, 1), slow_case(2, 600, 0)])
def test_ctrl_c_starts_no_other_live_run_and_a_second_abandons_the_one_under_way(
    tmp_path, start, monkeypatch, interrupts, seconds, kept
):
    """The worker hears each one too, as in a terminal, and the first while it loads."""
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    keys = {"source.path": "carphone", "source.seconds": seconds, "receiver.delay_ms": 1000}
    sweep = start("sweep", "--live", "--seeds", 3, "--out", tmp_path / "out", *sets(keys))
    (worker,) = until(
        lambda: [p for p, line in children_of(sweep.pid).items() if "--process-name" in line]
    )
    for _ in range(interrupts):
        for pid in (sweep.pid, worker):
            os.kill(pid, signal.SIGINT)
        until(lambda: any(scratch.glob("framemend-*/received.y4m")))
    errors = sweep.communicate(timeout=120)[1]
    assert (sweep.returncode != 0, "Traceback" in errors) == (True, False)
    assert (len(finished(tmp_path / "out")), alive(worker)) == (kept, False)
    assert not [*scratch.glob("framemend-*")]
