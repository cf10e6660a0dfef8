"""docker-compose.yml without Docker: each service's own command, from the built wheel, in a network
namespace of its own."""

import os
import shutil
import subprocess
import sys
import time

import pytest
import yaml

from framemend import scenarios
from framemend.sender.source.samples import locate
from support import ROOT, report_in

SCENARIO = """scheme = "auto"
source = { path = "my clip.mp4", frames = 45 }
channel = { loss = "15%", burst = 3 }
sender = { feedback = false } # only then are live and offline the same to the bit
receiver = { delay_ms = 4000 }
"""
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose"),
]


def services(**variables):
    words = ["docker-compose", "--file", ROOT / "docker-compose.yml", "--profile", "demo", "config"]
    done = subprocess.run(words, env=os.environ | variables, check=True, capture_output=True)
    return yaml.safe_load(done.stdout)["services"]


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """For sender, router and receiver: a namespace, and its address on a bridge."""
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("needs root and iproute2")
    switch = f"framemend-{os.getpid()}"
    found = {
        name: (f"{switch}-{name}", f"10.77.0.{n}")
        for n, name in enumerate(["sender", "router", "receiver"], 1)
    }
    try:
        try:
            ip("netns", "add", switch)
        except subprocess.CalledProcessError:
            pytest.skip("this host allows no network namespaces")
        ip("-n", switch, "link", "add", "name", "bridge0", "up", "type", "bridge")
        for name, (space, address) in found.items():
            ip("netns", "add", space)
            ip(
                "-n",
                space,
                "link",
                "add",
                "eth0",
                "type",
                "veth",
                "peer",
                "name",
                name,
                "netns",
                switch,
            )
            ip("-n", switch, "link", "set", name, "master", "bridge0", "up")
            ip("-n", space, "address", "add", f"{address}/24", "dev", "eth0")
            ip("-n", space, "link", "set", "eth0", "up")
        yield found
    finally:
        for space in [switch, *(space for space, _ in found.values())]:
            subprocess.run(["ip", "netns", "delete", space], capture_output=True)


def test_the_file_is_valid_runs_without_root_and_keeps_the_demo_on_loopback():
    found = services()
    assert {service["user"] for service in found.values()} == {"1000:1000"}
    assert [name for name, service in found.items() if "ports" in service] == ["demo"]
    assert "127.0.0.1" in str(found["demo"]["ports"])
    assert set(found["score"]["depends_on"]) == {"sender", "router", "receiver"}


def test_the_services_find_each_other_by_name_and_leave_a_scored_report(tmp_path, hosts, wheel):
    data, out, site = (tmp_path / name for name in ("data", "out", "site"))
    data.mkdir(), out.mkdir()
    shutil.copy(locate("carphone"), data / "my clip.mp4")
    (data / "mine.toml").write_text(SCENARIO)
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, wheel],
        check=True,
    )
    found = services(SCENARIO="mine.toml")
    names, lookup = tmp_path / "hosts", tmp_path / "nsswitch.conf"
    lookup.write_text("hosts: files\n")

    def launch(name, space):
        names.with_suffix(f".{name}").touch()
        mounts = 'mount --bind "$1" /etc/hosts && mount --bind "$2" /etc/nsswitch.conf'
        mounts += ' && shift 2 && exec "$@"'
        words = [
            f"{out}{word[4:]}" if word.startswith("/out") else word
            for word in found[name]["command"]
        ]
        inside = [
            "sh",
            "-c",
            mounts,
            "sh",
            names.with_suffix(f".{name}"),
            lookup,
            site / "bin/framemend",
        ]
        environment = os.environ | found[name]["environment"] | {"PYTHONPATH": str(site)}
        return subprocess.Popen(
            ["ip", "netns", "exec", space, *inside, *words], cwd=data, env=environment
        )

    processes = []
    try:
        for name, (space, address) in hosts.items():  # the worst order: each waits for the next
            processes.append(launch(name, space))
            for other in hosts:
                with names.with_suffix(f".{other}").open("a") as file:
                    file.write(f"{address} {name}\n")
            time.sleep(2)
        assert [process.wait(180) for process in processes] == [0, 0, 0]
        processes.append(launch("score", hosts["receiver"][0]))
        assert processes[-1].wait(120) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()

    report, expected = (
        report_in(out),
        scenarios.run(scenarios.load(data / "mine.toml"), offline=True).report,
    )
    assert report["psnr_y_mean"] == expected["psnr_y_mean"]
    assert report["packets"]["dropped_loss"] == expected["packets"]["dropped_loss"] > 0
    assert (out / "report.html").exists()
    assert any(site.rglob("*.nbi"))  # compiled code beside the wheel's files: they were what ran
