"""The search and its confirmation, on made-up runs whose true answers are known."""

from random import Random

import numpy as np
import pytest
from made_up_advice import GOAL, answer_for, needing, search, trace

from framemend import scenarios
from framemend.studies.advice import advice_words, findings, ranking
from framemend.studies.advice.goal import goal_of
from framemend.studies.advice.question import ask
from framemend.studies.advice.trials import PERFECT_LINK
from support import write_video


def summary_of(advice):
    report = {"asked": {"find": "delay"}, "advice": {"nack": advice}, "winner": "nack", "level": []}
    return advice_words.summary(report)


@pytest.mark.parametrize("world", range(12))
def test_it_finds_what_trying_everything_finds_in_a_fraction_of_the_runs(world):
    usual = Random(world).uniform(60, 900)

    def need(seed):  # the confirming seeds repeat some of the first twenty, so they refute nothing
        return usual * (1 + Random(f"{world} {(seed - 1) % 20}").expovariate(3))

    advice, asked, ladder = search(needing(need))
    second_hardest = sorted(map(need, range(1, 21)))[-2]
    assert advice["met"]
    assert advice["delay_ms"] == min(each for each in ladder if each >= second_hardest)
    tried = {(run.receiver.delay_ms, run.sender.lookahead_ms, run.seed) for run in asked}
    assert len(asked) == len(tried) < 120


def test_an_answer_that_fresh_seeds_refute_is_raised_and_confirmed_on_others():
    advice, _, _ = search(needing(lambda seed: 100 if seed <= 20 else 400))
    assert advice["refuted"] == [{"at": 100, "met": 0}]
    assert (advice["delay_ms"], advice["confirmed"]["met"]) == (400, 10)
    assert advice["confirmed"]["seeds"] == list(range(31, 41))


@pytest.mark.parametrize(("hopeless", "met"), [({7, 12}, True), ({5, 7, 12, 16}, False)])
def test_one_seed_in_ten_may_be_beyond_help(hopeless, met):
    advice, _, _ = search(needing(lambda seed: 1e6 if seed in hopeless else 200))
    assert advice["met"] == met
    assert advice["delay_ms"] == 200 if met else advice["limit"]["missed"] > 2


def test_with_no_goal_each_seed_is_held_to_its_own_run_at_two_seconds():
    def decibels(run):  # seeds differ by far more than 1 dB
        return 25 + run.seed / 2 - 2 * max(1 - run.receiver.delay_ms / 1000, 0)

    assert search(decibels, at_least={})[0]["delay_ms"] == 500


@pytest.mark.parametrize(("low", "high"), [(40, 100), (150, 212), (900, 1600)])
def test_the_least_rate_is_found_where_more_overloads_the_link(low, high):
    def decibels(run):
        kbps = run.sender.wire_kbps
        return 35 + 10 * min(1 - low / kbps, 1 - kbps / high)

    advice, _, _ = search(decibels, find="rate")
    assert (advice["met"], advice["wire_kbps"]) == (True, low)


def test_the_key_frame_interval_that_needs_the_least_rate_is_chosen():
    def decibels(run):
        return 30 + run.sender.wire_kbps / 100 - abs((run.sender.gop or 100) - 8) / 5

    advice, _, _ = search(decibels, find="rate", scheme="plain")
    assert (advice["settings"], advice["wire_kbps"]) == ({"sender.gop": 8}, 500)


@pytest.mark.parametrize(("fits_kbps", "advised_kbps"), [(1000, 300), (160, 150)])
def test_the_rate_is_lowered_only_as_far_as_the_link_needs(fits_kbps, advised_kbps):
    def figures(run):  # blur flatters a frozen picture a little
        kbps = run.sender.wire_kbps
        if kbps > fits_kbps:
            return {"psnr_y_p5": 15, "dropped_queue": 50}
        return {"psnr_y_p5": 23 - kbps / 300}

    advice, _, _ = search(figures, at_least={}, **{"channel.rate_kbps": fits_kbps})
    assert advice["wire_kbps"] == advised_kbps


def starts_s(seeds, length_s, offset_s=0):
    return sorted(
        (offset_s + (seed - 1) * (5**0.5 - 1) / 2 * length_s) % length_s for seed in seeds
    )


