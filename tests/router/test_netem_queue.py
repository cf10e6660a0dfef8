"""`--netem` against a transcription of Linux's `netem_enqueue`, and the line of `measure`."""

import math
from random import Random

import numpy as np
import pytest

from framemend import scenarios
from framemend.cli.arguments import scenario_from
from framemend.common.wire import rtp
from framemend.measure import fit, results
from framemend.router.core import Router
from framemend.router.impairment import Impairment
from framemend.traces.recording.model import (
    Delay,
    Losses,
    Queue,
    Rate,
    Recording,
    RoundTrip,
    Series,
    Way,
)


def carry(router, offers, priority=3):
    """When each packet leaves, by number. `offers` has the time and wire bytes of each."""
    left = {}

    def drain(until):
        while (now := router.deadline) <= until and now < math.inf:
            left.update((int.from_bytes(each.datagram[-4:]), now) for each in router.poll(now))

    for number, (now, size) in enumerate(offers):
        drain(now)
        header = rtp.Packet(1, number, 1, False, rtp.Extension(priority, 9, 0, 0, 1), b"").pack()
        router.receive(now, header.ljust(size - 32, b"\0") + number.to_bytes(4))
    drain(math.inf)
    return left


def kernel(offers, delays, bytes_per_s, limit):
    """`delays` has a draw for each packet that finds room, and None for one that is reordered."""
    left, draws = {}, iter(delays)
    for number, (now, size) in enumerate(offers):
        queue = [time for time in left.values() if time > now]
        if len(queue) >= limit:
            continue
        if (delay := next(draws)) is None:
            left[number] = now
            continue
        if bytes_per_s:
            if queue:
                delay, now = max(delay - (max(queue) - now), 0), max(queue)
            delay += size / bytes_per_s
        left[number] = now + delay
    return left


@pytest.mark.parametrize("seed", range(24))
def test_every_packet_leaves_when_the_kernel_would_send_it(seed, monkeypatch):
    random = Random(seed)
    kbps, limit = random.choice([0, 280, 2000]), random.choice([1, 3, 20, 1000])
    line = f"delay 40ms {random.choice([0, 5, 30])}ms rate {kbps}kbit limit {limit}"
    line += random.choice(["", "", " reorder 20%"])
    times = np.cumsum([random.expovariate(random.choice([80, 2000])) for _ in range(300)])
    offers = [(time, random.randrange(100, 1300)) for time in times.tolist()]
    drawn, draw = [], Impairment.delay_s
    monkeypatch.setattr(Impairment, "delay_s", lambda self: drawn.append(draw(self)) or drawn[-1])

    router = Router(scenario_from(None, None, line))
    left = carry(router, offers, priority=random.choice([1, 3]))
    assert left == pytest.approx(kernel(offers, drawn or [0.04] * 300, kbps * 125, limit))
    assert router.counts.drops("queue") == len(offers) - len(left)


@pytest.mark.parametrize(
    ("line", "sets", "reorders"),
    [
        ("delay 40ms 5ms rate 2mbit", [], False),
        ("delay 40ms 5ms", ["channel.rate_kbps=2000"], False),
        ("delay 40ms 5ms rate 2mbit", ["channel.queue_ms=500"], False),
        ("delay 40ms 5ms", [], True),
        ("delay 40ms reorder 10% rate 2mbit", [], True),
    ],
)
def test_under_a_rate_jitter_reorders_nothing(line, sets, reorders):
    left = carry(Router(scenario_from(None, sets, line)), [(n / 1000, 200) for n in range(500)])
    assert len(left) == 500 and (list(left) != sorted(left)) == reorders


def test_what_is_held_at_the_end_is_counted():
    router = Router(scenario_from(None, None, "delay 40ms rate 80kbit duplicate 50%"))
    for number in range(100):
        router.receive(number / 1000, bytes(100))
        router.poll(number / 1000)
    router.abandon()
    counts = router.counts
    assert counts.forwarded + counts.drops("stopped") == 100 + counts.duplicated
    assert counts.forwarded and counts.duplicated and router.deadline == math.inf


