"""Congestion control with the two ends and the router together, on the virtual clock."""

import gc
import random
from itertools import pairwise
from statistics import mean
from types import SimpleNamespace

import pytest

from flows import Flow, share_link
from framemend import scenarios
from framemend.common.wire import rtcp
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.sender.stream import Stream
from framemend.sender.transport.congestion.carried import Carried
from support import ROOT, command, flat, frame_bytes, report_in, slow_case, stock_decode

FPS = 30000 / 1001
BASE = {
    "scheme": "auto",
    "source.path": "carphone",
    "source.seconds": 10,
    "sender.wire_kbps": 900,
    "sender.preset": "veryfast",
    "channel.delay_ms": 30,
    "channel.queue_ms": 300,
    "channel.priorities": False,
}
GCC = {"scheme": "nack", "sender__congestion": "gcc"}
ULTRAFAST = {"sender__preset": "ultrafast"}
OUTAGES = {"channel__loss": 0.1, "channel__burst_ms": 50}


def scenario(**keys):
    return scenarios.load(None, BASE | {k.replace("__", "."): v for k, v in keys.items()})


def run(**keys):
    flow = Flow(scenario(**keys))
    return flow, share_link([flow])


def between(rows, start_s, end_s):
    return rows[round(start_s * FPS) : round(end_s * FPS)]


def sent_kbps(rows, start_s, end_s):
    return mean(row.offered for row in between(rows, start_s, end_s)) * FPS / 125


def p95_ms(rows, start_s, end_s):
    waits = sorted(ms for row in between(rows, start_s, end_s) for ms in row.waits_ms)
    return waits[int(0.95 * len(waits))]


def trace(tmp_path, text):
    (tmp_path / "trace.csv").write_text(text)
    return {"channel__trace": tmp_path / "trace.csv"}


@pytest.mark.parametrize("priorities", [False, slow_case(True)])
@pytest.mark.parametrize(("loss", "use", "ms"), [({}, 0.8, 80), (OUTAGES, 0.8, 130)])
def test_auto_follows_steps_with_a_short_queue(loss, use, ms, priorities):
    steps = [{"at_s": 7, "rate_kbps": 2000}, {"at_s": 14, "rate_kbps": 450}]
    link = {"channel__rate_kbps": 700, "channel__timeline": steps}
    _, rows = run(source__seconds=21, channel__priorities=priorities, **link, **loss)
    for start, kbps in ((0, 700), (7, 900), (14, 450)):
        assert use < sent_kbps(rows, start + 3, start + 7) / kbps < 1.08
        assert p95_ms(rows, start + 3, start + 7) < ms


@pytest.mark.parametrize(
    "keys",
    [
        {"channel__loss": 0.2},
        OUTAGES,
        {"channel__jitter_ms": 25, "channel__keep_order": True},
        {"channel__jitter_ms": 10},
        {"channel__jitter_ms": 12, "channel__jitter_law": "normal", "channel__delay_ms": 150},
        {"channel__timeline": [{"at_s": 2, "delay_ms": 110}]},
        {"channel__rate_kbps": 5000, "reply__loss": 0.3},
    ],
    ids=str,
)
def test_auto_does_not_back_off_where_nothing_queues(keys):
    flow, rows = run(source__seconds=6, **keys)
    assert mean(frame.target_kbps for frame in flow.sender.log) > 0.98 * 900
    assert sent_kbps(rows, 0, 6) == pytest.approx(900, rel=0.05)


@pytest.mark.parametrize("slow_kbps", [90, 150, 300])
def test_auto_sees_a_slow_link_recover(slow_kbps):
    """On such a link most frames are one packet, so no pair shows its new rate."""
    steps = [{"at_s": 1, "rate_kbps": slow_kbps}, {"at_s": 5, "rate_kbps": 3000}]
    _, rows = run(source__seconds=9, channel__rate_kbps=700, channel__timeline=steps)
    assert sent_kbps(rows, 8, 9) > 0.8 * 900


def test_a_longer_path_is_not_taken_for_a_queue_for_long(tmp_path):
    _, rows = run(**trace(tmp_path, "time_s,rate_kbps,delay_ms\n0,700,0\n4,700,70\n20,700,70"))
    assert sent_kbps(rows, 7, 10) > 0.8 * 700


