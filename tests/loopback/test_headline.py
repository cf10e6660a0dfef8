"""`auto` as the headline runs it: listening, at 150 ms, under outages, on three real processes."""

import pytest

from framemend import scenarios

KEYS = {"scheme": "auto", "source.path": "carphone", "source.seconds": 8, "sender.wire_kbps": 400}


@pytest.mark.real_clock
def test_live_auto_under_outages_gives_what_it_gives_offline():
    scenario = scenarios.load("outages", KEYS)
    assert (scenario.receiver.delay_ms, scenario.sender.feedback) == (150, True)
    live = scenarios.run(scenario).report
    offline = scenarios.run(scenario, offline=True).report
    deaf = scenarios.run(scenarios.load("outages", KEYS | {"sender.feedback": False}), offline=True)

    assert (live["frames"], live["stopped"]) == (offline["frames"], None)
    assert live["psnr_y_mean"] == pytest.approx(offline["psnr_y_mean"], abs=0.5)
    assert live["wire_bytes"] == pytest.approx(offline["wire_bytes"], rel=0.03)
    repairs = [each["packets"]["repaired_by_retransmission"] for each in (live, offline)]
    assert repairs[0] == pytest.approx(repairs[1], rel=0.5)
    # The margin above could not pass a run in which nothing came back.
    assert offline["psnr_y_mean"] - deaf.report["psnr_y_mean"] > 2
