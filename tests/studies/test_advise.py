"""`advise` as a user meets it. The runs are short, so the answers are checked and not trusted."""

import shlex
import shutil
import signal
import subprocess
import sys

import pytest

from framemend import scenarios
from support import ROOT, command, report_in, sets, until

KEYS = {"source.path": "carphone", "source.frames": 30, "source.size": "64x48"}
KEYS |= {"sender.preset": "veryfast", "sender.wire_kbps": 80}
KEYS |= {"channel.loss": "10%", "channel.delay_ms": 50}
WORDS = ["advise", *sets(KEYS), "--schemes", "nack", "--at-most", "frozen_s=0", "--seeds", 5]


@pytest.fixture(scope="module")
def advised(tmp_path_factory):
    out = tmp_path_factory.mktemp("advice")
    done = command(*WORDS, "--out", out)
    assert done.returncode == 0, done.stderr
    return out, done.stdout


def runs_that_meet(file, seeds, **keys):
    each = (scenarios.load(file, keys | {"seed": seed}) for seed in seeds)
    return sum(scenarios.run(run, offline=True).report["frozen_s"] == 0 for run in each)


def test_advised_toml_repeats_the_confirmation_and_less_than_a_round_trip_fails(advised):
    out, said = advised
    advice = report_in(out)["advice"]["nack"]
    file, confirmed = out / "advised.toml", advice["confirmed"]
    assert (advice["met"], advice["wire_kbps"]) == (True, 80)
    assert scenarios.load(file).receiver.delay_ms == advice["delay_ms"] >= 100
    assert min(confirmed["seeds"]) > 5
    assert runs_that_meet(file, confirmed["seeds"]) == confirmed["met"] >= 9
    assert runs_that_meet(file, confirmed["seeds"][:4], **{"receiver.delay_ms": 60}) < 2
    last = said.splitlines()[-1]
    assert f"{advice['delay_ms']:g} ms" in last
    assert f"{confirmed['met']} of 10 fresh runs" in last


@pytest.mark.slow
def test_the_line_to_try_runs_the_advice(advised, tmp_path):
    (line,) = (each for each in advised[1].splitlines() if each.startswith("try:"))
    done = command(*shlex.split(line)[2:], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (report,) = tmp_path.rglob("report.json")
    ran, advice = report_in(report.parent)["scenario"], report_in(advised[0])["advice"]["nack"]
    assert (ran["scheme"], ran["receiver"]["delay_ms"]) == ("nack", advice["delay_ms"])


def test_an_advice_of_format_3_gives_its_page(tmp_path):
    copy = shutil.copytree(ROOT / "tests/release/format3/advice", tmp_path / "copy")
    done = command("report", copy)
    assert done.returncode == 0, done.stderr
    assert "236 ms" in (copy / "report.html").read_text(encoding="utf-8")


def test_the_page_is_rebuilt_from_the_stored_files(advised, tmp_path):
    copy = shutil.copytree(advised[0], tmp_path / "copy")
    (copy / "report.html").unlink()
    assert command("report", copy).returncode == 0
    page = (copy / "report.html").read_text(encoding="utf-8")
    assert report_in(copy)["summary"] in page
    assert "data:image/png" in page


@pytest.mark.slow
def test_after_ctrl_c_it_resumes_to_the_same_answer(advised, tmp_path, start):
    def finished():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*.json")}

    first = start(*WORDS, "--jobs", 1, "--out", tmp_path)
    until(finished)
    first.send_signal(signal.SIGINT)
    assert first.wait(60) == 1
    assert "resumes it" in first.stderr.read()
    before = finished()
    assert command(*WORDS, "--jobs", 1, "--out", tmp_path).returncode == 0
    assert before.items() < finished().items()
    assert report_in(tmp_path)["advice"] == report_in(advised[0])["advice"]


def test_another_question_does_not_overwrite_it(advised):
    before = report_in(advised[0])
    for words in ([*WORDS, "--set", "channel.loss=5%"], ["sweep", *sets(KEYS)], ["run"]):
        done = command(*words, "--out", advised[0])
        assert (done.returncode, "--overwrite" in done.stderr) == (2, True)
    assert report_in(advised[0]) == before


@pytest.mark.slow
def test_from_a_script_without_a_main_guard_a_goal_out_of_reach_is_called_that(tmp_path):
    (tmp_path / "ask.py").write_text(
        "from framemend import scenarios\n"
        f"scenario = scenarios.load(None, {KEYS})\n"
        "result = scenarios.advise(scenario, ['nack'], at_least={'psnr_y_mean': 60}, seeds=3)\n"
        "print(result.report['advice']['nack']['met'], result.report['summary'])\n"
    )
    done = subprocess.run([sys.executable, "ask.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith("False Nothing reaches the goal"), done.stderr
    assert done.stdout.endswith("raise sender.wire_kbps.\n")
    assert [path.name for path in tmp_path.iterdir()] == ["ask.py"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--find", "speed"], "use delay, rate or max-rate"),
        (["--find", "rate"], "needs a goal"),
        (["--at-least", "psnr_p5=35"], "psnr_y_p5"),
        (["--at-least", "psnr_y_p5"], "is not FIELD=X"),
        (["--at-least", "psnr_y_p5=nan"], "is not a number"),
        (["--at-least", "ssim_mean=95"], "from -1 to 1"),
        (["--at-least", "frozen_s=2", "--at-most", "frozen_s=1"], "cannot be at least 2"),
        (["--schemes", "auto,nakc"], "nack"),
        (["--set", "source.path=camera"], "is one picture"),
        (["outages", "--set", "source.seconds=1000000"], "the limit is 3,600 s"),
        (["outages", "--set", "source.frames=10000000"], "the limit is 3,600 s"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, words, cause):
    done = command("advise", *words, "--out", tmp_path / "out")
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_advice(advised, tmp_path):
    from distributed import LocalCluster

    how = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    how |= {"worker_dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, **how) as cluster:
        done = command(*WORDS, "--cluster", cluster.scheduler_address, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert report_in(tmp_path / "out")["advice"] == report_in(advised[0])["advice"]
