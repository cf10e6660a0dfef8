"""Which links honour `priority_byte`, and which have one queue for all."""

import json

import pytest

from framemend import scenarios
from framemend.cli.arguments import scenario_from
from framemend.common.scenario_files.formats import FORMAT, as_stored
from framemend.common.settings.layers import channel_timeline
from framemend.common.wire import rtp
from framemend.router.core import Router
from framemend.runs import rivals
from framemend.runs.jobs import entries
from framemend.studies.advice.goal import Goal
from framemend.studies.advice.question import ask
from framemend.studies.sweep.plan import plan
from support import small

LINE = "delay 20ms rate 280kbit limit 3"
NARROW = ["channel.rate_kbps=280", "channel.queue_packets=3"]
TRACED = ["channel.trace=rate.csv", "channel.queue_packets=3"]


@pytest.fixture(autouse=True)
def beside_a_trace(tmp_path, monkeypatch):
    (tmp_path / "rate.csv").write_text("duration_s,rate_kbps\n1,280\n")
    monkeypatch.chdir(tmp_path)


def spares_key_frames(scenario):
    router = Router(scenario)
    for number in range(100):
        packet = rtp.Packet(1, number, 1, False, rtp.Extension(1, 9, 0, 0, 1), bytes(1000))
        router.receive(0, packet.pack())
    return not router.counts.drops("queue")


@pytest.mark.parametrize(
    ("name", "sets", "line", "expected"),
    [
        ("wired", [], None, True),
        (None, NARROW, None, True),
        (None, [], LINE, False),
        ("wireless", ["channel.queue_ms=50"], LINE, False),
        (None, ["channel.priorities=true"], LINE, True),
        (None, ["channel.classify=dscp"], LINE, True),
        ("wired", [], LINE, True),
        (None, TRACED, None, False),
        (None, [*TRACED, "channel.priorities=true"], None, True),
        (None, [*NARROW, 'channel.timeline=[{at_s = 1, trace = "rate.csv"}]'], None, False),
        (None, [*TRACED, "channel.timeline=[{at_s = 1, rate_kbps = 280}]"], None, False),
        (None, [*NARROW, "scheme=srt"], None, False),
    ],
)
def test_a_real_link_has_one_queue_unless_asked_and_its_report_repeats(
    name, sets, line, expected, tmp_path
):
    scenario = scenario_from(name, sets, line)
    report = tmp_path / "report.json"
    report.write_text(json.dumps({"format": FORMAT, "scenario": as_stored(scenario)}))
    for each in (scenario, scenarios.load(report)):
        assert spares_key_frames(each) == expected
        assert all(later.priorities == expected for _, later in channel_timeline(each, "channel"))
    assert not spares_key_frames(scenario_from(str(report), None, LINE))


@pytest.mark.parametrize(
    ("schemes", "stated", "expected"),
    [
        (["plain", "nack"], None, True),
        (["plain", "srt"], None, False),
        (["srt", "plain"], True, True),
    ],
)
def test_all_that_meets_another_program_has_one_queue(schemes, stated, expected, monkeypatch):
    monkeypatch.setattr(rivals, "missing", lambda scenario: None)
    link = {"channel__rate_kbps": 280, "channel__queue_packets": 3, "channel__priorities": stated}
    scenario = small(sender__wire_kbps=300, source__frames=4, **link)
    compared = [entry.scenario for entry in entries.plan(scenario, schemes, live=True).values()]
    swept = [scenarios.load(None, run.values) for run in plan(scenario, {"scheme": schemes}, 1, "")]
    advised = ask(scenario, schemes, "delay", Goal(()), 3).schemes.values()
    assert [spares_key_frames(each) for each in (*compared, *swept, *advised)] == [expected] * 6


def test_a_sweep_over_traces_has_one_queue_in_every_run():
    scenario = small(channel__rate_kbps=280, channel__queue_packets=3)
    runs = plan(scenario, {"channel.trace": ["", "rate.csv"]}, 1, "")
    assert [spares_key_frames(scenarios.load(None, run.values)) for run in runs] == [False, False]
