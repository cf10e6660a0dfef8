"""SRT and RIST, and the advice, on a stream that was coded elsewhere."""

import shutil
import threading
from fractions import Fraction

import av
import pytest
from made_up_advice import search

from framemend import scenarios
from framemend.runs import rivals
from framemend.runs.drive.deadline import deadline_s
from framemend.runs.rivals import carried, interface, links, screen
from framemend.runs.rivals.clip import PingPongClip
from framemend.sender.source import open_source
from framemend.studies.advice import paste
from framemend.studies.advice.goal import goal_of
from framemend.studies.advice.question import ask
from support import small

FRAMES = 60


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """A file of H.264 with a pyramid of B-frames, which reorders by two frames."""
    path = tmp_path_factory.mktemp("coded") / "own.mp4"
    with av.open(str(path), "w") as container:
        options = {"x264-params": "bframes=3:b-adapt=0:keyint=30", "crf": "20"}
        stream = container.add_stream("libx264", 30, options, width=176, height=144)
        for number, picture in enumerate(open_source(small(source__frames=FRAMES))):
            frame = picture.to_frame()
            frame.pts, frame.time_base = number, Fraction(1, 30)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return {"source.path": str(path), "sender.codec": "passthrough", "channel.delay_ms": 20}


def test_the_whole_delay_is_the_latency_and_every_picture_is_exact_and_in_time(keys, tmp_path):
    asked = scenarios.load(None, keys | {"scheme": "srt", "receiver.delay_ms": 1000})
    scenario = rivals.settle(asked, source := open_source(asked), live=True)
    assert (links.latency_ms(scenario), scenario.sender.wire_kbps) == (1000, None)
    assert deadline_s(scenario) == pytest.approx(0.020 + 1 + 2 / 30 + 0.025)

    clip = PingPongClip(source, tmp_path / "clip.y4m")
    testbed = interface.Testbed(scenario, clip, tmp_path, threading.Event(), print)
    stream = carried.Carried(testbed, interface.Setting(0, None))
    times = {each: n / 30 + 1.02 for n, slot in enumerate(stream.slots) for each in slot}
    assert screen.decibels(clip, stream.decoded(times, "ffmpeg"), deadline_s(scenario)) == 100
    assert screen.decibels(clip, stream.decoded(times, "ffmpeg"), 1.045) < 50


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"scheme": "srt", "rival.kbps": 300}, "rival.kbps does not work with passthrough"),
        ({"scheme": "rist", "rival.gop": 0}, "rival.gop does not work with passthrough"),
        ({"scheme": "webrtc"}, "webrtc, which has its own encoder"),
    ],
)
def test_what_would_code_it_is_refused(keys, more, words):
    with pytest.raises(scenarios.BadInput, match=words):
        scenarios.run(scenarios.load(None, keys | more))


@pytest.mark.parametrize(
    ("find", "schemes", "words"),
    [
        ("rate", ["nack+passthrough"], "--find rate does not work with passthrough"),
        ("max-rate", ["srt+passthrough"], "--find max-rate does not work with passthrough"),
        ("delay", ["nack+passthrough", "nack"], "no default goal in common"),
    ],
)
def test_a_question_about_its_rate_is_refused(keys, find, schemes, words):
    scenario = scenarios.load(None, keys | {"sender.codec": None})
    with pytest.raises(scenarios.BadInput, match=words):
        ask(scenario, schemes, find, goal_of({}, {}), 20)


def test_with_no_goal_all_but_a_second_in_a_minute_must_be_exact(keys):
    def figures(run):
        harmed = 1 if run.receiver.delay_ms >= 300 else 2
        scores = {"psnr_y_p5": 100, "psnr_y_mean": 99, "psnr_y_pooled": 50, "wire_kbps": 123}
        return scores | {"frames": FRAMES, "identical_frames": FRAMES - harmed}

    more = {"source.frames": None, "sender.wire_kbps": 300}
    advice, asked, _ = search(figures, at_least={}, scheme="plain", **keys, **more)
    assert (advice["delay_ms"], advice["wire_kbps"], advice["settings"]) == (300, 123, {})
    assert {(run.sender.wire_kbps, run.sender.lookahead_ms) for run in asked} == {(None, None)}


def test_ffmpegs_line_copies_it(keys):
    scenario = scenarios.load(None, keys | {"scheme": "srt", "receiver.delay_ms": 1000})
    sender = paste.lines(scenario, 30, typed=False)[2].command
    assert "-c:v copy -f mpegts" in sender and "latency=1000000" in sender


@pytest.mark.slow
@pytest.mark.real_clock
@pytest.mark.parametrize(("scheme", "tool"), [("srt", "srt-live-transmit"), ("rist", "ristsender")])
def test_the_real_tools_repair_it_exactly_by_the_same_deadline_as_ours(keys, scheme, tool):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    more = {"channel.loss": 0.05, "receiver.delay_ms": 600, "rival.settle_s": 0.7}
    results = scenarios.compare(scenarios.load(None, keys | more), [scheme, "nack"], seeds=1)
    for name in (scheme, "nack"):
        report = results[name].report
        assert report["packets"]["dropped_loss"] > 0
        assert report["identical_frames"] == FRAMES
    assert len(results[scheme].report["rival"]["tries"]) <= 2
