"""Silence in a measurement is the path's outage, unless an end was paused or has gone."""

import math

import pytest

from framemend.measure import analysis, figures
from simulated_path import Host, Wire, converse


def measure(there, back, **how):
    """The near end, and the recording with the figures of each way."""
    near, _ = converse(there, back, **{"seconds": 12, "kbps": 2000} | how)
    recording = analysis.recording(*near.packets(), near.terms)
    return (
        near,
        recording,
        [figures.of(recording, way) for way in (recording.there, recording.back)],
    )


def cut(start, end=math.inf, kbps=1000):
    return Wire(kbps, is_cut=lambda time: start <= time < end)


def outages(way):
    return [edge for outage in way.losses.outages for edge in outage]


def hosts(end, **how):
    return (Host(**how), Host()) if end == "near" else (Host(), Host(**how))


@pytest.mark.parametrize("at", [3.3, 6, 11.2])
def test_a_path_that_dies_is_down_to_the_end(at):
    near, recording, ways = measure(cut(at), cut(at))
    assert recording.length_s == pytest.approx(12, abs=0.15)
    for way in (recording.there, recording.back):  # the recording begins after the handshake
        assert outages(way) == pytest.approx(
            [at - 0.1, 11.9], abs=0.5 if way is recording.there else 0.1
        )
    assert [way["loss"] for way in ways] == pytest.approx([1 - at / 12] * 2, abs=0.05)
    assert "killed or the path was down" in near.cut_short


def test_a_way_there_that_dies_alone_is_down_alone():
    near, recording, (_, back) = measure(cut(6), Wire(1000))
    assert outages(recording.there) == pytest.approx([5.9, 11.9], abs=0.1)
    assert (back["loss"], near.cut_short) == (0, None)


@pytest.mark.parametrize("dead", ["there", "back", "both"])
@pytest.mark.parametrize(("start", "end", "seconds"), [(4, 26, 30), (4, 94, 98), (8, 13, 12)])
def test_a_long_outage_is_measured_whole(start, end, seconds, dead):
    wires = [
        cut(start, end, 200) if dead in (way, "both") else Wire(200) for way in ("there", "back")
    ]
    near, recording, _ = measure(*wires, seconds=seconds, kbps=300)
    assert (near.cut_short, near.has_whole_log) == (None, True)
    for name, way in (("there", recording.there), ("back", recording.back)):
        expected = [start - 0.1, min(end, seconds) - 0.1] if dead in (name, "both") else []
        assert outages(way) == pytest.approx(expected, abs=0.15)


def test_an_outage_right_after_the_handshake_counts():
    _, recording, _ = measure(cut(0.06, 2), cut(0.07, 2), seconds=6)
    for way in (recording.there, recording.back):
        assert outages(way) == pytest.approx([0, 1.9], abs=0.06)


def test_an_interruption_during_an_outage_keeps_the_outage():
    near, recording, _ = measure(cut(3), cut(3), seconds=60, stop_at=8)
    assert near.cut_short == "interrupted"
    assert outages(recording.back) == pytest.approx([2.9, 7.8], abs=0.1)


@pytest.mark.parametrize("end", ["near", "far"])
@pytest.mark.parametrize("buffer", [math.inf, 20, 0])
@pytest.mark.parametrize(
    "paused", [[(3, 4.5)], [(1.1, 1.4), (2.9, 3.2), (4.4, 5.1)], [(7, 9.5)]], ids=str
)
def test_a_pause_of_either_end_is_not_the_paths(end, buffer, paused):
    ends = hosts(end, paused=paused, buffer=buffer)
    near, _, ways = measure(Wire(1000), Wire(500), seconds=8, hosts=ends)
    assert near.cut_short is None
    for way, kbps in zip(ways, (1000, 500), strict=True):
        assert (way["stalls"], way["loss"]) == (0, 0)
        assert way["extra_delay_ms_max"] < 30
        assert way["rate_kbps"] == pytest.approx(kbps, rel=0.05)


@pytest.mark.parametrize("end", ["near", "far"])
def test_the_paths_own_stall_and_outage_still_show_beside_pauses(end):
    def held_until(time):
        return 2.5 if 2 < time < 2.5 else time

    wires = (Wire(held_until=held_until, is_cut=lambda time: 6 < time < 9) for _ in range(2))
    _, _, ways = measure(*wires, kbps=500, hosts=hosts(end, paused=[(3.5, 5), (7, 8)]))
    for way in ways:
        assert (way["stalls"], way["outages"]) == (1, 1)
        assert (way["extra_delay_ms_max"], way["burst_ms"]) == pytest.approx((500, 3000), rel=0.06)


@pytest.mark.parametrize("at", [5, 10.5])
def test_a_far_end_that_is_killed_is_named_and_is_no_outage(at):
    near, recording, ways = measure(Wire(1000), Wire(1000), hosts=hosts("far", killed_at=at))
    assert "far end was killed" in near.cut_short
    assert at - 2 < recording.length_s < at
    assert [way["loss"] for way in ways] == [0, 0]


def test_one_that_is_killed_behind_a_silent_firewall_is_named_as_a_cause():
    near, _, _ = measure(Wire(1000), Wire(1000), hosts=hosts("far", killed_at=5, refuses=False))
    assert "killed or the path was down" in near.cut_short


def test_an_end_that_hears_nothing_sends_little_and_the_far_one_ends():
    wires = cut(2), cut(2)
    _, far = converse(*wires, seconds=40, kbps=2000)
    assert far.is_over and not far.session.was_fetched
    for wire in wires:
        assert sum(size for time, size in wire.sent if 25 < time < 35) / 125 / 10 < 12
