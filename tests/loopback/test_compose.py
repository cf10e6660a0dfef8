"""docker-compose.yml and `make compose` on a real engine."""

import csv
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import image
import sample_logs
from framemend import scenarios
from framemend.sender.source.samples import locate
from support import CHROMIUM, QUIET, ROOT, command, free_ports, report_in, until

SCENARIO = """scheme = "repair"
source = { path = "my $clip.mp4", frames = 45 }
channel = { loss = "15%", burst = 3 }
"""
HAS_ENGINE = shutil.which("docker") and image.succeeds("docker", "info")
PLUGIN = HAS_ENGINE and image.succeeds("docker", "compose", "version")
pytestmark = [
    pytest.mark.containers,
    pytest.mark.timeout(1200),  # the first builds the image
    pytest.mark.skipif(
        not (PLUGIN or (HAS_ENGINE and shutil.which("docker-compose"))),
        reason="needs a Docker engine, and Compose",
    ),
]


def docker(*words):
    return subprocess.run(["docker", *words], capture_output=True, text=True, check=True).stdout


class Project:
    def __init__(self, home):
        self.name, self.data, self.out = f"framemend-test-{os.getpid()}", home / "a b", home / "out"
        self.data.mkdir(), self.out.mkdir()
        shutil.copy(locate("carphone"), self.data / "my $clip.mp4")
        self.env = os.environ | {"COMPOSE_PROJECT_NAME": self.name, "BASE": image.OWN_BASE}
        self.env |= {"DATA": str(self.data), "OUT": str(self.out)}
        self.env["PYTHON"] = sys.executable  # another version would make another base image
        self._label = f"--filter=label=com.docker.compose.project={self.name}"

    @contextmanager
    def making(self, **variables):
        words = ["make", "-s", "-C", ROOT, "compose", *(f"{k}={v}" for k, v in variables.items())]
        with subprocess.Popen(words, env=self.env, stderr=subprocess.PIPE, text=True) as make:
            try:
                yield make
                make.errors = make.communicate(timeout=300)[1]
            finally:
                make.terminate()
        assert self.leftovers() == []

    def compose(self, *words, **variables):
        program = ["docker", "compose"] if PLUGIN else ["docker-compose"]
        how = {"cwd": ROOT, "capture_output": True, "text": True, "timeout": 300}
        return subprocess.run([*program, *words], env=self.env | variables, **how)

    def containers(self, service):
        label = f"--filter=label=com.docker.compose.service={service}"
        return docker("ps", "--quiet", self._label, label).split()

    def leftovers(self):
        kinds = (["ps", "--all"], ["network", "ls"], ["volume", "ls"])
        return [each for kind in kinds for each in docker(*kind, "--quiet", self._label).split()]

    def frames_come(self, count):
        def shown():
            return sum(p.stat().st_size for p in self.out.glob("received/.*/received.y4m")) // 38022

        until(lambda: shown() >= count, 180)
        return shown()


@pytest.fixture
def project(tmp_path):
    made = Project(tmp_path)
    yield made
    made.compose("--profile=demo", "--profile=cluster", "down", "--volumes", "--timeout=1")
    assert made.leftovers() == []


@pytest.fixture(scope="module", autouse=True)
def built_on():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BASE", image.OWN_BASE)
        return image.build()


