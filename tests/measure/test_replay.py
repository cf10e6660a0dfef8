"""What `measure` writes, and what the router makes of it."""

import re
import shlex

import numpy as np
import pytest

import sample_logs as sample
from framemend import scenarios
from framemend.common.picture import VideoFormat
from framemend.measure import results
from framemend.router.core import Router
from framemend.router.netem import parse as parse_netem
from framemend.sender.auto.one_way.belief import configured
from simulated_path import Wire, measured
from support import command, report_in


def delays_s(scenario, times_s, size=100, *, of_reply=False):
    """Of a packet at each time. Not a number for one that is lost."""
    router = forward = Router(scenario)
    if of_reply:
        forward.receive(0, bytes(size))
        router = Router(scenario, beside=forward)
    found = np.full(len(times_s), np.nan)

    def drain(until):
        while (now := router.deadline) <= until:
            for packet in router.poll(now):
                number = int.from_bytes(packet.datagram[1:5])
                found[number] = now - times_s[number]

    for number, time_s in enumerate(times_s):
        drain(time_s)
        router.receive(time_s, (b"\0" + number.to_bytes(4)).ljust(size - 28))
    drain(1e9)
    return found


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Of 10 s with a cut of both ways from 3.0 to 3.5, and 4 % scattered loss on the way there."""
    home = tmp_path_factory.mktemp("measured")
    wires = (
        Wire(kbps, 30_000, 10_000, loss=loss, is_cut=lambda time: 3.08 < time < 3.58)
        for kbps, loss in ((2000, 0.04), (500, 0))
    )
    results.write(home, measured(*wires, seconds=10), probed=True, stopped=None)
    return home


TIMES_S = np.arange(0, 10, 0.005)


def longest_outage(lost):
    """Its start and length."""
    edges = np.flatnonzero(np.diff(np.r_[0, lost, 0])).reshape(-1, 2)
    start, end = max(edges, key=np.ptp)
    return TIMES_S[start], (end - start) * 0.005


def test_the_replay_has_the_paths_delay_loss_and_outage(home):
    delays = delays_s(scenarios.load(home / "channel.toml"), TIMES_S)
    assert longest_outage(np.isnan(delays)) == pytest.approx((3, 0.5), abs=0.02)
    assert np.isnan(delays).mean() == pytest.approx(0.05 + 0.95 * 0.04, abs=0.015)
    assert np.nanmedian(delays) == pytest.approx(0.02, abs=0.002)


def test_the_replay_has_the_paths_rate_bucket_and_queue(home):
    times_s = np.arange(0, 2, 0.002)
    delays = delays_s(scenarios.load(home / "channel.toml"), times_s, size=1000) - 0.02
    assert np.isfinite(delays[times_s >= 1]).sum() * 1000 / 125 == pytest.approx(2000, rel=0.03)
    assert np.nanmax(delays) == pytest.approx(30_000 / 250_000, rel=0.1)
    assert np.nanmax(delays[:15]) < 0.003  # without the bucket, the last would wait 30 ms


def test_each_seed_starts_elsewhere_and_both_ways_stay_in_step(home):
    starts_s = []
    for seed in (1, 2, 3, 4):
        scenario = scenarios.load(home / "channel.toml", {"seed": seed})
        there = longest_outage(np.isnan(delays_s(scenario, TIMES_S)))
        back = longest_outage(np.isnan(delays_s(scenario, TIMES_S + 0.3, of_reply=True)))
        assert back[0] + 0.3 == pytest.approx(there[0], abs=0.04)
        starts_s.append(there[0])
    assert np.diff(sorted(starts_s)).min() > 1


def test_schemes_with_fec_are_told_the_loss(home):
    belief = configured(scenarios.load(home / "channel.toml"), VideoFormat(64, 64, 30))
    assert (belief.loss, belief.burst_ms) == pytest.approx((0.088, 500), rel=0.15)


@pytest.mark.parametrize("name", ["", "report.json"])
def test_the_folder_or_its_report_in_place_of_the_scenario_points_to_that(home, name):
    with pytest.raises(scenarios.BadInput, match=r"channel\.toml"):
        scenarios.load(home / name)


def test_a_loss_that_is_set_by_hand_goes_on_top(home):
    scenario = scenarios.load(home / "channel.toml", {"channel.loss": 0.5})
    assert np.isnan(delays_s(scenario, TIMES_S)).mean() == pytest.approx(0.544, abs=0.03)


def test_a_rate_that_is_set_by_hand_keeps_the_recordings_outage(home):
    scenario = scenarios.load(home / "channel.toml", {"channel.rate_kbps": 100})
    lost = np.isnan(delays_s(scenario, TIMES_S, size=50))
    assert longest_outage(lost) == pytest.approx((3, 0.5), abs=0.02)
    came = np.isfinite(delays_s(scenario, TIMES_S, size=1000))
    assert came[TIMES_S >= 6].sum() * 1000 / 125 / 4 == pytest.approx(100, rel=0.05)


def test_the_fit_and_the_netem_line_have_the_same_loss_over_a_long_run(home):
    report, times_s = report_in(home), np.arange(0, 600, 0.01)
    fitted = scenarios.load(home / "fitted.toml")
    for scenario in (fitted, scenarios.load(None, parse_netem(report["netem"]))):
        lost = np.isnan(delays_s(scenario, times_s))
        assert lost.mean() == pytest.approx(report["path"]["loss"], abs=0.02)
        assert scenario.channel.rate_kbps == pytest.approx(2000, rel=0.02)
        runs = np.ptp(np.flatnonzero(np.diff(np.r_[0, lost, 0])).reshape(-1, 2), axis=1)
        assert runs[runs > 4].mean() * 10 == pytest.approx(540, rel=0.3)


def test_jitter_that_reorders_is_replayed_so(tmp_path):
    recording = measured(Wire(jitter_s=0.02, reorders=True), seconds=5, kbps=500)
    report = results.write(tmp_path, recording, probed=True, stopped=None)
    assert "varies its delay by 1" in report["summary"] and "reorders" in report["summary"]
    delays = delays_s(scenarios.load(tmp_path / "channel.toml"), TIMES_S)
    assert np.mean(np.diff(delays + TIMES_S) < 0) > 0.1
    assert (delays.mean(), delays.std()) == pytest.approx((0.03, 0.02 / 12**0.5), abs=0.002)


@pytest.mark.parametrize("by_trace", [False, True])
def test_a_token_bucket_passes_a_burst_and_then_keeps_to_the_rate(tmp_path, by_trace):
    (tmp_path / "rate.csv").write_text("duration_s,rate_kbps\n1,800\n")
    link = {"channel.trace": tmp_path / "rate.csv"} if by_trace else {"channel.rate_kbps": 800}
    keys = {"channel.bucket_bytes": 3000, "channel.queue_bytes": 2000, "channel.priorities": False}
    delays = delays_s(scenarios.load(None, link | keys), np.repeat([0.0, 5.0], 8), size=1000)
    expected = [0, 0, 0, 0.01, 0.02, 0.03, np.nan, np.nan] * 2
    assert delays == pytest.approx(expected, nan_ok=True)


def test_a_log_is_a_trace_too(tmp_path):
    (tmp_path / "ping.txt").write_text(sample.linux_ping())
    scenario = scenarios.load(None, {"channel.trace": tmp_path / "ping.txt"})
    there, back = delays_s(scenario, TIMES_S), delays_s(scenario, TIMES_S, of_reply=True)
    assert longest_outage(np.isnan(there)) == pytest.approx((2, 0.8), abs=0.011)
    assert (np.nanmin(there), np.nanmax(there)) == pytest.approx((0.02, 0.024))
    assert back == pytest.approx(0.02)


def test_from_logs_to_a_comparison_as_the_terminal_says(tmp_path):
    logs = tmp_path / "ping 198.51.100.7.txt", tmp_path / "iperf.txt"
    logs[0].write_text(sample.linux_ping())
    upload = sample.flood([0.5, 0.6]).replace("Connecting to host", "Accepted connection from")
    logs[1].write_text(upload)
    done = command("measure", *logs, "--out", "my net", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (
        "550 kbit/s" in done.stdout and "loses 10 %" in done.stdout and "Not known" in done.stdout
    )
    out = tmp_path / "my net"
    assert not any(re.search(r"198\.51|far\.example", each.read_text()) for each in out.iterdir())
    page = (out / "report.html").read_text()
    assert page.count("<img") == 4

    _, *words = shlex.split(re.search("next: (.*)", done.stdout)[1], comments=True)
    short = ["--set", "source.path=carphone", "--set", "source.frames=10", "--offline"]
    assert command(*words, *short, "--schemes", "plain", cwd=tmp_path).returncode == 0

    (out / "report.html").unlink()
    assert command("report", out).returncode == 0
    assert (out / "report.html").read_text() == page


def test_earlier_results_and_a_users_own_channel_are_kept(tmp_path):
    (log := tmp_path / "irtt.json").write_text(sample.irtt())
    (mine := tmp_path / "channel.toml").write_text("# mine")
    refused = command("measure", log, "--out", tmp_path, "--overwrite")
    assert (refused.returncode, mine.read_text()) == (2, "# mine")
    mine.unlink()
    assert command("measure", log, "--out", tmp_path, "--overwrite").returncode == 0
    assert (tmp_path / "reply.csv").exists()
    log.write_text(sample.srt())
    assert command("measure", log, "--out", tmp_path, "--overwrite").returncode == 0
    assert log.exists() and not (tmp_path / "reply.csv").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "takes one of"),
        ("a.txt --to 9", "takes one of"),
        ("a.txt", "a.txt: cannot be read"),
        ("a.txt --seconds 5", "read whole"),
        ("a.txt --interval 0", "use 0.0001 to 3600"),
        ("--listen 0 --interval 1", "--interval goes with a log of ping"),
        ("--listen 0 --out here", "--out goes with --to"),
        ("--listen 0 --seconds 0", "use 2 to 3600"),
        ("--listen 0 --max-kbps nan", "use 50 to"),
        ("--listen 0 --wait 1", "--wait goes with --to"),
        ("--listen nowhere", "is not an address"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(tmp_path, words, cause):
    done = command("measure", *words.split(), cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and cause in done.stderr
    assert not [*tmp_path.iterdir()]
