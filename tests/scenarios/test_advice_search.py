"""The search and its confirmation, on made-up runs whose true answers are known."""

from collections import defaultdict
from random import Random

import pytest

from framemend import scenarios
from framemend.router.link import seeds_share
from framemend.scenarios.advice import findings, procedure
from framemend.scenarios.advice.exposure import Exposure, Seeds
from framemend.scenarios.advice.goal import goal_of
from framemend.scenarios.advice.question import ask
from framemend.scenarios.advice.trials import Trials
from support import small

GOAL = {"psnr_y_p5": 35}


def search(figures_of, find="delay", at_least=GOAL, scheme="nack"):
    """The advice, and every run that it asked for."""
    question = ask(small(sender__wire_kbps=300), [scheme], find, goal_of(at_least, {}), 20)
    scenario = question.schemes[scheme]
    if scheme == "plain":
        scenario = scenarios.load(None, {"source.path": "carphone", "sender.wire_kbps": 300})
    trials = Trials(scenario, question.goal, question.ladder)
    steps, asked = procedure.for_our_scheme(trials, Seeds(question.exposure), 20), []
    try:
        wanted = next(steps)
        while True:
            asked += wanted
            wanted = steps.send([made_up(each, figures_of(each)) for each in wanted])
    except StopIteration as end:
        shared = findings.shared_seeds([end.value])
        return findings.of(end.value, None, shared), asked, question.ladder.values


def made_up(scenario, decibels):
    known = {"psnr_y_p5": decibels, "psnr_y_mean": decibels, "frames": 100}
    return defaultdict(int, known | {"wire_kbps": scenario.sender.wire_kbps})


def needing(delays_ms):
    """Each seed is whole from its own delay on."""
    return lambda run: 40 - 20 * max(1 - run.receiver.delay_ms / delays_ms(run.seed), 0) ** 0.1


@pytest.mark.parametrize("world", range(12))
def test_it_finds_what_trying_everything_finds_in_a_fraction_of_the_runs(world):
    usual = Random(world).uniform(60, 900)

    def need(seed):  # the confirming seeds repeat some of the first twenty, so they refute nothing
        return usual * (1 + Random(f"{world} {(seed - 1) % 20}").expovariate(3))

    advice, asked, ladder = search(needing(need))
    second_hardest = sorted(map(need, range(1, 21)))[-2]
    assert advice["met"]
    assert advice["delay_ms"] == min(each for each in ladder if each >= second_hardest)
    assert len(asked) == len({(run.receiver.delay_ms, run.seed) for run in asked}) < 120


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


def test_a_recording_is_confirmed_on_stretches_that_the_search_never_met():
    def seconds_of(seeds):
        starts = (seeds_share(seed) * 600 for seed in seeds)
        return {int(start + offset) % 600 for start in starts for offset in range(1, 11)}

    seeds = Seeds(Exposure(small(), seconds=12, clip_s=4, outages=0, trace_s=600))
    first, second = seeds.deal(20), seeds.deal(10)
    assert second.fresh
    assert not seconds_of(first.seeds) & seconds_of(second.seeds)

    seeds = Seeds(Exposure(small(), seconds=12, clip_s=4, outages=0, trace_s=15))
    seeds.deal(20)
    assert not seeds.deal(10).fresh


@pytest.mark.parametrize(("loss", "turns"), [(0.5, 1), (0.05, 4), (0.001, 14)])
def test_a_short_clip_is_looped_for_fifteen_outages_or_a_minute(loss, turns):
    """At 5 % in outages of 50 ms there is one a second, and the clip lasts 4.004 s."""
    keys = {"source.path": "carphone", "channel.loss": loss, "channel.burst_ms": 50}
    question = ask(scenarios.load(None, keys), [], "delay", goal_of({}, {}), 20)
    assert question.exposure.seconds == pytest.approx(
        4.004 * turns, rel=0.26 if turns == 4 else 1e-3
    )
