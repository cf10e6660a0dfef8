"""Trace files of each kind, and the link that they and competing traffic make."""

import json
import math
import runpy
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend import scenarios, traces
from framemend.router.core import Router
from framemend.router.link import Link
from framemend.router.meter import Meter
from framemend.router.packet import RoutedPacket
from framemend.traces.steps import Steps
from support import ROOT

STEPS = [{"duration": 1000, "capacity": 800}, {"duration": 1000.0, "capacity": 1600}]


def load(**keys):
    return scenarios.load(None, {f"channel.{key}": value for key, value in keys.items()})


def written(tmp_path, text):
    (tmp_path / "trace").write_text(text)
    return tmp_path / "trace"


def carry(router, times, size=1000):
    """When each datagram comes out, by its number."""
    out, waiting = {}, list(enumerate(times))[::-1]
    while (now := min(router.deadline, waiting[-1][1] if waiting else math.inf)) < math.inf:
        while waiting and waiting[-1][1] <= now:
            router.receive(now, waiting.pop()[0].to_bytes(4) + bytes(size - 32))
        out |= {int.from_bytes(packet.datagram[:4]): now for packet in router.poll(now)}
    return out


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time_s,rate_kbps\n0,800\n1,1600\n", {}),
        ('"Time (ms)";"Bandwidth [Mbit/s]";note\r\n500;0,8;a\r\n1500;1,6;b\r\n', {}),
        ("time_s,rate_MBps\n0,0.1\n1,200kB/s\n", {}),
        ("time_s,RATE_KBPS\n0,800\n1,1600\n", {}),
        ("0,100\n1,200\n", {"trace_columns": "time_s,rate_kBps"}),
        ("# t_s rate_bps\n0.0e+00 8.0e+05\n1.0e+00 1.6e+06\n", {}),
        ("A ride\n\ntime,,rate\ns,,kbit/s\n0,,800\n1,,1600\n", {}),
        ("# from a bus\n6.5\t9\n7.5\t0.8\n\n8.5\t1.6", {}),
        ("duration_ms, capacity\n1000, 800kbps\n1000, 1.6Mbps\n", {}),
        (json.dumps({"uplink": {"trace_pattern": STEPS}}), {}),
        ("0.8,9,0\n1.6,9,1000\n", {"trace_columns": "rate_mbps,-,time_ms"}),
        (
            "0.8Mbps 0ms 0.00\n1.6Mbps 0ms 0.00",
            {"trace_columns": "rate,rtt,loss", "trace_step_ms": 1000},
        ),
    ],
)
def test_each_kind_of_table_gives_the_same_link(tmp_path, text, keys):
    keys |= {"trace": written(tmp_path, text), "queue_packets": 999}
    out = carry(Router(load(**keys)), [5.0] * 350)
    assert [out[n] - 5 for n in (0, 99, 299, 349)] == pytest.approx([0.01, 1, 2, 2.5])
    later = carry(Router(load(trace_offset_s=1.5, **keys)), [5.0] * 101)
    assert [later[n] - 5 for n in (0, 100)] == pytest.approx([0.005, 0.51])


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("26.5,48.1,83.8,88.3,0,0,0\n", {}, "7 columns.*channel.trace_columns"),
        ("0 800\n100 900\n", {}, "seconds and Mbit/s.*channel.trace_columns"),
        ("time,rate_kbps\n0,1\n", {}, "unit of its time.*channel.trace_columns"),
        ("time_s,up_mbps,down_mbps\n0,1,2\n", {}, "two columns of rate"),
        ("time_s,loss\n0,0\n1,5\n", {}, "line 3 has loss 5.*loss_percent"),
        ("rate_kbps\n5\n", {}, "channel.trace_step_ms"),
        ("time_s,rate_kbps\n2,5\n1,5\n", {}, "line 3 goes back"),
        ("time_s,rate_kbps\n0,5\n1,nan\n", {}, "line 3 has 'nan'"),
        ("time_s,rate_kbps\n0,5\n1\n", {}, "line 3 has 1 columns"),
        ("time_s,rate_kbps\n0,0\n1,0\n", {}, "rate of 0 throughout"),
        ("0 1\n1 2\n", {"trace_columns": "time_s,speed"}, 'names "speed"'),
        ('time_s,rate_kbps\n0,"1,200"\n', {}, "thousands or decimals"),
        ("time_s,rate_kbps\n#DIV/0!,5\n1,5\n", {}, "line 2 has '#div/0!'"),
        ("0 1\n1 2\n", {"rate_kbps": 5}, "cannot both be set"),
        ("0001000000110000\n", {}, "channel.pattern"),
        ('{"uplink": {"trace_pattern": [{"duration": 5, "capacity": -1}]}}', {}, "step 1"),
        ('{"downlink": 1}', {}, "not an AlphaRTC trace"),
    ],
)
def test_what_cannot_be_told_is_refused_with_the_key_that_tells_it(tmp_path, text, keys, cause):
    with pytest.raises(scenarios.BadInput, match=cause):
        load(trace=written(tmp_path, text), **keys)


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 50)), min_size=1, max_size=6).filter(
        lambda rows: sum(a * b for a, b in rows) >= 5
    ),
    st.integers(1, 400),
)
@settings(derandomize=True, max_examples=150, deadline=None)
def test_steps_carry_what_counting_second_by_second_gives(rows, size):
    trace = Steps([seconds for seconds, _ in rows], {"rate": [100.0 * rate for _, rate in rows]})
    rates = [100 * rate for seconds, rate in rows for _ in range(seconds)] * 100
    second = next(n for n in range(len(rates)) if sum(rates[: n + 1]) >= 100 * size)
    at = second + (100 * size - sum(rates[:second])) / rates[second]
    assert trace.time_of(100 * size) == pytest.approx(at)
    assert trace.bytes_before(at) == pytest.approx(100 * size)