def steady(value):
    return Series.of([0], [value], 20)


def drawn_path(random):
    jitter_s, loss = random.choice([0, 0.002, 0.005]), random.choice([0, 0.02, 0.2])
    extras_s = [abs(random.gauss(4 * jitter_s, jitter_s)) for _ in range(2000)]
    delay = Delay(Series.of(np.arange(2000) / 100, extras_s, 20))
    rate = None
    if bytes_per_s := random.choice([0, 60_000, 250_000]):
        wait_s = random.choice([0.1, 0.4])
        queue = Queue(wait_s * bytes_per_s, wait_s, at_least=False, by_time=random.random() < 0.5)
        rate = Rate(steady(bytes_per_s), queue=queue, loses_first=random.random() < 0.5)
    way = Way(delay, Losses(loss, steady(loss), [], 0.005), rate)
    trip_s = random.choice([0.016, 0.1, 0.6])
    return Recording("probes", way, way, RoundTrip(trip_s, trip_s))


def behaviour(scenario, offers):
    """The share that is delivered, the median delay, and the share that is overtaken."""
    left = carry(Router(scenario), offers)
    times = np.array([left[number] for number in sorted(left)])
    delays = times - [offers[number][0] for number in sorted(left)]
    return len(left) / len(offers), np.median(delays), np.mean(np.diff(times) < 0)


def fitted_and_pasted(recording):
    model = fit.fitted(recording, recording.there)
    return scenarios.load(None, {"channel": model.keys}), scenario_from(
        None, None, fit.netem(model)
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_printed_line_gives_the_fitted_link(seed):
    recording = drawn_path(Random(seed))
    fitted, pasted = fitted_and_pasted(recording)
    rate = recording.there.rate
    for load in (0.5, 2):  # a link with no limit gets more than netem's own limit would hold
        per_s = load * (rate.series.mean / 1200 if rate else 4000)
        offers = [(number / per_s, 1200) for number in range(2000)]
        share, delay_s, overtaken = behaviour(pasted, offers)
        expected_share, expected_s, _ = behaviour(fitted, offers)
        assert share == pytest.approx(expected_share, abs=0.03)
        assert delay_s == pytest.approx(expected_s, rel=0.1, abs=0.005)
        assert overtaken == 0
    for key in ("priorities", "drop_signalling"):
        assert getattr(pasted.channel, key) == getattr(fitted.channel, key)


@pytest.mark.parametrize("rate", [None, Rate(steady(1e6))])
def test_the_line_for_a_path_that_reorders_does_so_too(rate):
    extras_s = np.abs(np.random.default_rng(1).normal(0.02, 0.006, 2000))
    way = Way(Delay(Series.of(np.arange(2000) / 100, extras_s, 20), reordered=0.3), rate=rate)
    shares = []
    for scenario in fitted_and_pasted(Recording("probes", way, way, RoundTrip(0.04, 0.04))):
        left = carry(Router(scenario), [(number / 100, 1200) for number in range(3000)])
        times = np.array([left[number] for number in sorted(left)])
        shares.append(np.mean(times > np.minimum.accumulate(times[::-1])[::-1]))
    assert shares[0] > 0.05 and shares[1] == pytest.approx(shares[0], rel=0.35)


def test_a_line_replaces_both_ways_of_a_measured_channel(tmp_path):
    results.write(tmp_path, drawn_path(Random(5)), probed=True, stopped=None)
    scenario = scenario_from(str(tmp_path / "channel.toml"), None, "delay 100ms")
    there = Router(scenario)
    (arrival,) = carry(there, [(0, 1200)]).values()
    assert carry(Router(scenario, beside=there), [(arrival, 1200)]) == pytest.approx({0: 0.2})