@pytest.mark.parametrize("way", ["channel", "reply"])
def test_when_the_link_stops_auto_piles_up_nothing_and_comes_back_fast(tmp_path, way):
    keys = trace(tmp_path, "time_s,rate_kbps\n0,700\n4,0\n5.2,700\n20,700")
    keys[f"{way}__trace"] = keys["channel__trace"]
    flow, rows = run(source__seconds=7, channel__queue_ms=10_000, **keys)
    assert sent_kbps(rows, 4.4, 5.2) < 0.1 * 700
    assert min(between(flow.decibels, 5.9, 7)) > 35
    assert flow.sender.counts.key_frames_requested == 0


def test_a_stall_beyond_late_repair_ends_with_a_key_frame(tmp_path):
    gaps = "".join(f"{6 + n / 2},700\n{6.3 + n / 2},0\n" for n in range(9))
    keys = trace(tmp_path, f"time_s,rate_kbps\n0,700\n2,0\n{gaps}")
    flow, _ = run(source__seconds=7.5, channel__queue_ms=10_000, **keys)
    assert max(between(flow.decibels, 6.5, 7.5)) > 35


@pytest.mark.parametrize("down_s", [0.15, 0.3])
def test_on_a_link_that_queues_the_loss_of_the_last_frames_is_repaired_too(tmp_path, down_s):
    """No later frame shows that they are lost, and not waiting."""
    rows = f"0,700,0\n2.88,700,100%\n{2.88 + down_s},700,0\n20,700,0"
    keys = trace(tmp_path, f"time_s,rate_kbps,loss\n{rows}")
    flow, _ = run(source__seconds=3, receiver__delay_ms=1000, sender__lookahead_ms=0, **keys)
    assert flow.receiver.counts.by_retransmission > 0
    assert min(flow.decibels[-4:]) > min(flow.decibels[-20:-4]) - 1


def test_gcc_finds_the_link_backs_off_and_grows_by_eight_per_cent_a_second():
    steps = [{"at_s": 5, "rate_kbps": 350}, {"at_s": 10, "rate_kbps": 3000}]
    keys = {"channel__rate_kbps": 700, "channel__timeline": steps, "source__seconds": 24}
    flow, _ = run(**GCC, **keys)
    target = [frame.target_kbps for frame in flow.sender.log]
    assert target[0] == 300
    assert 0.7 < target[round(FPS)] / 700 < 1.05
    assert 0.6 < mean(between(target, 7, 10)) / 350 < 1
    growth = [b / a for a, b in pairwise(target[round(11 * FPS) :: 30])]
    assert max(growth) == pytest.approx(1.08, abs=0.005)


@pytest.mark.parametrize(("loss", "kbps"), [(0.03, 1500), (0.15, 100 / (0.15 - 0.05))])
def test_gcc_bears_inherent_loss_and_is_capped_above_five_per_cent(loss, kbps):
    flow, _ = run(**GCC, channel__loss=loss, source__seconds=10, sender__wire_kbps=1500)
    late = mean(frame.target_kbps for frame in between(flow.sender.log, 4, 10))
    assert (0.95 if loss < 0.05 else 0.3) * kbps < late < 1.15 * kbps


@pytest.mark.parametrize(
    "keys",
    [
        {},
        GCC,
        slow_case({"scheme": "plain", "sender__congestion": "gcc"}),
        {"scheme": "mdc-amhc", "sender__congestion": "gcc"},
        slow_case({"scheme": "repair", "sender__gop": 30, "sender__congestion": "drain"}),
        slow_case({"scheme": "side", "sender__congestion": "drain"}),
        slow_case(GCC | {"sender__descriptions": 2}),
    ],
    ids=str,
)
def test_skipped_frames_repeat_the_picture_and_spoil_no_other(tmp_path, keys):
    """The link slows to less than the coarsest pictures need, stops, and loses nothing."""
    keys = keys | trace(tmp_path, "time_s,rate_kbps\n0,500\n2,35\n5,0\n6,500\n30,500")
    stream = Stream(scenario(channel__queue_ms=60_000, source__size="352x288", **keys))
    sender, router, sent = stream.sender(), Network(stream.scenario), []
    take = router.receive
    router.receive = lambda now, data: (sent.append(data), take(now, data))
    shown = list(simulate(sender, stream.coder(), router, Receiver(stream.scenario)))
    coded = sorted(frame.frame for frame in sender.log if not frame.skipped)
    assert len(coded) < 290
    for before, each in pairwise(shown):
        assert not (each.skipped and each.frame in coded)
        if each.skipped and before.intact and each.intact:
            assert flat(each.picture) == flat(before.picture)
    step = stream.scenario.sender.descriptions
    for description, ssrc in enumerate(stream.session.ssrcs):
        decoded = stock_decode(data for data in sent if data[8:12] == ssrc.to_bytes(4))
        own = zip((n for n in coded if n % step == description), decoded, strict=True)
        exact = {n: flat(shown[n].picture) == frame_bytes(frame) for n, frame in own}
        assert all(same for n, same in exact.items() if shown[n].intact)
        assert all(same for n, same in exact.items() if n >= 270)


