"""A measurement across a simulated path finds what that path was set to."""

import math

import numpy as np
import pytest

from framemend.common.errors import FramemendError
from framemend.measure import analysis, figures
from simulated_path import Wire, converse, measured


def both_ways(*wires, **how):
    recording = measured(*wires, **how)
    return [figures.of(recording, way) for way in (recording.there, recording.back)]


def every_two_seconds(time):
    return time % 2 > 1.8


@pytest.mark.parametrize(
    "link",
    [
        {"kbps": 2000},
        {"kbps": 64, "queue_bytes": 30_000},
        {"kbps": 200, "queue_bytes": 5000},
        {"kbps": 2000, "queue_bytes": 4000},
        {"kbps": 1000, "queue_bytes": 2e6},
        {"kbps": 3000, "bucket_bytes": 100_000},
        {"kbps": 2000, "queue_bytes": 0, "bucket_bytes": 20_000},
        {"kbps": 2000, "jitter_s": 0.02},
        {"kbps": 1000, "jitter_s": 0.02, "reorders": True},
    ],
    ids=str,
)
def test_a_clean_link_has_its_rate_and_no_loss_or_stall(link):
    for way in both_ways(Wire(**link), Wire(**link), seconds=12):
        assert way["rate_kbps"] == pytest.approx(link["kbps"], rel=0.06)
        assert (way["loss"], way["stalls"], way["rate_at_least"]) == (0, 0, False)
        assert way["extra_delay_ms_p95"] < 8 + 1000 * link.get("jitter_s", 0)
        assert (way["reordered"] > 0.1) == link.get("reorders", False)


def test_the_queue_and_the_bucket_are_found():
    there, back = both_ways(Wire(2000, 30_000, 16_000), Wire(500, queue_bytes=1e6))
    assert there["queue_bytes"] == pytest.approx(30_000, rel=0.1)
    assert there["bucket_bytes"] == pytest.approx(16_000, rel=0.1)
    assert (there["queue_at_least"], back["queue_at_least"], back["bucket_bytes"]) == (
        False,
        True,
        0,
    )
    assert back["queue_ms"] > 1000


def test_a_link_beyond_the_limit_is_at_least_that():
    there, back = both_ways(Wire(), Wire(1000), seconds=8, kbps=3000)
    assert there["rate_at_least"] and 2800 < there["rate_kbps"] <= 3000
    assert not back["rate_at_least"]


@pytest.mark.parametrize("loses_first", [True, False])
@pytest.mark.parametrize("loss", [0.03, 0.25])
def test_scattered_loss_is_no_outage_and_does_not_lower_the_rate(loss, loses_first):
    recording = measured(Wire(2000, loss=loss, loses_first=loses_first))
    there, back = (figures.of(recording, way) for way in (recording.there, recording.back))
    assert there["loss"] == pytest.approx(loss, abs=0.015)
    assert (there["outages"], back["loss"]) == (0, 0)
    assert there["rate_kbps"] == pytest.approx(2000, rel=0.05)
    assert recording.there.rate.loses_first == loses_first


@pytest.mark.parametrize("loses_first", [True, False])
def test_every_outage_is_seen_even_during_a_train(loses_first):
    wires = (Wire(1000, is_cut=every_two_seconds, loses_first=loses_first) for _ in range(2))
    for way in both_ways(*wires, seconds=21):
        assert way["outages"] == 10
        assert way["burst_ms"] == pytest.approx(200, rel=0.08)
        assert way["loss"] == pytest.approx(2 / 21, abs=0.008)
        assert (way["scattered_loss"], way["stalls"]) == (0, 0)


def test_both_ways_of_one_cut_fall_at_the_same_time_of_the_recording():
    recording = measured(Wire(is_cut=every_two_seconds), Wire(is_cut=every_two_seconds), seconds=7)
    assert np.allclose(recording.there.losses.outages, recording.back.losses.outages, atol=0.015)


def test_a_stall_delivers_late_and_loses_nothing():
    def held_until(time):
        return math.ceil(time / 3) * 3 if time % 3 > 2.6 else time

    there, back = both_ways(Wire(2000, held_until=held_until), Wire(), seconds=16)
    assert (there["stalls"], there["loss"], back["stalls"]) == (5, 0, 0)
    assert there["extra_delay_ms_max"] == pytest.approx(400, abs=20)


@pytest.mark.parametrize("seed", range(4))
def test_the_rate_follows_steps(seed):
    def kbps(time):
        return 3000 if time < 7 else 600 if time < 14 else 2000

    series = measured(Wire(kbps), Wire(200), seconds=21, seed=seed).there.rate.series
    for start in (0, 7, 14):
        times = np.linspace(start + 1, start + 6, 10)
        assert series.at(times) / 125 == pytest.approx(kbps(start), rel=0.03)


@pytest.mark.parametrize("drift", [-5e-4, 5e-4])
def test_clocks_that_drift_add_no_delay(drift):
    there, back = both_ways(
        Wire(delay_s=0.01), Wire(delay_s=0.07), seconds=30, kbps=500, drift=drift
    )
    assert there["round_trip_ms"] == pytest.approx(80, abs=1)
    assert max(there["extra_delay_ms_max"], back["extra_delay_ms_max"]) < 2  # it drifts by 15


@pytest.mark.parametrize("kbps", [50, 300, 8000])
def test_neither_end_sends_more_than_was_announced(kbps):
    wires = Wire(), Wire()
    near, _ = converse(*wires, seconds=6, kbps=kbps)
    for wire in wires:
        times, sizes = np.array(wire.sent[2:-3]).T  # without the handshake and the last words
        totals = np.cumsum(np.r_[0, sizes])
        in_a_second = totals[np.searchsorted(times, times + 1)] - totals[:-1]
        assert 0.4 * kbps < in_a_second.max() / 125 <= kbps
        assert sum(size for _, size in wire.sent) <= near.terms.most_bytes


def test_an_interrupted_measurement_keeps_all_that_it_has():
    near, far = converse(Wire(1000, loss=0.2), Wire(100, loss=0.2), seconds=60, stop_at=6)
    assert (near.cut_short, near.has_whole_log, far.is_over) == ("interrupted", True, True)
    assert analysis.recording(*near.packets(), near.terms).length_s == pytest.approx(6, abs=1.2)


def test_one_that_is_stopped_at_once_is_refused():
    near, _ = converse(Wire(), Wire(), stop_at=0.1)
    with pytest.raises(FramemendError, match="too few probes"):
        analysis.recording(*near.packets(), near.terms)
