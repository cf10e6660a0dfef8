"""Draw a link, write its log as a program would, read that, replay it, and get the link back."""

from dataclasses import replace
from random import Random

import drawn_links as drawn
import numpy as np
import pytest
from drawn_links import BLOCK, Link

from framemend import scenarios, traces
from framemend.measure import results
from framemend.router.core import Router
from framemend.traces import logs

SEEDS = range(9)
PER_S = 40


@pytest.fixture
def replay(tmp_path, monkeypatch):
    """Return a function from a log to the scenario that `measure` writes for it."""
    monkeypatch.setattr(results.page, "write", lambda *_: None)
    monkeypatch.setattr(results, "versions", dict)

    def replay(text=None, **how):
        if text:
            (tmp_path / "log").write_text(text, encoding="utf-8")
        results.write(tmp_path, logs.read(tmp_path / "log", **how), probed=False, stopped=None)
        return scenarios.load(tmp_path / "channel.toml")

    return replay


def assert_rate(scenario, link, blur_s):
    """The rate is the link's outside its outage, and nothing inside. `blur_s` is how closely the
    log can place the outage."""
    trace = traces.load(scenario.channel)
    times_s = np.arange(0, link.seconds, 0.5)
    kbps = np.diff([*map(trace.bytes_before, times_s)]) / 0.5 / 125
    start_s, length_s = link.outage
    into_s = times_s[:-1] - start_s
    is_clear = (into_s < -blur_s) | (into_s > length_s + blur_s) | (not length_s)
    assert kbps[is_clear].mean() == pytest.approx(link.kbps, rel=0.1)
    assert kbps[is_clear].min() > link.kbps / 2
    assert not kbps[(into_s > blur_s) & (into_s < length_s - blur_s)].any()
    assert kbps.mean() == pytest.approx(link.carried(link.seconds) / link.seconds / 125, rel=0.1)


def assert_loss(scenario, link, fates, blur_s=0.3, way="channel"):
    """The trace loses what the link did, with its outage in the right place."""
    trace = traces.load(getattr(scenario, way))
    times_s = np.arange(0, link.seconds, 0.01) + 0.005
    chances = np.array([*map(trace.loss, times_s)])
    assert trace.length_s == pytest.approx(link.seconds, abs=blur_s)
    assert chances.mean() == pytest.approx(1 - np.mean(fates), abs=0.015)
    wrong = (chances == 1) != np.array([*map(link.is_down, times_s)])
    assert wrong.sum() * 0.01 <= (blur_s if link.outage[1] else 0)


def assert_router(scenario, link, fates):
    """Packets that cross the router are lost as often, and take half of the round trip."""
    router, delays_s = Router(scenario), []
    count = PER_S * link.seconds
    for number in range(count + 10 * PER_S):
        while (now := router.deadline) <= number / PER_S:
            sent = (int.from_bytes(packet.datagram[1:5]) for packet in router.poll(now))
            delays_s += [now - each / PER_S for each in sent]
        if number < count:
            router.receive(number / PER_S, b"\0" + number.to_bytes(4))
    assert len(delays_s) / count == pytest.approx(np.mean(fates), abs=0.04)
    assert np.median(delays_s) == pytest.approx(link.round_trip_ms / 2000, abs=0.001)


@pytest.mark.parametrize("seed", range(24))
def test_iperf3_over_tcp(replay, seed):
    random, link = Random(seed), Link.drawn(seed, seconds=40)
    block_s = BLOCK / (125 * link.kbps)
    if link.outage[1] < 3 * block_s + 2:  # too short to tell from a wait for the next block
        link = replace(link, outage=(0, 0))
    reverse = random.random() < 0.5
    test = drawn.tcp(link, reads=random.choice([1448, BLOCK]), reverse=reverse)
    write = random.choice([test.text, test.json, test.stream])
    log = write(at_server=not reverse and random.random() < 0.5)
    assert_rate(replay(log), link, blur_s=1 + block_s)


@pytest.mark.parametrize("seed", SEEDS)
def test_iperf3_with_a_flood(replay, seed):
    random = Random(seed)
    link = replace(Link.drawn(seed), kbps=random.uniform(300, 2000), loss=0)
    per_s = round(random.choice([1.15, 1.4, 3]) * link.kbps * 125 / drawn.DATAGRAM)
    test = drawn.udp(link, per_s, reverse=seed % 2 == 1)
    scenario = replay(random.choice([test.text, test.json])(at_server=not test.reverse))
    assert_rate(scenario, link, blur_s=0.8)
    assert not scenario.channel.loss


@pytest.mark.parametrize("seed", SEEDS)
def test_iperf3_below_the_rate(replay, seed):
    link = replace(Link.drawn(seed), kbps=20_000)
    test = drawn.udp(link, 100, reverse=seed % 2 == 1)
    scenario = replay(Random(seed).choice([test.text, test.json])(at_server=not test.reverse))
    assert_loss(scenario, link, link.fates(100))
    assert not traces.load(scenario.channel).has_rate


@pytest.mark.parametrize("seed", range(14))
def test_ping(replay, seed):
    random, link = Random(seed), Link.drawn(seed)
    dialect, stamp = [*drawn.PINGS][seed % 7], [*drawn.STAMPS][seed % 4]
    interval_s = random.choice([0.02, 0.05, 0.1])
    is_untimed = stamp == "none" and dialect in ("macOS", "BusyBox")
    log = drawn.ping(link, interval_s, dialect, stamp)
    scenario = replay(log, interval_s=interval_s if is_untimed else None)
    assert_loss(scenario, link, link.fates(1 / interval_s))
    assert_router(scenario, link, link.fates(1 / interval_s))


@pytest.mark.parametrize("seed", SEEDS)
def test_irtt(replay, seed):
    link = Link.drawn(seed)
    is_back = seed % 2 == 1 and seed % 3 != 2  # no answer tells the way of an outage at the end
    scenario = replay(drawn.irtt(link, is_back=is_back))
    assert_loss(scenario, link, link.fates(50), way="reply" if is_back else "channel")
    assert_router(scenario, link, [True] if is_back else link.fates(50))


@pytest.mark.parametrize("seed", SEEDS)
def test_srt(replay, seed):
    random, link = Random(seed), Link.drawn(seed)
    scenario = replay(drawn.srt(link, overtaken=random.choice([0, 30]), fec=random.choice([0, 50])))
    assert_loss(scenario, link, link.fates(200), blur_s=0.4)
    assert_router(scenario, link, link.fates(200))


@pytest.mark.parametrize("seed", [0, 1, 3, 4])  # a capture ends with its last packet
def test_a_capture(replay, tmp_path, seed):
    link = Link.drawn(seed, seconds=20)
    drawn.capture(link, tmp_path / "log")
    assert_loss(replay(), link, link.fates(100))


@pytest.mark.parametrize("seed", [0, 1, 3, 4])  # a trace ends with its last chance to send
def test_a_mahimahi_trace(replay, seed):
    link = Link.drawn(seed, seconds=20)
    assert_rate(replay(drawn.mahimahi(link)), link, blur_s=0.6)