@pytest.mark.real_clock
def test_a_run_gives_the_pictures_of_offline_and_so_does_a_plain_up_after_it(project, tmp_path):
    (project.data / "mine.toml").write_text(SCENARIO)
    if os.geteuid() == 0:
        os.chown(project.out, 4321, 4321)
    keys = {"receiver.delay_ms": 2000, "description": "a $b, c", "seed": 3}
    several = " ".join(f"{key}={value}" for key, value in keys.items())
    with project.making(SCENARIO="mine.toml", SET=several) as make:
        pass
    assert make.returncode == 0, make.errors
    scenario, offline = scenarios.load(project.data / "mine.toml", keys), tmp_path / "offline"
    expected = scenarios.run(scenario, offline=True, lossless=True, out=offline).report
    pictures, report = (offline / "received.y4m").read_bytes(), report_in(project.out)
    assert (project.out / "received/received.y4m").read_bytes() == pictures
    assert report["psnr_y_mean"] == expected["psnr_y_mean"]
    assert report["scenario"]["description"] == "a $b, c"
    packets = report["packets"]
    assert packets["dropped_loss"] == expected["packets"]["dropped_loss"] > 0
    assert packets["sent"] == packets["delivered"] + packets["dropped_loss"]
    assert {path.stat().st_uid for path in project.out.rglob("*")} == {project.out.stat().st_uid}

    done = project.compose("up", SCENARIO="mine.toml", SET=several)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (project.out / "received/received.y4m").read_bytes() == pictures
    assert (project.out / "report.html").exists()
    assert [report_in(folder) for folder in project.out.glob("earlier-*")] == [report]
    for container in project.compose("ps", "--all", "--quiet").stdout.split():
        assert ".nbc" not in docker("diff", container)  # it compiled no kernel

    (mine := project.out / "results.csv").write_text("mine")
    done = project.compose("up", SCENARIO="mine.toml", SET=f"{several} seed=4", OVERWRITE="1")
    assert done.returncode == 0, done.stdout + done.stderr
    assert (report_in(project.out)["scenario"]["seed"], mine.read_text()) == (4, "mine")
    assert len([path for path in project.out.iterdir() if path.is_dir()]) == 2  # and `received`


@pytest.mark.real_clock
def test_a_measured_path_is_replayed(project):
    (log := project.data / "ping.txt").write_text(sample_logs.linux_ping())
    assert command("measure", log, "--out", project.data / "mine").returncode == 0
    with project.making(SCENARIO="mine/channel.toml", SET="source.path=carphone") as make:
        pass
    assert make.returncode == 0, make.errors
    assert report_in(project.out)["damaged_frames"] >= 20  # the outage lasts for 24


@pytest.mark.real_clock
def test_auto_fits_the_link_and_recovers_from_a_cut_and_a_restart_of_the_router(project):
    keys = "scheme=auto source.path=carphone source.seconds=28 sender.wire_kbps=900"
    keys += " channel.rate_kbps=400 channel.loss=5% receiver.delay_ms=400"
    with project.making(SCENARIO="clean", SET=keys) as make:
        cut_at, network = project.frames_come(120), f"{project.name}_default"
        (router,) = project.containers("router")
        docker("network", "disconnect", network, router)
        time.sleep(3)
        docker("network", "connect", "--alias=router", network, router)
        restarted_at = project.frames_come(cut_at + 270)
        docker("restart", router)
    assert make.returncode == 0, make.errors
    report = report_in(project.out)
    with (project.out / "frames.csv").open() as file:
        rows = [*csv.DictReader(file)]
    assert report["frames"] == 839 and report["freezes"] >= 2 and report["frozen_s"] >= 3
    assert any(row["stale"] == "1" for row in rows[cut_at : cut_at + 90])
    for settled in (rows[restarted_at - 45 : restarted_at - 15], rows[-60:]):
        assert sum(float(row["psnr_y"]) > 30 for row in settled) > 0.7 * len(settled)
    assert report["packets"]["repaired_by_retransmission"] > 10
    assert 100 < report["wire_kbps"] < 500


def test_with_the_sender_killed_the_others_end_and_what_came_is_kept(project):
    with project.making(SCENARIO="clean", SET="source.path=carphone source.seconds=60") as make:
        project.frames_come(30)
        docker("kill", *project.containers("sender"))
    assert make.returncode != 0
    statuses = dict(re.findall(r"the (\w+) ended with status (\d+)", make.errors))
    assert (statuses["sender"], statuses["receiver"], statuses["router"]) == ("137", "1", "1")
    assert "did not end" not in make.errors
    report = report_in(project.out)
    assert report["frames"] >= 30 and report["psnr_y_mean"] > 25 and "silent" in report["stopped"]


