"""What holds for every rival, tried with made-up ones."""

import json
import math
import signal
import sys
import threading
from random import Random

import dpkt
import pytest

from framemend import scenarios
from framemend.router.core import Router
from framemend.router.counts import RouterCounts
from framemend.router.settling import SettlingRouter
from framemend.runs import rivals
from framemend.runs.drive.measured import Measured
from framemend.runs.loading import variant
from framemend.runs.rivals import (
    chromium_tuning,
    figures,
    interface,
    relay,
    relay_tools,
    screen,
    trial_router,
    user_commands,
)
from framemend.runs.rivals.clip import PingPongClip
from framemend.runs.rivals.interface import Played, Rival, Setting, Traffic, TrialRun
from framemend.runs.rivals.search import Scored, Search
from framemend.sender.source import open_source
from support import alive, command, flat, report_in, sets, until

TINY = {"source.path": "carphone", "source.size": "32x32", "source.frames": 20}
TINY |= {"sender.wire_kbps": 400}
ONE_TRY = {"rival.kbps": 400, "rival.settle_s": 0.3, "receiver.delay_ms": 1000}
# Raw frames, a datagram each. A first argument names a file to hold the process's id.
SEND = """
import os, socket, sys
open(sys.argv[1], "w").write(str(os.getpid()))
clip, out = open(sys.argv[2], "rb"), socket.socket(type=socket.SOCK_DGRAM)
out.connect(("127.0.0.1", int(sys.argv[3])))
out.send(clip.readline())
while frame := clip.read(6 + 32 * 48):
    out.send(frame)
"""
RECEIVE = """
import socket, sys
source, file = socket.socket(type=socket.SOCK_DGRAM), open(sys.argv[1], "wb", 0)
source.bind(("127.0.0.1", int(sys.argv[2])))
while True:
    file.write(source.recv(9999))
"""
HANG = "import os, sys, time; open(sys.argv[1], 'w').write(str(os.getpid())); time.sleep(300)"


def own(folder, send=SEND, name="mine"):
    words = [sys.executable, "-c", send, "a; touch b $(c)", "{clip}", "{send_port}"]
    receive = [sys.executable, "-c", RECEIVE, "{output}", "{receive_port}"]
    path = folder / f"{name}.toml"
    path.write_text(f"[rival]\nsend = {json.dumps(words)}\nreceive = {json.dumps(receive)}\n")
    return path


def is_gone(folder):
    return not alive(int((folder / "a; touch b $(c)").read_text()))


@pytest.fixture
def clip(tmp_path):
    return PingPongClip(open_source(scenarios.load(None, TINY)), tmp_path / "clip.y4m")


@pytest.mark.real_clock
def test_a_lossless_program_scores_100_but_for_what_the_router_took(tmp_path):
    cut = {"channel.timeline": [{"at_s": 1, "loss": 1}, {"at_s": 1.8, "loss": 0}]}
    cut["source.frames"] = 90  # so that a busy host moves no frame from around the clip into it
    result = scenarios.run(scenarios.load(own(tmp_path), TINY | ONE_TRY | cut))
    held = [row["frame"] for row in result.frames if row["psnr_y"] < 100]
    assert len(held) == result.report["packets"]["dropped_loss"] > 0
    assert held == [row["frame"] for row in result.frames if row["repeated"]]
    assert result.report["wire_bytes"] == result.report["packets"]["sent"] * (6 + 32 * 48 + 28)
    assert is_gone(tmp_path)
    assert not (tmp_path / "b").exists()


@pytest.mark.real_clock
def test_a_sender_is_fed_until_the_clips_end_has_had_all_its_delay(tmp_path):
    """As FFmpeg's SRT does, this one drops what it still holds when its input ends."""
    holding = "held.append(frame)\n    if len(held) > 45:\n        out.send(held.pop(0))"
    program = own(tmp_path, "held = []" + SEND.replace("out.send(frame)", holding))
    keys = TINY | ONE_TRY | {"receiver.delay_ms": 2000}
    report = scenarios.run(scenarios.load(program, keys)).report
    assert report["psnr_y_mean"] == 100


