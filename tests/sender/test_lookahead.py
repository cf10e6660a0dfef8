"""The encoder's look-ahead: what it takes of the delay, what it gains, and what it sheds."""

import os

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend import scenarios
from framemend.common.settings.lookahead import by_rule
from framemend.common.video_codecs import SENT_CODECS
from framemend.common.video_codecs.record import Setup, Structure
from framemend.sender.coding.frame_encoder import FrameEncoder
from framemend.sender.interface import Request
from framemend.sender.source import open_source
from framemend.sender.stream import Stream
from support import command, flat, sets
from whole_frames import CODECS, Run, load

each_codec = pytest.mark.parametrize("codec", CODECS)


def report(**keys):
    return scenarios.run(load(**keys), offline=True).report


@given(st.floats(0, 60_000), st.floats(0, 1000))
def test_the_rule_leaves_time_for_repair_and_never_gives_less_for_more(delay_ms, more_ms):
    lookahead_ms = by_rule(delay_ms)
    assert lookahead_ms <= by_rule(delay_ms + more_ms)
    assert lookahead_ms == 0 or delay_ms - lookahead_ms >= 400 - 1e-6


@each_codec
@pytest.mark.parametrize("frames", [0, 3, 8, 12, 16, 30])
@pytest.mark.parametrize("threads", [1, 2])
def test_an_encoder_holds_and_reorders_no_more_than_its_record_says(codec, frames, threads):
    record, source = SENT_CODECS[codec], open_source(load(source__frames=70))
    structure = record.structure(frames)
    assert structure.lookahead <= frames
    encoder = FrameEncoder(
        record, source.format, Setup("veryfast", structure, 2, qp=30, threads=threads)
    )
    for number, picture in enumerate(source):
        encoder.feed(picture, number, qp=30, key=not number)
        if (slot := number - structure.held) >= 0:
            assert encoder.take().picture >= slot - structure.reorder


@each_codec
def test_the_look_ahead_comes_out_of_the_delay_and_no_picture_is_seen_before_its_time(codec):
    class Camera:
        def __init__(self, source):
            self.format, self.notes, self.expected_frames = source.format, (), 0
            self.pictures, self.taken = list(source), 0

        def __iter__(self):
            for self.taken, picture in enumerate(self.pictures, start=1):  # noqa: B020
                yield picture

    keys = {"scheme": "auto", "sender__codec": codec}
    camera, taken = Camera(open_source(load(**keys))), {}
    run = Run(lambda now, _: taken.setdefault(now, camera.taken) < 0, camera, **keys)
    captured_from, frame_s = run.counts.started_at, 1 / float(camera.format.fps)
    for now, pictures in taken.items():
        assert captured_from + (pictures - 1) * frame_s <= now + 1e-6
    due_s = run.receiver.transport.clock.due(30) - (captured_from + 30 * frame_s)
    assert due_s == pytest.approx(1.02, abs=0.001)


def test_a_report_has_the_same_delay_with_a_look_ahead_and_a_better_picture():
    keys = {"scheme": "auto", "channel__loss": 0.02, "source__frames": None}
    ahead, without = report(**keys), report(sender__lookahead_ms=0, **keys)
    assert ahead["encoder"]["lookahead_frames"] == 14 and ahead["encoder"]["b_frames"] == 3
    assert ahead["display_delay_ms"] == without["display_delay_ms"] == 1020
    assert 400 < ahead["frame_delay_ms_p50"] < 600 and without["frame_delay_ms_p50"] < 100
    assert ahead["wire_bytes"] < 1.02 * without["wire_bytes"]
    assert ahead["psnr_y_mean"] > without["psnr_y_mean"] + 0.4