@pytest.mark.parametrize(("length_s", "offset_s"), [(210, 0), (600, 0), (600, 431)])
def test_fresh_runs_neither_loop_nor_overlap_each_other_or_the_search(tmp_path, length_s, offset_s):
    keys = {"channel.trace": trace(tmp_path, length_s), "channel.trace_offset_s": offset_s}
    keys |= {"source.frames": None, "source.seconds": 10}
    advice, asked, _ = search(needing(lambda seed: 200), **keys)
    confirming = advice["confirmed"]["seeds"]
    starts = starts_s(confirming, length_s, offset_s)
    searched = starts_s({run.seed for run in asked} - set(confirming), length_s, offset_s)
    assert "10 of 10 fresh runs" in summary_of(advice)
    assert min(np.diff([searched[-1], *starts, length_s])) >= 10


@pytest.mark.parametrize(
    ("way", "length_s", "most"),
    [("channel", 5, 1), ("channel", 30, 3), ("channel", 120, 9), ("reply", 30, 3)],
)
def test_runs_on_a_short_trace_are_not_fresh_and_count_for_fewer(tmp_path, way, length_s, most):
    keys = {"channel.trace": trace(tmp_path, 600), f"{way}.trace": trace(tmp_path, length_s)}
    keys |= {"source.frames": None, "source.seconds": 10}
    advice, _, _ = search(needing(lambda seed: 200), **keys)
    assert not advice["confirmed"]["fresh"]
    assert 1 <= advice["confirmed"]["independent"] <= most
    assert "fresh" not in summary_of(advice)


@pytest.mark.parametrize(
    ("text", "sent", "fresh"),
    [
        ("0001" * 100, 100, False),
        ("0001" * 2000, 100, True),
        ("0001" * 2000, 900, False),  # far more than the budget let one expect
        ("0001" * 2000 + "\n[outages]\n100 200", 100, False),
    ],
    ids=["short", "long", "outrun", "timed"],
)
def test_a_loss_pattern_is_a_recording_too(tmp_path, text, sent, fresh):
    (tmp_path / "losses.txt").write_text(text)
    keys = {"channel.pattern": str(tmp_path / "losses.txt")}
    advice, _, _ = search(lambda run: {"psnr_y_p5": 40, "sent": sent}, **keys)
    assert advice["confirmed"]["fresh"] == fresh


def test_one_run_ten_times_over_is_one_run():
    advice, _, _ = search(lambda run: {"psnr_y_p5": 40, "wire_bytes": 1})
    assert (advice["confirmed"]["fresh"], advice["confirmed"]["independent"]) == (False, 1)
    assert "one run" in summary_of(advice)


@pytest.mark.parametrize("at_most", [{}, {"frozen_s": 0.5}])
def test_a_broken_picture_meets_no_goal(at_most):
    advice, _, _ = search(lambda run: 12, at_least={}, at_most=at_most)
    assert (advice["met"], advice["confirmed"]["met"]) == (False, 0)


def test_a_goal_on_freezes_takes_the_delay_that_the_picture_needs():
    def decibels(run):
        return 35 if run.receiver.delay_ms >= 400 else 12

    assert search(decibels, at_least={}, at_most={"frozen_s": 0})[0]["delay_ms"] == 400


def test_identical_frames_lift_neither_the_goal_nor_the_figures():
    def figures(run):
        pooled = 40 if run.receiver.delay_ms >= 400 else 25
        return {"psnr_y_mean": 90, "psnr_y_p5": 22, "psnr_y_pooled": pooled, "identical_frames": 80}

    advice, _, _ = search(figures, at_least={"psnr_y_mean": 35})
    assert (advice["delay_ms"], advice["reached"]["psnr_y_mean"]["mean"]) == (400, 40)


@pytest.mark.parametrize("stalled", [{1, 2, 3, 4, 24, 28}, {1, 6, 9, 14, 22, 25}])
def test_where_nothing_will_do_the_rate_that_most_often_does_is_named_with_its_limit(stalled):
    def figures(run):  # a stall harms a low rate least, but that rate never meets the goal
        kbps = run.sender.wire_kbps
        if run.description != PERFECT_LINK and (run.seed in stalled or kbps > 700):
            return {"psnr_y_p5": 25 - kbps / 50, "frozen_s": kbps / 100, "late_frames": 30}
        return {"psnr_y_p5": 30 + (kbps - 200) / 100}

    goal = {"at_least": {"psnr_y_p5": 30}, "at_most": {"frozen_s": 0.5}}
    advice, _, _ = search(figures, "rate", **goal, **{"channel.rate_kbps": 700})
    assert (advice["met"], advice["confirmed"]["met"]) == (False, 8)
    assert 200 <= advice["wire_kbps"] <= 700
    assert advice["limit"]["cause"].startswith("the link")