def test_a_sweep_that_loses_a_worker_gives_the_results_of_a_local_one(project, tmp_path):
    (project.data / "mine.toml").write_text(SCENARIO)
    vary, runs = ["scheme=plain,auto", "channel.loss=5%,20%"], project.out / "sweep/runs"
    how = {"SCENARIO": "mine.toml", "VARY": " ".join(vary), "SEEDS": 8, "WORKERS": 2}
    with project.making(PROFILE="cluster", **how) as make:
        until(lambda: any(runs.glob("*.json")), 180)
        first, second = project.containers("worker")
        docker("kill", first)
        assert len([*runs.glob("*.json")]) < 32
        assert docker("inspect", "--format={{len .Mounts}}", second).strip() == "0"
    assert make.returncode == 0, make.errors
    words = [word for each in vary for word in ("--vary", each)]
    command("sweep", project.data / "mine.toml", *words, "--seeds", 8, "--out", tmp_path / "local")
    local = (tmp_path / "local/results.csv").read_text()
    assert (project.out / "sweep/results.csv").read_text() == local and local.count("\n") == 33


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH")
def test_the_demo_profile_serves_its_page_on_loopback(project):
    from playwright.sync_api import expect, sync_playwright

    port = str(free_ports(1)[0])
    project.compose("up", "--detach", "demo", DEMO_PORT=port, SET="source.path=carphone")
    (demo,) = project.containers("demo")
    url = until(lambda: re.search(r"http://\S+", docker("logs", demo)), 120)[0]
    assert docker("port", demo).split()[-1] == f"127.0.0.1:{port}"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.goto(url)
        expect(page.locator("#score-1")).to_contain_text("dB", timeout=120_000)
        expect(page.locator("#frame")).not_to_have_text(page.inner_text("#frame"), timeout=60_000)


def test_a_bad_scenario_is_refused_at_once(project):
    with project.making(SET="channel.loss=lots") as make:
        pass
    assert (make.returncode != 0, "channel.loss" in make.errors) == (True, True)
    assert [*project.out.iterdir()] == []


def test_a_base_that_cannot_be_pulled_gives_way_to_one_with_nothing_of_this_host(
    built_on, monkeypatch
):
    monkeypatch.setenv("BASE", f"127.0.0.1:{free_ports(1)[0]}/python")
    assert image.build() == built_on
    told = docker("inspect", image.IMAGE) + docker("history", "--no-trunc", image.IMAGE)
    assert "://" not in told and str(ROOT) not in told
    look = "ls -d /etc/apt /etc/pip.conf /root/.config /wheels/* 2>/dev/null; true"
    words = "--rm", "--network=none", "--user=0", "--entrypoint=sh", image.IMAGE, "-c", look
    assert docker("run", *words) == ""


def test_a_change_to_the_source_leaves_the_dependencies_installed(built_on, tmp_path):
    """Builds the steps up to the source's, from a tree whose source differs."""
    for name in ("pyproject.toml", "containers/requirements.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "changed.py").write_text("")
    steps, source, _ = (ROOT / "Dockerfile").read_text().partition("COPY . /src\n")
    assert "--requirement" in steps
    (tmp_path / "Dockerfile").write_text(steps + source)
    other = docker("build", "--quiet", "--network=none", f"--build-arg=BASE={built_on}", tmp_path)
    layers = "--format={{range .RootFS.Layers}}{{.}} {{end}}"
    try:
        (*shared, last), ours = (
            docker("inspect", layers, n).split() for n in (other.strip(), image.IMAGE)
        )
    finally:
        docker("rmi", other.strip())
    assert shared == ours[: len(shared)] and last not in ours