@pytest.mark.parametrize(
    ("keys", "has_it"),
    [
        *(({"scheme": name}, True) for name in ("plain", "fec", "nack", "nack-repair", "auto")),
        *(({"scheme": name}, False) for name in ("mdc-amhc", "ecdh", "bilinear", "side", "repair")),
        ({"receiver__delay_ms": 500}, False),
        ({"receiver__conceal": "ffmpeg"}, False),
        ({"sender__wire_kbps": None, "sender__qp": 30}, False),
        ({"scheme": "repair", "sender__lookahead_ms": 300}, True),
        ({"scheme": "mdc-amhc", "sender__lookahead_ms": 300}, False),
    ],
    ids=str,
)
def test_which_streams_get_b_frames(keys, has_it):
    assert any(f.coded.shown_after for f in Stream(load(source__frames=12, **keys))) == has_it


def test_a_scheme_that_keeps_its_own_encoder_says_so():
    warnings = report(scheme="mdc-amhc", sender__lookahead_ms=300, source__frames=8)["warnings"]
    assert any("no look-ahead" in each and "two descriptions" in each for each in warnings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scheme": "mdc-amhc", "sender__codec": "av1"}, '"av1" does not work with two descrip'),
        ({"scheme": "ecdh", "sender__codec": "h265"}, '"h265" does not work with a watermark'),
        ({"scheme": "bilinear", "sender__codec": "av1"}, "receiver.conceal"),
        ({"source__path": "camera", "sender__codec": "h265"}, "does not work with a still"),
        ({"sender__lookahead_ms": 1000}, "leaves nothing for the network"),
    ],
)
def test_what_cannot_work_is_refused_by_name(keys, words):
    with pytest.raises(scenarios.BadInput, match=words):
        report(**keys)


def test_a_report_with_a_look_ahead_repeats(tmp_path):
    scenario = load(scheme="auto", channel__loss=0.05, source__frames=40)
    first = scenarios.run(scenario, offline=True, out=tmp_path).report
    again = scenarios.run(scenarios.load(tmp_path / "report.json"), offline=True).report
    assert again["encoder"] == first["encoder"]
    assert again["psnr_y_mean"] == pytest.approx(first["psnr_y_mean"], abs=1e-5)
    for delay_ms, frames, conceal in ((150, 0, "motion"), (2000, 29, "ffmpeg")):
        other = scenarios.load(tmp_path / "report.json", {"receiver.delay_ms": delay_ms})
        stream = Stream(other)
        assert stream.session.held + stream.session.reorder == frames
        assert stream.scenario.receiver.conceal == conceal


def test_a_look_ahead_that_leaves_no_time_for_a_retransmission_is_warned_of():
    keys = {"scheme": "nack", "source__frames": 30, "channel__delay_ms": 100}
    assert not any("look-ahead" in each for each in report(**keys)["warnings"])
    warnings = report(sender__lookahead_ms=900, **keys)["warnings"]
    assert any("too little for a retransmission" in each for each in warnings)


@pytest.mark.parametrize(
    ("scheme", "codec", "delay_ms", "within"),
    [
        (scheme, codec, delay_ms, 0.15 if codec == "av1" else 0.03)  # only key frames correct AV1
        for scheme, delay_ms in (("auto", 2000), ("plain", 1000), ("auto", 150))
        for codec in CODECS
    ],
)
def test_the_budget_is_met(scheme, codec, delay_ms, within):
    keys = {"source__path": "bikes", "source__size": "320x136", "source__frames": None}
    keys |= {"sender__wire_kbps": 300, "receiver__delay_ms": delay_ms, "channel__loss": 0.02}
    assert Run(scheme=scheme, sender__codec=codec, **keys).kbps == pytest.approx(300, rel=within)


@each_codec
def test_priority_follows_what_depends_on_a_frame(codec):
    run = Run(sender__codec=codec)
    ranks = {packet.extension.frame: packet.extension.priority_byte for _, packet in run.sent}
    assert [number for number, rank in ranks.items() if rank == 1] == [0, 30, 60]
    lowest = {frame.picture for frame in run.coded if ranks[frame.number] == 3}
    assert len(lowest) > 20
    without = Run(lambda now, packet: packet.extension.priority_byte == 3, sender__codec=codec)
    assert set(without.wrong) <= lowest


