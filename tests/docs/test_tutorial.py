"""The tutorial's commands run as they stand, print what it quotes, and bear out what it says."""

import re

import pytest

import make_tutorial
from framemend.runs.rivals.trial_router import free_port
from framemend.studies.advice import fields as advice_fields
from support import report_in

STEPS = make_tutorial.steps(make_tutorial.PAGE.read_text())
pytestmark = pytest.mark.timeout(900)


def follow(steps, folder):
    ports = {"5004": str(free_port()), "5006": str(free_port())}
    for step in steps:
        commands = re.sub("|".join(ports), lambda port: ports[port[0]], step.commands)
        printed = make_tutorial.run(commands, folder)
        for quoted in step.quoted:
            line = make_tutorial.counterpart(quoted, printed)
            if "--offline" in commands:  # another x264 moves the figures a little
                figures = make_tutorial.numbers(quoted)
                count = 2 if figures[:1] in ([4], [12]) else 1  # the seeds precede the score
                score = pytest.approx(figures[:count], abs=0.5)
                assert make_tutorial.numbers(line)[:count] == score, "run make docs"


def test_a_quoted_line_may_differ_in_numbers_and_the_hosts_jitter_but_in_nothing_else():
    quoted = "netem:  delay 40.8ms loss 2.68% rate 1999kbit"
    on_a_busy_host = "netem:  delay 40.9ms 0.5ms distribution normal loss 2.76% rate 1998kbit"
    found = make_tutorial.counterpart(quoted, ["report: mine", on_a_busy_host])
    assert found == "netem:  delay 40.9ms loss 2.76% rate 1998kbit"
    with pytest.raises(LookupError):
        make_tutorial.counterpart(quoted, ["netem:  delay 40.9ms 0.5ms distribution normal"])


@pytest.mark.slow
def test_the_six_steps_on_made_up_links(tmp_path):
    follow(STEPS[:6], tmp_path)
    two, near, far = (report_in(tmp_path / name)["runs"] for name in ("two", "near", "far"))
    assert two["plain"]["psnr_y_mean"] > two["mdc-amhc"]["psnr_y_mean"]
    assert two["plain"]["psnr_y_p5"] < two["mdc-amhc"]["psnr_y_p5"]
    assert two["mdc-amhc"]["psnr_y_mean"] > two["mdc-ecdh"]["psnr_y_mean"]
    for runs in (near, far):
        lead = runs["auto"]["seeds"]["leads"]["plain"]
        assert lead["mean"] > lead["margin"]
    assert near["nack"]["seeds"]["mean"] > near["plain"]["seeds"]["mean"]
    assert far["nack"]["seeds"]["mean"] < far["plain"]["seeds"]["mean"]
    links = report_in(tmp_path / "both")["each_link"]
    assert all(each["frozen_s"] > links["together"]["frozen_s"] for each in links["alone"].values())
    plain, _, own = report_in(tmp_path / "own")["runs"].values()
    assert own["wire_bytes"] == plain["wire_bytes"] and own["psnr_y_mean"] != plain["psnr_y_mean"]


@pytest.mark.slow
@pytest.mark.real_clock
def test_measuring_a_link_and_getting_advice(tmp_path):
    follow(STEPS[6:], tmp_path)
    path = report_in(tmp_path / "mine")["path"]
    assert path["round_trip_ms_p50"] - path["round_trip_ms"] < 8  # no more than a host's jitter
    assert path["loss"] == pytest.approx(0.03, abs=0.015)
    assert path["round_trip_ms"] == pytest.approx(80, abs=8)
    assert path["rate_kbps"] == pytest.approx(2000, rel=0.15)
    report = report_in(tmp_path / "advice")
    assert set(report) == set(advice_fields.REPORT)
    assert set(report["advice"]["auto"]) == set(advice_fields.SCHEME)
    advised_ms = report["advice"]["auto"]["delay_ms"]
    assert report_in(tmp_path / "live")["scenario"]["receiver"]["delay_ms"] == advised_ms