@pytest.mark.parametrize(("delay_ms", "warns"), [(150, True), (3000, False)])
def test_frames_that_gccs_pacing_makes_late_get_a_warning(delay_ms, warns):
    keys = {"source__fps": 5, "source__seconds": 4, "receiver__delay_ms": delay_ms}
    keys |= {"sender__wire_kbps": 100, "channel__queue_ms": None}
    report = scenarios.run(scenario(**GCC, **keys), offline=True).report
    assert (report["late_frames"] > 0, "paces at" in " ".join(report["warnings"])) == (warns, warns)


@pytest.mark.slow
def test_two_flows_share_a_link_evenly():
    link = {"channel__rate_kbps": 1200, "sender__wire_kbps": 1200}
    flows = [Flow(scenario(source__seconds=20, **link))]
    flows.append(Flow(scenario(source__seconds=17, seed=2, **link), starts_s=3.01))
    share_link(flows)
    a, b = (flow.kbps(7, 20) for flow in flows)
    assert (a + b) ** 2 / (2 * a * a + 2 * b * b) > 0.9
    assert a + b > 0.85 * 1200


@pytest.mark.slow
def test_auto_and_a_tcp_flow_each_keep_a_quarter():
    keys = {"channel__rate_kbps": 1500, "sender__wire_kbps": 1500, "channel__tcp_flows": 1}
    flow, rows = run(source__seconds=25, **keys)
    assert 0.25 < flow.kbps(4, 25) / 1500 < 0.75
    assert sum(r.competing for r in between(rows, 4, 25)) / 125 / 21 > 0.25 * 1500


def nonsense(rng, part):
    runs = [
        rtcp.Run(
            source,
            first + rng.choice([0, 0, 3, 9999]),
            [rng.choice([None, rng.randrange(8192)]) for _ in offsets],
        )
        for source, first, offsets in part.runs
    ]
    time = (part.time + rng.choice([0, 0, 40_000, -200_000, rng.getrandbits(32)])) % 2**32
    return part._replace(runs=runs, time=time)


SPOILERS = {
    "lost": lambda rng, part, old: [],
    "late": lambda rng, part, old: old[-40:][:1],
    "repeated": lambda rng, part, old: [part, *rng.choices(old, k=3)],
    "stuck": lambda rng, part, old: old[:1],
    "nonsense": lambda rng, part, old: [nonsense(rng, part)],
}


@pytest.mark.parametrize("keys", [{}, GCC], ids=["auto", "gcc"])
@pytest.mark.parametrize("how", SPOILERS)
def test_spoilt_feedback_neither_breaks_the_ceiling_nor_stops_the_stream(how, keys):
    flow = Flow(scenario(source__seconds=14, channel__rate_kbps=800, **ULTRAFAST, **keys))
    receive, rng, old = flow.sender.receive, random.Random(1), []

    def spoil(now, data):
        if not (rtcp.is_rtcp(data) and 2 < now < 8):
            return receive(now, data)
        *others, arrivals = rtcp.parse(data)
        old.append(arrivals)
        for part in [*SPOILERS[how](rng, arrivals, old), *others]:
            receive(now, rtcp.pack(part))

    flow.sender.receive = spoil
    rows = share_link([flow])
    assert max(frame.target_kbps for frame in flow.sender.log) <= 900
    assert max(sent_kbps(rows, start, start + 3) for start in range(1, 11)) < 1.05 * 900
    coded = sorted(frame.frame for frame in flow.sender.log if not frame.skipped)
    assert max(b - a for a, b in pairwise(coded)) <= 1.1 * FPS
    assert sent_kbps(rows, 12, 14) > (100 if keys else 300)


@pytest.mark.parametrize("keys", [{}, slow_case(GCC)], ids=["auto", "gcc"])
def test_the_ends_keep_no_more_as_time_goes_on(keys):
    small = {"source__size": "64x48", "source__seconds": 45, "sender__wire_kbps": 200}
    stream = Stream(
        scenario(channel__rate_kbps=150, channel__loss=0.02, **small, **ULTRAFAST, **keys)
    )
    sender, receiver, counts = stream.sender(), Receiver(stream.scenario), []
    for shown in simulate(sender, stream.coder(), Network(stream.scenario), receiver):
        sender.log.clear()
        receiver.transport.take_completions()
        if shown.frame in (300, 1300):
            gc.collect()
            counts.append(len(gc.get_objects()))
    assert counts[1] - counts[0] < 700


