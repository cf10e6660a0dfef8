"""Several links through the commands that Compose runs, a process each."""

import pytest

from support import address_in, command, recording_route, report_in, sets

KEYS = {"source.path": "carphone", "source.seconds": 2, "sender.wire_kbps": 300}


def test_the_score_of_a_bonded_stream_has_the_routers_links(start, tmp_path):
    scenario = "bonded", *sets(KEYS | {"sender.preset": "ultrafast", "links.sat.loss": "100%"})
    received, counts = tmp_path / "received", tmp_path / "router.json"
    receiver = start("receive", *scenario, "--listen", 0, "--lossless", "--out", received)
    to = "{}:{}".format(*address_in(receiver.stdout.readline()))
    router, address = recording_route(start, to, *scenario, "--once", "--counts", counts)
    sender = start("send", *scenario, "--to", address, "--needs-answer")
    assert [each.wait(60) for each in (sender, router, receiver)] == [0, 0, 0]

    assert command("score", received, "--scenario", *scenario, "--out", tmp_path).returncode == 0
    report = report_in(tmp_path)
    assert list(report["links"]) == ["lte1", "lte2", "sat"]
    assert report["links"]["sat"]["down_s"] == pytest.approx(2, abs=0.2)
    sent = sum(link["wire_bytes"] for link in report["links"].values())
    assert sent == pytest.approx(report["wire_bytes"], rel=0.15)
    assert "auto, link by link" in (tmp_path / "report.html").read_text()