@pytest.mark.parametrize(
    ("perfect_db", "harm", "keys", "cause"),
    [
        (33, {"damaged_frames": 50, "dropped_loss": 9}, {"channel.loss": 0.1}, "the encoder"),
        (40, {"damaged_frames": 50, "dropped_loss": 9}, {"channel.loss": 0.1}, "loss"),
        (40, {"dropped_loss": 9}, {"channel.loss": 0.1}, "loss"),
        (40, {}, {"channel.rate_kbps": 100}, "the link's rate"),
        (40, {"late_frames": 9}, {"channel.jitter_ms": 300}, "packets that the path delays"),
    ],
)
@pytest.mark.parametrize("find", ["delay", "rate"])
def test_the_encoder_is_blamed_only_if_it_fails_on_a_perfect_link(
    find, perfect_db, harm, keys, cause
):
    def figures(run):
        is_perfect = not (run.channel.loss or run.channel.rate_kbps or run.channel.jitter_ms)
        return {"psnr_y_p5": perfect_db} if is_perfect else {"psnr_y_p5": 30} | harm

    assert search(figures, find, **keys)[0]["limit"]["cause"].startswith(cause)


@pytest.mark.parametrize(("scheme", "fps"), [("plain", 30), ("plain", 10), ("repair", 30)])
def test_key_frames_come_every_two_seconds_at_least_unless_the_user_says(tmp_path, scheme, fps):
    def decibels(run):  # the rarer, the better
        return 30 + run.sender.wire_kbps / 100 + (run.sender.gop or 1000) / 10_000

    write_video(tmp_path / "clip.mkv", [np.zeros((48, 64, 3), np.uint8)] * 4, fps=fps)
    keys = {"source.path": str(tmp_path / "clip.mkv")}
    _, asked, _ = search(decibels, "rate", scheme=scheme, **keys)
    assert all(0 < run.sender.gop <= 2 * fps for run in asked)
    _, asked, _ = search(decibels, "rate", scheme=scheme, **keys, **{"sender.gop": 0})
    assert {run.sender.gop for run in asked} == {0}


@pytest.mark.parametrize(
    ("needs_ms", "level"),
    [
        (lambda seed: 200, ["other"]),
        (lambda seed: 300 if seed in (7, 12) else 200, ["other"]),
        (lambda seed: 300, []),
        (lambda seed: 3000, []),
        (lambda seed: 1e6, []),
    ],
)
def test_a_lead_that_rests_on_two_seeds_is_called_level(needs_ms, level):
    goal = goal_of(GOAL, {})
    worlds = {"first": lambda seed: 200, "other": needs_ms}
    answers = {name: answer_for(needing(each), "delay", goal)[0] for name, each in worlds.items()}
    shared = findings.shared_seeds(answers.values())
    advice = {name: findings.of(answer, None, shared) for name, answer in answers.items()}
    assert ranking.winner(advice, "delay", goal) == "first"
    assert ranking.level_with("first", answers, advice, goal) == level
    report = {"asked": {"find": "delay"}, "advice": advice, "winner": "first", "level": level}
    assert ("level with other" in advice_words.summary(report)) == bool(level)


@pytest.mark.parametrize(("loss", "turns"), [(0.5, 1), (0.05, 4), (0.001, 14)])
def test_a_short_clip_is_looped_for_fifteen_outages_or_a_minute(loss, turns):
    """At 5 % in outages of 50 ms there is one a second, and the clip lasts 4.004 s."""
    keys = {"source.path": "carphone", "channel.loss": loss, "channel.burst_ms": 50}
    question = ask(scenarios.load(None, keys), [], "delay", goal_of({}, {}), 20)
    assert question.exposure.seconds == pytest.approx(
        4.004 * turns, rel=0.26 if turns == 4 else 1e-3
    )
