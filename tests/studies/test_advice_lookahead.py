"""The choice of a look-ahead, on made-up runs whose true answers are known."""

import math
import shlex
from fractions import Fraction
from itertools import product

import av
import numpy as np
import pytest
from made_up_advice import made_up, search

from framemend import scenarios
from framemend.common.scenario_files.inputs import Namer
from framemend.sender.stream import Stream
from framemend.studies.advice import advice_words, findings, paste, procedure
from framemend.studies.advice.exposure import Seeds
from framemend.studies.advice.goal import goal_of
from framemend.studies.advice.question import ask
from framemend.studies.advice.trials import Trials

FRAME_MS = 1001 / 30
OFFERED_MS = [frames * FRAME_MS for frames in (0, 7, 12, 18, 30, 40)]


def decibels(delay_ms, lookahead_ms, needed_ms):
    """A look-ahead gains up to 2 dB, and a buffer that is too short loses 8."""
    gain_db = 2 * (1 - math.exp(-lookahead_ms / 400))
    return 34 + gain_db - 8 * (delay_ms - lookahead_ms < needed_ms)


def world(needed_ms):
    def figures(run):
        return decibels(run.receiver.delay_ms, run.sender.lookahead_ms, needed_ms)

    return figures


@pytest.mark.parametrize("needed_ms", [120, 590, 1500])
@pytest.mark.parametrize("goal_db", [33, 34.8, 35.2, 35.7])
def test_the_least_delay_is_that_of_trying_every_look_ahead_at_every_delay(needed_ms, goal_db):
    advice, asked, ladder = search(world(needed_ms), at_least={"psnr_y_p5": goal_db})
    meeting = (
        delay_ms
        for delay_ms, lookahead_ms in product(ladder, OFFERED_MS)
        if lookahead_ms <= 0.75 * delay_ms
        and decibels(delay_ms, lookahead_ms + 0.1, needed_ms) >= goal_db
    )
    assert advice["met"] and advice["delay_ms"] <= min(meeting)
    assert advice["lookahead_ms"] == advice["settings"]["sender.lookahead_ms"]
    assert (advice["lookahead_ms"] == 0) == (goal_db == 33)
    assert len(asked) < 150


def test_with_no_goal_the_reference_has_the_look_ahead_that_suits_the_link():
    advice, _, _ = search(world(1500), at_least={})
    assert advice["reference_db"] == pytest.approx(decibels(2000, 12 * FRAME_MS, 1500), abs=0.01)
    assert (advice["delay_ms"], round(advice["lookahead_ms"])) == (1800, 234)


@pytest.mark.parametrize(("needed_ms", "frames"), [(200, 29), (1500, 12), (1900, 0)])
def test_the_least_rate_has_the_longest_look_ahead_that_the_link_allows(needed_ms, frames):
    def figures(run):
        return world(needed_ms)(run) + 4 * math.log2(run.sender.wire_kbps / 300)

    advice, _, _ = search(figures, "rate", **{"receiver.delay_ms": 2000})
    assert advice["met"] and advice["lookahead_ms"] == pytest.approx(frames * FRAME_MS, abs=0.1)


@pytest.mark.parametrize(("kbps_with", "keeps_it"), [(560, True), (250, False)])
def test_the_highest_rate_gives_up_the_look_ahead_only_for_a_better_picture(kbps_with, keeps_it):
    def figures(run):
        kbps, looks_ahead = run.sender.wire_kbps, bool(run.sender.lookahead_ms)
        psnr = 30 + 4 * math.log2(kbps / 100) + 1.5 * looks_ahead
        frozen_s = 1 if kbps > (kbps_with if looks_ahead else 600) else 0
        links = {"carried_kbps": kbps, "capacity_kbps": 1000, "frozen_s": frozen_s}
        return {"psnr_y_p5": psnr, "psnr_y_mean": psnr} | links

    keys = {"receiver.delay_ms": 2000, "channel.rate_kbps": 1000, "scheme": "auto"}
    advice, _, _ = search(figures, "max-rate", at_least={}, **keys)
    assert bool(advice["lookahead_ms"]) == keeps_it
    assert advice["wire_kbps"] == (kbps_with if keeps_it else 600)


def test_a_stated_look_ahead_is_kept_and_every_delay_has_room_for_it():
    advice, asked, _ = search(world(0), **{"sender.lookahead_ms": 500})
    assert {run.sender.lookahead_ms for run in asked} == {500}
    assert (advice["delay_ms"], advice["settings"]) == (560, {})
    assert advice["lookahead_ms"] == pytest.approx(14 * FRAME_MS, abs=0.1)
    with pytest.raises(scenarios.BadInput, match="leaves nothing of the longest delay"):
        search(world(0), at_least={}, **{"sender.lookahead_ms": 2000})


@pytest.mark.parametrize("scheme", ["mdc-dd", "copy"])
def test_a_scheme_that_cannot_look_ahead_is_offered_none(scheme):
    advice, asked, _ = search(lambda run: 30 + run.receiver.delay_ms / 200, scheme=scheme)
    assert {run.sender.lookahead_ms for run in asked} == {None}
    assert (advice["delay_ms"], advice["lookahead_ms"]) == (1000, 0)