@pytest.mark.real_clock
def test_a_program_takes_the_first_link_in_use_and_the_report_says_so(tmp_path):
    keys = {"channel.loss": 1, "sender.links": "clear dead"}
    keys["links"] = {"unused": {}, "clear": {"loss": 0, "delay_ms": 50}, "dead": {"delay_ms": 10}}
    report = scenarios.run(scenarios.load(own(tmp_path), TINY | ONE_TRY | keys)).report
    assert (report["psnr_y_mean"], report["packets"]["dropped_loss"]) == (100, 0)
    assert [link["share"] for link in report["links"].values()] == [1, 0]
    said = " ".join(report["warnings"])
    assert 'took only "clear", the first of 2 links' in said and "40 ms of its 1000 ms" in said


@pytest.mark.slow
@pytest.mark.real_clock
def test_the_capture_holds_what_reached_the_rivals_receiver(tmp_path):
    words = ["run", own(tmp_path), "--pcap", "--out", tmp_path / "out", *sets(TINY | ONE_TRY)]
    assert command(*words).returncode == 0
    with (tmp_path / "out/capture.pcap").open("rb") as file:
        came = [dpkt.ip.IP(data).data.data for _, data in dpkt.pcap.Reader(file)]
    frames = [b"FRAME\n" + flat(each) for each in open_source(scenarios.load(None, TINY))]
    assert came[0].startswith(b"YUV4MPEG2") and b"".join(frames) in b"".join(came)


@pytest.mark.slow
@pytest.mark.real_clock
def test_arrivals_are_not_written_unless_they_are_asked_for(tmp_path):
    scenario = scenarios.load(own(tmp_path), TINY | ONE_TRY)
    (spool := tmp_path / "spool").mkdir()
    journals = set()

    def look(_frame):
        journals.update(spool.rglob("*.journal"))

    rivals.drive(scenario, open_source(scenario), spool, threading.Event(), look)
    measured = Measured(spool)
    assert (len(measured.shown), journals, list(measured.arrivals())) == (20, set(), [])


@pytest.mark.slow
@pytest.mark.real_clock
def test_padded_rows_in_a_rivals_video_are_named(tmp_path):
    padding = own(tmp_path, SEND.replace("out.send(frame)", "out.send(frame + bytes(64))"))
    with pytest.raises(scenarios.FramemendError, match="not of the size that its Y4M header"):
        scenarios.run(scenarios.load(padding, TINY | ONE_TRY))


def test_a_missing_rival_gets_a_line_and_one_that_dies_fails_and_the_others_run(tmp_path):
    dies = own(tmp_path, "raise SystemExit('no such encoder')", "dies")
    absent = tmp_path / "absent.toml"
    absent.write_text(dies.read_text().replace(sys.executable, "no-such-program"))
    words = ["compare", "--schemes", f"{absent},{dies},copy", "--out", tmp_path / "out"]
    done = command(*words, "--seeds", 1, *sets(TINY | ONE_TRY))
    assert done.returncode == 1
    assert "absent was left out: no-such-program is not installed" in done.stdout
    assert "dies failed: its sender ended with status 1: no such encoder" in done.stderr
    report = report_in(tmp_path / "out")
    assert (list(report["runs"]), list(report["left_out"])) == (["copy"], ["absent", "dies"])