@pytest.mark.slow
def test_a_controller_of_ones_own_is_compared_in_one_command(tmp_path):
    own = f"auto+{ROOT / 'examples/my_parts.py'}:cautious"
    keys = [
        "--set",
        "source.path=carphone",
        "--set",
        "source.seconds=6",
        "--set",
        "sender.wire_kbps=1500",
        "--set",
        "sender.preset=veryfast",
        "--seeds",
        1,
    ]
    done = command(
        "compare", "rfc8867", "--offline", "--schemes", f"nack+gcc,{own}", *keys, "--out", tmp_path
    )
    assert "queueing delay" in done.stdout and "capacity" in done.stdout, done.stderr
    runs = report_in(tmp_path)["runs"]
    assert list(runs) == ["nack+gcc", "auto+cautious"]
    assert 0.6 < runs["auto+cautious"]["link_use"] < 1
    again = scenarios.run(scenarios.load(tmp_path / "auto+cautious/report.json"), offline=True)
    assert again.report["psnr_y_mean"] == runs["auto+cautious"]["psnr_y_mean"]


@pytest.mark.parametrize(
    ("body", "outcome"),
    [
        ("return lambda *_: 1e99", 900),
        ("return lambda *_: -5", 30),
        ("return lambda *_: None", "must return a rate"),
        ("return lambda now, *_: 500 / (now < 0.5)", "line 2: ZeroDivisionError"),
        ("return 7", "must return a function"),
    ],
)
def test_a_users_controller_is_kept_in_bounds_and_blamed_for_its_faults(tmp_path, body, outcome):
    (tmp_path / "own.py").write_text(f"def control(ceiling_kbps):\n    {body}\n")
    own = scenario(source__seconds=1, sender__congestion=f"{tmp_path}/own.py:control")
    if isinstance(outcome, str):
        with pytest.raises(scenarios.FramemendError, match=outcome):
            scenarios.run(own, offline=True)
    else:
        assert scenarios.run(own, offline=True).report["target_kbps"] == outcome


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sender__congestion": "bbr"}, "unknown.*gcc"),
        ({"sender__congestion": "gcc", "sender__qp": 30, "sender__wire_kbps": None}, "ceiling"),
        ({"sender__congestion": "gcc", "sender__feedback": False}, "to listen"),
        ({"sender__congestion": "gcc", "scheme": "qim"}, "h264"),
        (GCC | {"source__path": "camera"}, "needs a clip"),
    ],
)
def test_congestion_control_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(scenarios.BadInput, match=cause):
        scenarios.run(scenario(**keys), offline=True)


def test_the_reports_link_figures_are_those_of_a_closed_form():
    """With no queue to speak of, a frame takes the path's delay and the time of its own bytes."""
    keys = {"scheme": "plain", "sender__gop": 0, "sender__wire_kbps": 100, "source__seconds": 4}
    result = scenarios.run(scenario(channel__rate_kbps=1000, **keys), offline=True)
    assert result.report["link_use"] == pytest.approx(0.1, abs=0.005)
    for row in result.frames[10:-1]:
        assert row["capacity_kbps"] == 1000
        if row["packets"] == 1 and row["frame"] % 30:
            assert row["delay_ms"] == pytest.approx(30 + row["wire_bytes"] / 125, abs=0.02)
            assert row["queue_ms"] == pytest.approx(row["wire_bytes"] / 125, abs=0.02)
    assert 30 < result.report["frame_delay_ms_p50"] < result.report["frame_delay_ms_p95"] < 45


def test_a_picture_that_is_only_extrapolated_counts_as_frozen(tmp_path):
    (tmp_path / "outage").write_text("[outages]\n1000 1500\n")
    keys = {"scheme": "repair", "parity__share": 0, "channel__pattern": tmp_path / "outage"}
    report = scenarios.run(scenario(source__seconds=3, **keys), offline=True).report
    assert (report["freezes"], report["frozen_s"]) == (1, pytest.approx(0.53, abs=0.04))


def test_the_rate_of_the_first_frames_proves_nothing_until_a_queue_could_show():
    carried = Carried()
    for index in range(100):
        sent_s = index * 0.005
        packet = SimpleNamespace(index=index, path=0, priority=3, size=1000, sent_s=sent_s)
        carried.add(packet, wait_s=0, missing=0, overtaken=False)
        if sent_s < 0.25:
            assert carried.rate(jitter_s=0) == 0
    assert carried.rate(jitter_s=0) == pytest.approx(1000 / 0.005, rel=0.1)
