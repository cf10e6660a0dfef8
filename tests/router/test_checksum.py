"""Corrupt packets that UDP's checksum would drop."""

import math

import pytest

from framemend.cli.arguments import scenario_from
from framemend.common.patterns import pattern_text
from framemend.router.core import Router

SENT = [number.to_bytes(4) * 25 for number in range(2000)]


def carried(netem, *sets):
    router = Router(scenario_from(None, list(sets), netem), record=True)
    for datagram in SENT:
        router.receive(0, datagram)
    return router, [packet.datagram for packet in router.poll(1e6)]


@pytest.mark.parametrize("loss", [0, 10])
def test_netem_loses_the_packets_that_corrupt_alone_alters(loss):
    router, out = carried(f"loss {loss}% corrupt 15%")
    _, unchecked = carried(None, f"channel.loss={loss}%", "channel.corrupt=15%")
    assert out == sorted(set(unchecked) & set(SENT))
    assert router.counts.drops("loss") == len(SENT) - len(out)
    assert router.counts.measured_loss == pytest.approx(1 - 0.85 * (1 - loss / 100), abs=0.025)


def test_a_recording_replays_them(tmp_path):
    router, out = carried("corrupt 15%")
    (tmp_path / "losses").write_text(pattern_text([router.recording()]))
    assert carried(None, f"channel.pattern={tmp_path / 'losses'}")[1] == out != SENT


def test_they_take_their_time_on_the_link():
    router = Router(scenario_from(None, None, "corrupt 100% rate 8kbit"))
    for _ in range(10):
        router.receive(0, bytes(972))
    assert router.poll(4.5) == []
    assert router.counts.drops("loss") < 6
    assert router.deadline < math.inf