@pytest.mark.slow
@pytest.mark.real_clock
def test_one_that_hangs_is_ended(tmp_path, monkeypatch):
    for module in (trial_router, user_commands):
        monkeypatch.setattr(module, "PATIENCE_S", 3)
    with pytest.raises(scenarios.FramemendError, match="sent nothing for 3 s"):
        scenarios.run(scenarios.load(own(tmp_path, HANG), TINY | ONE_TRY))
    assert is_gone(tmp_path)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_it_does_not_outlive_the_launcher(tmp_path, start, how):
    launcher = start("run", own(tmp_path, HANG), "--out", tmp_path / "out", *sets(TINY))
    until(lambda: (path := tmp_path / "a; touch b $(c)").exists() and path.read_text())
    launcher.send_signal(how)
    assert launcher.wait(60) != 0
    until(lambda: is_gone(tmp_path))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scheme": "srt", "offline": True}, "cannot run offline"),
        ({"scheme": "rist", "source.path": "camera"}, "needs a clip"),
        ({"scheme": "webrtc", "sender.wire_kbps": None, "sender.qp": 20}, "give a budget"),
        ({"scheme": "webrtc", "rival.codec": "h265"}, "one of: h264, vp8"),
        ({"scheme": "srt", "source.size": "33x32"}, "the clip is 33x32; set source.size=32x32"),
        ({"scheme": "program"}, "rival.send is missing"),
        ({"scheme": "program", "rival.send": "ffmpeg -i x"}, "no shell"),
        ({"scheme": "program", "rival.send": ["x", "{klip}"]}, "did you mean clip"),
        ({"scheme": "program", "rival.send": ["x", "{clip}"]}, "needs the placeholder {send_port}"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(keys, words):
    values = TINY | {key: value for key, value in keys.items() if key != "offline"}
    with pytest.raises(scenarios.BadInput, match=words):
        scenarios.run(scenarios.load(None, values), offline="offline" in keys)


def test_around_the_clip_the_pictures_run_backwards(clip):
    pictures = [flat(picture) for picture in clip]
    assert [pictures.index(clip.samples(n)) for n in (-2, -1, 0, 1, 19, 20, 21, 38, 39)] == [
        *(2, 1, 0, 1, 19, 18, 17, 0, 1)
    ]


@pytest.mark.parametrize("seed", range(20))
def test_the_screen_holds_the_newest_picture_that_is_due_and_has_come(clip, seed):
    random, pictures = Random(seed), list(clip)
    played = [
        Played(n, n * clip.frame_s + random.uniform(0, 0.25), pictures[n])
        for n in range(20)
        if random.random() < 0.8
    ]
    for moment in screen.moments(clip, played, 0.15):
        due = moment.frame * clip.frame_s + 0.15
        come = [each.picture for each in played if each.frame <= moment.frame and each.at <= due]
        assert flat(moment.picture) == (flat(come[-1]) if come else b"\x80" * (32 * 48))


def test_after_settling_a_rival_meets_the_outages_of_our_own_streams():
    scenario = scenarios.load("outages")
    theirs, ours = SettlingRouter(scenario), Router(scenario)
    theirs.begin(2.0, 1 / 30)
    for router, steps, offset in ((theirs, range(-400, 1000), 2.0), (ours, range(1000), 0.0)):
        for n in steps:
            router.receive(offset + n / 200, str(n).encode())
    came, expected = ([int(p.datagram) for p in each.poll(99)] for each in (theirs, ours))
    assert len(expected) < 970
    assert came == [*range(-400, 0), *expected]
    assert theirs.counts == ours.counts


def searched(clip, tmp_path, keys, frames_lost):
    """A rival whose wire rate is 1.3 times its encoder's, and 40 kbit/s more."""
    pictures = list(clip)

    def prepare(testbed, setting):
        wire_bytes = round((1.3 * setting.kbps + 40) * 125 * clip.seconds)
        traffic = Traffic(RouterCounts(wire_bytes=wire_bytes), RouterCounts(), [], "")
        played = [Played(n, -math.inf, pictures[n]) for n in range(20 - frames_lost(setting))]

        async def trial():
            return TrialRun(setting, traffic, {}, None, lambda: iter(played))

        return trial

    rival = Rival(None, None, prepare, lambda _: (30, 0, 5), at_once=3)
    testbed = interface.Testbed(
        scenarios.load(None, TINY | keys), clip, tmp_path, threading.Event(), print
    )
    return Search(rival, testbed).best()


def test_the_search_finds_the_best_interval_at_the_budget(clip, tmp_path):
    best = searched(clip, tmp_path, {}, lambda setting: {30: 6, 0: 9, 5: 2}[setting.gop])
    assert best.trial.setting.gop == 5
    assert best.wire_kbps == pytest.approx(400, rel=0.02)


@pytest.mark.parametrize(
    ("shifts_s", "warned"), [([0.003], 0), ([0.05, 0], 0), ([0.05, 0.04, 0.05, 0.06], 1)]
)
def test_a_try_whose_clock_was_set_late_is_repeated(clip, tmp_path, shifts_s, warned):
    keys = TINY | {"rival.kbps": 400, "receiver.delay_ms": 100}
    testbed = interface.Testbed(
        scenarios.load(None, keys), clip, tmp_path, threading.Event(), print
    )
    fed, left = {n: [bytes([n])] for n in range(20)}, [*shifts_s]

    async def trial():
        delay_s = 0.1 + left.pop(0)
        played = [Played(n, n * clip.frame_s + delay_s, each) for n, each in enumerate(clip)]
        late = relay._shifted(testbed, fed, {bytes([n]): at for n, at, *_ in played})
        traffic = Traffic(RouterCounts(), RouterCounts(), [], "")
        return TrialRun(Setting(400, 0), traffic, {}, None, played.__iter__, None, why_invalid=late)

    best = (search := Search(Rival(None, None, lambda *_: trial, lambda _: [0]), testbed)).best()
    warnings = " ".join(figures.of(testbed, search, best)["warnings"])
    assert (left, best.decibels < 100, "after its latency" in warnings) == ([], warned, warned)
    assert search.repeats == len(shifts_s) - 1


def test_a_stall_that_makes_the_whole_clip_late_is_not_blamed_on_the_host(clip, tmp_path):
    scenario = scenarios.load(None, TINY | {"receiver.delay_ms": 100})
    testbed = interface.Testbed(scenario, clip, tmp_path, threading.Event(), print)
    fed = {n: [str(n).encode()] for n in range(-5, 20)}
    times = {fed[n][0]: n * clip.frame_s + (0.1 if n < 0 else 0.3) for n in fed}
    assert relay._shifted(testbed, fed, times) is None


def test_on_a_limited_link_the_budget_is_a_ceiling(clip, tmp_path):
    keys = {"channel.rate_kbps": 220}
    best = searched(clip, tmp_path, keys, lambda s: 12 if s.kbps > 140 else 8 - s.kbps // 20)
    assert 150 < best.wire_kbps < 220


def test_a_fixed_rate_is_raised_to_a_ceiling_that_the_link_can_carry(clip, tmp_path):
    keys = {"channel.rate_kbps": 2000, "channel.loss": 0.2}  # so that the first guess is low
    best = searched(clip, tmp_path, keys, lambda s: max(15 - s.kbps // 20, 0))
    assert best.wire_kbps == pytest.approx(400, rel=0.04)


@pytest.mark.parametrize(("step", "warnings"), [(1, []), (2, ["Its encoder left out 10 frames"])])
def test_an_encoder_that_leaves_frames_out_gets_a_warning(clip, tmp_path, step, warnings):
    played = [Played(n, -math.inf, picture) for n, picture in enumerate(clip)][::step]
    traffic = Traffic(RouterCounts(), RouterCounts(), [], "")
    trial = TrialRun(Setting(400, None), traffic, {}, None, played.__iter__, played.__iter__)
    testbed = interface.Testbed(
        scenarios.load(None, TINY), clip, tmp_path, threading.Event(), print
    )
    report = figures.of(
        testbed, Search(Rival(None, None, None, None), testbed), Scored(trial, 400, 0)
    )
    assert [each.partition(".")[0] for each in report["warnings"]] == warnings


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [
        ({}, None),
        ({"channel.rate_kbps": 500}, "flat"),
        ({"channel.rate_kbps": 500, "sender.qp_pattern": "cascade"}, "cascade"),
    ],
)
def test_the_scenario_that_is_reported_has_the_pattern_that_srt_is_coded_with(keys, pattern):
    scenario = scenarios.load(None, TINY | {"scheme": "srt"} | keys)
    settled = rivals.settle(scenario, open_source(scenario), live=True)
    assert settled.sender.qp_pattern == pattern


def test_a_try_is_picked_by_its_score_at_the_deadline(clip, tmp_path):
    """One interval is flawless but late, and the other loses a frame."""

    def prepare(_testbed, setting):
        delay_s, frames = {30: (0.2, 20), 5: (0.1, 19)}[setting.gop]
        played = [Played(n, n * clip.frame_s + delay_s, p) for n, p in enumerate(clip)][:frames]

        async def trial():
            traffic = Traffic(RouterCounts(), RouterCounts(), [], "")
            return TrialRun(setting, traffic, {}, None, played.__iter__)

        return trial

    scenario = scenarios.load(None, TINY | {"rival.kbps": 400})
    testbed = interface.Testbed(scenario, clip, tmp_path, threading.Event(), print)
    search = Search(Rival(None, None, prepare, lambda _: (30, 5)), testbed)
    assert search.best().trial.setting.gop == 5


def link(loss, round_trip_ms, **keys):
    return scenarios.load(
        None, {"channel.loss": loss, "channel.delay_ms": round_trip_ms / 2} | keys
    )


def test_settings_that_cost_a_try_are_offered_only_where_they_can_help():
    near, middle, far = link(0.1, 60), link(0.1, 100), link(0.1, 200)
    assert [chromium_tuning.likeliest(each) for each in (near, middle, far)] == [
        *("no-wait", "no-wait", "no-wait+flexfec")
    ]
    assert [[*chromium_tuning.variants(each)] for each in (near, middle, far)] == [
        *(["shipped"], ["no-wait+flexfec"], [])
    ]
    assert [len(relay_tools.SRT.variants(each)) for each in (near, middle, far)] == [0, 2, 2]
    assert "payloadsize=600&packetfilter=fec,cols:4,rows:4,arq:never" in relay_tools.SRT.variants(
        far
    )
    assert [relay_tools.RIST.options(each) for each in (near, far)] == ["", "reorder-buffer=1000"]


@pytest.mark.parametrize(("kbps", "tunings"), [(300, []), (900, ["no-wait+pinned"])])
def test_chromiums_rate_is_also_pinned_where_the_link_can_carry_the_budget(kbps, tunings):
    scenario = scenarios.load(None, {"channel.rate_kbps": kbps, "sender.wire_kbps": 400})
    assert list(chromium_tuning.variants(scenario)) == tunings


def test_rist_tries_a_short_buffer_where_the_link_may_stall_though_nothing_is_lost(clip, tmp_path):
    (trace := tmp_path / "trace.csv").write_text("time_s,rate_kbps\n0,900\n1,0\n2,900\n")
    keys = TINY | {"receiver.delay_ms": 200, "channel.delay_ms": 10}

    def prepare(_testbed, setting):
        frames = 20 if setting.options == "buffer=50" else 15
        played = [Played(n, -math.inf, picture) for n, picture in enumerate(clip)][:frames]

        async def trial():
            traffic = Traffic(RouterCounts(wire_bytes=1000), RouterCounts(), [], "")
            return TrialRun(setting, traffic, {}, None, played.__iter__)

        return trial

    def chosen(link_keys):
        scenario = scenarios.load(None, keys | link_keys)
        testbed = interface.Testbed(scenario, clip, tmp_path, threading.Event(), print)
        rival = Rival(None, None, prepare, lambda _: [0], variants=relay_tools.RIST.variants)
        return Search(rival, testbed).best().trial.setting.options

    assert chosen({"channel.trace": str(trace)}) == "buffer=50"
    assert chosen({"channel.rate_kbps": 900}) == ""


def test_settings_that_are_given_are_the_only_ones_tried():
    fixed = link(0.1, 100, **{"rival.tuning": "shipped", "rival.options": "a=1"})
    assert chromium_tuning.flags(chromium_tuning.likeliest(fixed)) == []
    for each in (chromium_tuning, relay_tools.SRT, relay_tools.RIST):
        assert each.variants(fixed) == {}


@pytest.mark.parametrize(
    ("entry", "codec", "tuning"),
    [
        ("webrtc+av1", "av1", None),
        ("WebRTC+Shipped", "h264", "shipped"),
        ("webrtc+vp9+no-wait+flexfec", "vp9", "no-wait+flexfec"),
    ],
)
def test_an_entry_names_chromiums_codec_and_tuning(entry, codec, tuning):
    label, scenario = variant(scenarios.load(), entry)
    assert (label, scenario.rival.codec, scenario.rival.tuning) == (entry.lower(), codec, tuning)


def test_a_wrong_tuning_is_refused_with_the_right_ones():
    with pytest.raises(scenarios.BadInput, match="no-wait, flexfec and pinned"):
        variant(scenarios.load(), "webrtc+shipped+flexfec")