def finished(steps, figures_of):
    try:
        wanted = next(steps)
        while True:
            wanted = steps.send([made_up(each, figures_of(each)) for each in wanted])
    except StopIteration as end:
        return end.value


def advice_for_rival(entry, figures_of, find="delay", **keys):
    keys = {"source.path": "carphone", "source.frames": 40, "sender.wire_kbps": 300} | keys
    goal = goal_of({"psnr_y_p5": 34.8}, {})
    question = ask(scenarios.load(None, keys | {"channel.delay_ms": 30}), [entry], find, goal, 20)
    scenario, ladder, seeds = question.schemes[entry], question.ladder, Seeds(question.exposure)
    guess = finished(procedure.estimate(scenario, goal, ladder, seeds, 20), figures_of)
    trials = Trials(scenario, goal, ladder, fixed_stream=True)
    answer = finished(procedure.for_rival(trials, seeds, guess), figures_of)
    return findings.of(answer, guess, set()), len(trials.figures)


@pytest.fixture
def installed(monkeypatch):
    monkeypatch.setattr("framemend.runs.rivals.missing", lambda scenario: None)


def test_srt_gets_more_look_ahead_than_its_stand_in_needed_and_is_told_the_rest(installed):
    def figures(run):
        return world(500)(run) - 0.3 * (run.scheme == "srt")

    advice, runs = advice_for_rival("srt", figures)
    assert (advice["delay_ms"], round(advice["lookahead_ms"])) == (950, 400)
    assert advice["url_options"] == "latency=550" and runs < 60
    sender = advice["commands"][2]["command"]
    assert "latency=550000" in sender and "bframes=3:b-adapt=1:mbtree=1:rc-lookahead=10" in sender
    asked = {"find": "delay", "relative": None}
    report = {"asked": asked, "advice": {"srt": advice}, "winner": "srt", "level": []}
    said = advice_words.summary(report)
    assert "play-out delay of 950 ms, of which the encoder's look-ahead takes 400" in said
    notes = " ".join(advice_words.notes(report | {"failed": {}, "left_out": {}}))
    assert "gives 240 ms, against 550 here" in notes


def test_in_a_fixed_delay_srt_gives_up_look_ahead_that_its_stand_in_could_afford(installed):
    def figures(run):
        needed_ms = 1300 if run.scheme == "srt" else 500
        return world(needed_ms)(run) + 4 * math.log2(run.sender.wire_kbps / 300)

    advice, _ = advice_for_rival("srt", figures, "rate", **{"receiver.delay_ms": 2000})
    assert advice["met"] and round(advice["lookahead_ms"]) == 601


@pytest.mark.parametrize("lookahead_ms", [0, 400.4])
def test_the_file_for_the_field_gives_the_sender_the_advised_split(tmp_path, lookahead_ms):
    keys = {"scheme": "auto", "source.path": "carphone", "source.frames": 2, "channel.paths": 2}
    keys |= {"receiver.delay_ms": 2000, "sender.lookahead_ms": lookahead_ms}
    tested = Stream(scenarios.load(None, keys))
    field = paste.for_the_field(scenarios.load(None, keys), tested.source.format)
    file = tmp_path / "field.toml"
    file.write_text(findings.as_toml(field, "", [], Namer(tmp_path, {}), with_clip=False))
    sent = Stream(scenarios.load(file, {"source.path": "carphone"}))
    assert sent.session.held + sent.session.reorder == round(lookahead_ms / FRAME_MS)
    assert sent.scenario.receiver.delay_ms == 2000
    assert "receiver.delay_ms=2000" in paste.our_lines(field)[1].command


@pytest.mark.parametrize(
    ("codec", "frames"),
    [*product(["h264", "h265"], [0, 7, 12, 30]), *product(["av1"], [0, 9, 16, 24])],
)
def test_ffmpegs_encoder_uses_the_look_ahead_and_no_more(monkeypatch, codec, frames):
    monkeypatch.setenv("SVT_LOG", "0")
    keys = {"scheme": "srt", "sender.codec": codec, "sender.wire_kbps": 200, "rival.gop": 60}
    keys |= {"receiver.delay_ms": 2000, "sender.lookahead_ms": frames * 1000 / 30}
    words = shlex.split(paste.lines(scenarios.load(None, keys), 30, typed=False)[2].command)
    words = words[words.index("-c:v") : words.index("-f")]
    options = {name[1:].removesuffix(":v"): value for name, value in zip(words[::2], words[1::2])}  # noqa: B905
    if codec == "av1":  # so that it waits for each frame, as it would in real time
        options["svtav1-params"] += ":lp=1"
    encoder = av.CodecContext.create(options.pop("c"), "w")
    encoder.width, encoder.height, encoder.pix_fmt = 128, 96, "yuv420p"
    encoder.time_base, encoder.framerate, encoder.options = Fraction(1, 30), 30, options
    texture = np.random.default_rng(1).integers(0, 256, (144, 200), np.uint8)
    waits = []
    for number in range(60):
        frame = av.VideoFrame.from_ndarray(texture[:, number : number + 128].copy(), "yuv420p")
        frame.pts = number
        waits += [number - packet.pts for packet in encoder.encode(frame)]
    assert 0.5 * frames <= max(waits) <= frames