@each_codec
def test_a_sender_follows_a_link_that_slows_and_sheds_no_frame_that_others_need(codec):
    steps = [{"at_s": 2, "rate_kbps": 300}, {"at_s": 7, "rate_kbps": 3000}]
    link = {"channel__rate_kbps": 3000, "channel__timeline": steps, "channel__queue_ms": 5000}
    keys = {"source__frames": None, "source__seconds": 12, "sender__wire_kbps": 1200}
    run = Run(scheme="auto", sender__codec=codec, channel__priorities=False, **link, **keys)

    def kbps(start_s, end_s):
        sent = sum(len(p.payload) + 60 for at, p in run.sent if start_s < at < end_s)
        return sent / 125 / (end_s - start_s)

    assert 75 < kbps(4.8, 6.8) < 330 and kbps(8, 12) > 1000
    left_out = {frame.picture for frame in run.coded if frame.repeats or not frame.slices}
    assert left_out
    assert {number for number in run.wrong if number > 6 * 30} <= left_out
    assert all(frame.picture in run.expected for frame in run.coded if frame.slices)


def test_a_picture_that_a_slow_host_leaves_out_is_not_counted_as_new(monkeypatch):
    adjust = type(Stream(load(scheme="auto")).sender().supply).adjust

    def behind(supply, request: Request, late_s):
        return adjust(supply, request, 10 if 30 <= supply.added < 45 else late_s)

    monkeypatch.setattr("framemend.sender.transport.supply.CodedAtCapture.adjust", behind)
    run = Run(scheme="auto")
    held = run.stream.session.held
    assert [each.frame for each in run.shown if each.stale] == list(range(30 + held, 45 + held))
    assert len({flat(each.picture) for each in run.shown[29 + held : 45 + held]}) == 1
    assert run.counts.frames_dropped == 15


@each_codec
@pytest.mark.parametrize("delay_ms", [150, 1000])
def test_the_same_scenario_gives_the_same_datagrams_also_on_two_threads(codec, delay_ms):
    keys = {"scheme": "auto", "sender__codec": codec, "receiver__delay_ms": delay_ms}
    keys |= {"source__size": "1024x576", "source__frames": 24, "sender__wire_kbps": 800}
    first, second = (Run(channel__loss=0.05, **keys) for _ in range(2))
    assert first.sent == second.sent


@each_codec
def test_a_finer_quantiser_costs_more_and_looks_better(codec):
    keys = {"sender__codec": codec, "sender__wire_kbps": None, "source__frames": 20}
    fine, coarse = (report(sender__qp=qp, sender__lookahead_ms=500, **keys) for qp in (22, 34))
    assert fine["wire_bytes"] > 1.5 * coarse["wire_bytes"]
    assert fine["psnr_y_mean"] > coarse["psnr_y_mean"] + 3


@pytest.mark.skipif(not hasattr(os, "sched_getscheduler"), reason="only Linux is affected")
@pytest.mark.parametrize("threads", [1, 2])
def test_av1_leaves_the_scheduling_alone(threads):
    before, video = os.sched_getscheduler(0), open_source(load()).format
    setup = Setup("veryfast", Structure(), 1, qp=30, threads=threads)
    encoder = FrameEncoder(SENT_CODECS["av1"], video, setup)
    assert encoder.parameter_sets
    assert {os.sched_getscheduler(each.id) for each in psutil.Process().threads()} == {before}


def test_av1_prints_nothing_of_its_own(tmp_path, monkeypatch):
    monkeypatch.delenv("SVT_LOG", raising=False)
    keys = {"source.path": "carphone", "source.frames": 5, "sender.codec": "av1"}
    done = command("compare", "--offline", "--seeds", 1, *sets(keys), "--out", tmp_path)
    assert done.returncode == 0 and "fec" in done.stdout
    assert "svt" not in (done.stdout + done.stderr).lower()
