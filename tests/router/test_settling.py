"""Before the clip a rival meets none of a trace's stalls and losses, and afterwards all of them."""

import pytest

from framemend import scenarios
from framemend.router.core import Router
from framemend.router.network import Network
from framemend.router.settling import SettlingNetwork, SettlingRouter, mean_kbps

# One second in three is a stall, and half of the rest is lost. The mean rate is 800 kbit/s.
TRACE = "time_s,rate_kbps,delay_ms,loss\n0,1200,20,0.5\n1,0,70,0.5\n2,1200,10,0.5\n"
CLIP_AT_S = 4.5
PAYLOAD_BYTES = 972  # 8 kbit on the wire


@pytest.fixture
def load(tmp_path):
    (trace := tmp_path / "trace.csv").write_text(TRACE)

    def with_keys(tables=("channel",), **keys):
        keys = {key.replace("__", "."): value for key, value in keys.items()}
        traces = {f"{table}.trace": str(trace) for table in tables}
        return scenarios.load(None, traces | {"channel.delay_ms": 5} | keys)

    return with_keys


def delays_ms(router, times):
    """Of the packets that came through, by the time at which they were sent."""
    waiting, found = sorted(times, reverse=True), {}
    while waiting or router.deadline < 99:
        if waiting and waiting[-1] < router.deadline:
            now = waiting.pop()
            router.receive(now, repr(now).encode().ljust(PAYLOAD_BYTES))
        else:
            now = router.deadline
            sent = [float(packet.datagram) for packet in router.poll(now)]
            found |= {at: (now - at) * 1000 for at in sent}
    return found


def settling(scenario, **options):
    there = SettlingRouter(scenario, **options)
    back = SettlingRouter(scenario, beside=there)
    there.begin(CLIP_AT_S, 1 / 30)
    return there, back


BEFORE = [n / 50 for n in range(225)]


@pytest.mark.parametrize(
    ("keys", "there_ms", "back_ms"),
    [
        ({}, 25, 25),
        ({"channel__trace_offset_s": 1}, 75, 75),
        ({"channel__cross_kbps": 100}, 25, 25),
        ({"channel__queue_ms": 300, "channel__bucket_bytes": 3000}, 25, 25),
        ({"channel__model": "trace"}, 25, 25),
        ({"reply__delay_ms": 8}, 25, 8),
        ({"tables": ("channel", "reply"), "reply__trace_offset_s": 2}, 25, 15),
        ({"channel__trace_recorded": True, "seed": 2}, 75, 75),  # which starts 1.85 s in
        ({"channel__trace_recorded": True, "channel__rate_kbps": 2000}, 29, 25),
    ],
)
def test_a_fixed_rate_settles_on_the_delay_at_the_start(load, keys, there_ms, back_ms):
    for router, expected in zip(settling(load(**keys)), (there_ms, back_ms), strict=True):
        assert delays_ms(router, BEFORE) == pytest.approx(dict.fromkeys(BEFORE, expected))


def test_a_rate_that_adapts_settles_on_the_mean(load):
    there, _ = settling(load(), adapts=True)
    assert delays_ms(there, BEFORE) == pytest.approx(dict.fromkeys(BEFORE, 25 + 10))


@pytest.mark.parametrize("adapts", [False, True])
def test_the_clip_then_meets_the_trace_as_our_own_streams_do(load, adapts):
    times = [n / 32 for n in range(96)]
    expected = delays_ms(Router(load(), opaque=True), times)
    there, _ = settling(load(), adapts=adapts)
    came = delays_ms(there, BEFORE + [CLIP_AT_S + at for at in times])
    in_clip = {at - CLIP_AT_S: ms for at, ms in came.items() if at >= CLIP_AT_S}
    assert len(expected) < 70 and max(expected.values()) > 900
    assert in_clip == pytest.approx(expected)


def test_each_link_meets_the_trace_and_the_outages_that_it_has_for_our_own_streams(load):
    scenario = load(channel__paths=2, channel__loss=0.2, channel__burst_ms=100, scheme="rist")
    times = [n / 32 for n in range(96)]
    expected = [delays_ms(router, times) for router in Network(scenario).routers]
    assert expected[0] != expected[1]
    network = SettlingNetwork(scenario)
    for router, ours in zip(network.served, expected, strict=True):
        router.begin(CLIP_AT_S, 1 / 30)
        came = delays_ms(router, BEFORE + [CLIP_AT_S + at for at in times])
        in_clip = {at - CLIP_AT_S: ms for at, ms in came.items() if at >= CLIP_AT_S}
        assert in_clip == pytest.approx(ours)
        assert (router.packets, router.wire_bytes) == (96, 96 * 1000)
    assert network.counts.wire_bytes == 2 * 96 * 1000


def test_the_mean_rate_is_that_of_what_limits_the_link(load):
    assert mean_kbps(load()) == pytest.approx(800)
    assert mean_kbps(load(channel__trace_recorded=True, channel__rate_kbps=300)) == 300
    assert mean_kbps(load(tables=())) is None