def test_a_traces_delay_keeps_order_and_is_the_way_backs_too_and_its_loss_goes_by_time(tmp_path):
    text = "time_s,rtt_ms,loss_percent\n0,200,0\n1,40,0\n2,40,30\n3,40,100\n"
    scenario = load(trace=written(tmp_path, text), delay_ms=5, rate_kbps=1e8)
    out = carry(there := Router(scenario), [n / 1000 for n in range(4000)])
    assert [out[n] for n in (500, 1001, 1500)] == pytest.approx([0.605, 1.104, 1.525], abs=1e-4)
    assert list(out) == sorted(out)
    came = [sum(n // 1000 == second for n in out) for second in range(4)]
    assert came == [1000, 1000, pytest.approx(700, abs=45), 0]
    assert carry(Router(scenario, beside=there), [0.5, 1.5]) == pytest.approx({0: 0.605, 1: 1.525})


def test_jitter_can_keep_packets_in_order():
    times, keys = [n / 1000 for n in range(500)], {"delay_ms": 40, "jitter_ms": 30}
    loose, kept = (carry(Router(load(keep_order=keep, **keys)), times) for keep in (False, True))
    assert list(loose) != list(kept) == list(range(500))
    assert list(kept.values()) == [max(loose[k] for k in range(n + 1)) for n in range(500)]


@pytest.mark.parametrize("kbps", [400, 4000])
def test_a_queue_in_milliseconds_holds_that_long_at_any_rate(kbps):
    out = carry(Router(load(rate_kbps=kbps, queue_ms=200)), [0.0] * 500)
    assert max(out.values()) == pytest.approx(0.2 + 8 / kbps)


def competed(seconds, **keys):
    """Each second's row, with one small packet of ours every 50 ms."""
    meter = Meter()
    meter.start(0, 1)
    link = Link(load(rate_kbps=3000, delay_ms=30, **keys).channel, lambda *_: None, meter)
    for step in range(seconds * 20 + 1):
        link.offer(step / 20, RoutedPacket(b"", None))
    meter.advance(seconds, link.capacity, is_down=lambda _: False)
    return meter.rows


def test_constant_traffic_takes_its_rate():
    assert {row.competing * 8 for row in competed(5, cross_kbps=1200)} == {1_200_000}


def test_tcp_fills_the_link_in_renos_sawtooth():
    """With a queue of one round trip, a window of 15 to 30 packets grows by one a round trip."""
    rows = competed(40, tcp_flows=1, queue_ms=60)[5:]
    assert sum(row.competing for row in rows) / sum(row.capacity for row in rows) > 0.97
    waits = [ms for row in rows for ms in row.waits_ms]
    teeth = sum(a > 35 > b for a, b in pairwise(ms for ms in waits if not 20 < ms < 50))
    period_s = sum(window * 1500 * 8 / 3e6 for window in range(16, 33))
    assert teeth == pytest.approx(35 / period_s, rel=0.2)
    assert (min(waits), max(waits)) == (pytest.approx(4, abs=5), pytest.approx(60, abs=5))


def test_competing_traffic_needs_a_link():
    with pytest.raises(scenarios.BadInput, match="needs a link"):
        load(tcp_flows=1)


@pytest.mark.parametrize("name", ["cellular", "satellite"])
def test_the_built_in_traces_are_what_their_script_makes(name):
    make = runpy.run_path(str(ROOT / "examples/make_traces.py"))[name]
    channel = scenarios.load(name).channel
    assert (ROOT / channel.trace).read_text().split() == list(make(Random(1)))
    assert 1000 < traces.load(channel).bytes_before(60) / 125 / 60 < 4000
