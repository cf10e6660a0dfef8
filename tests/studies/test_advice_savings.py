"""The runs that an advice does without, on made-up runs whose true answers are known."""

import threading
from concurrent.futures import Future
from random import Random

import numpy as np
import pytest
from made_up_advice import made_up, search, trace

from framemend import scenarios
from framemend.runs.batch import runner
from framemend.runs.batch.run import Group, Run
from framemend.studies.advice import excerpt, findings, overlap, procedure
from framemend.studies.advice.exposure import Seeds
from framemend.studies.advice.goal import REFERENCE_MS, goal_of
from framemend.studies.advice.question import ask
from framemend.studies.advice.trials import Trials
from support import write_video

KEYS = {"source.path": "carphone", "source.frames": 40, "sender.wire_kbps": 300}
NO_LOOKAHEAD = {"sender.lookahead_ms": 0}


def world(number):
    """Each seed needs its own delay, and has its own picture from there on."""

    def need_ms(seed):
        return 300 * (1 + Random(f"{number} {(seed - 1) % 20}").expovariate(3))

    def decibels(run):
        whole = 38 + Random(f"picture {number} {run.seed}").uniform(-0.3, 0.3)
        return whole - 10 * max(1 - run.receiver.delay_ms / need_ms(run.seed), 0) ** 0.1

    return need_ms, decibels


@pytest.mark.parametrize("number", range(3))
def test_only_doubtful_and_confirming_runs_get_a_reference_of_their_own(number):
    need_ms, decibels = world(number)
    advice, asked, ladder = search(decibels, at_least={}, **NO_LOOKAHEAD)
    second_hardest = sorted(map(need_ms, range(1, 21)))[-2]
    assert advice["delay_ms"] == min(each for each in ladder if each >= second_hardest)
    with_reference = {run.seed for run in asked if run.receiver.delay_ms == REFERENCE_MS}
    assert set(advice["confirmed"]["seeds"]) <= with_reference
    assert len(with_reference & set(range(1, 21))) < 20


@pytest.fixture(scope="module")
def long_clip(tmp_path_factory):
    """Return the keys of a clip of 30 s, on a link with two outages a second."""
    path = tmp_path_factory.mktemp("clip") / "long.mkv"
    write_video(path, [np.zeros((48, 64, 3), np.uint8)] * 150, fps=5)
    keys = {"source.path": str(path), "source.frames": None, "sender.wire_kbps": 300}
    return keys | {"channel.loss": "10%", "channel.burst_ms": 50}


def test_the_search_runs_an_excerpt_and_the_confirmation_the_whole_clip(long_clip):
    advice, asked, _ = search(world(0)[1], at_least={}, **long_clip, **NO_LOOKAHEAD)
    confirming = advice["confirmed"]["seeds"]
    assert {run.source.seconds for run in asked if run.seed in confirming} == {None}
    assert {run.source.seconds for run in asked if run.seed not in confirming} == {10}


def test_a_delay_that_only_the_whole_clip_needs_is_found(long_clip):
    def decibels(run):
        return 38 if run.receiver.delay_ms >= (300 if run.source.seconds else 600) else 30

    advice, _, _ = search(decibels, at_least={}, **long_clip, **NO_LOOKAHEAD)
    assert (advice["delay_ms"], advice["refuted"]) == (600, [{"at": 300, "met": 0}])


def test_no_excerpt_is_taken_where_it_could_mislead(long_clip, tmp_path):
    def excerpt_s(keys, at_least):
        scenario = scenarios.load(None, long_clip | keys)
        return ask(scenario, [], "delay", goal_of(at_least, {}), 20).excerpt_s

    assert excerpt_s({}, {}) == 10
    assert excerpt_s({}, {"psnr_y_mean": 35}) is None
    assert excerpt_s({"source.seconds": 30}, {}) is None
    assert excerpt_s({"channel.loss": "3%"}, {}) is None, "15 outages take 25 s"
    assert excerpt_s({"channel.trace": trace(tmp_path, 100)}, {}) is None


@pytest.mark.parametrize(("whole_db", "seconds"), [(36, 10), (34, None), (42, None)])
def test_a_start_that_is_unlike_the_rest_is_no_excerpt(whole_db, seconds):
    steps = excerpt.if_alike(scenarios.load("outages"), 10)
    runs = next(steps)
    assert not any(run.channel.loss for run in runs)
    with pytest.raises(StopIteration) as end:
        steps.send([made_up(run, 38 if run.source.seconds else whole_db) for run in runs])
    assert end.value.value == seconds


def batches_for_srt(decibels):
    """Return the advice for SRT, and the batches of live runs that it asked for."""
    goal = goal_of({}, {})
    question = ask(scenarios.load(None, KEYS | NO_LOOKAHEAD), ["srt"], "delay", goal, 20)
    scenario, ladder, seeds = question.schemes["srt"], question.ladder, Seeds(question.exposure)

    def finished(steps):
        batches = [next(steps)]
        try:
            while True:
                batches.append(steps.send([made_up(run, decibels(run)) for run in batches[-1]]))
        except StopIteration as end:
            return end.value, batches

    guess, _ = finished(procedure.estimate(scenario, goal, ladder, seeds, 20))
    trials = Trials(scenario, goal, ladder, fixed_stream=True)
    answer, batches = finished(procedure.for_rival(trials, seeds, guess))
    return findings.of(answer, guess, findings.shared_seeds([answer])), batches


def test_live_runs_that_are_made_on_a_guess_save_turns_and_change_no_advice(monkeypatch):
    monkeypatch.setattr("framemend.runs.rivals.missing", lambda scenario: None)
    _, decibels = world(0)
    advice, batches = batches_for_srt(decibels)
    monkeypatch.setattr(overlap, "room_for_guesses", lambda *_: 0)
    without, more_batches = batches_for_srt(decibels)
    assert advice == without
    assert len(batches) <= len(more_batches) - 3
    assert max(map(len, batches)) <= 12


@pytest.mark.parametrize(
    ("scheme", "kbps", "runs"),
    [("srt", 300, 12), ("rist", 3000, 4), ("srt", 50_000, 1), ("webrtc", 300, 1), ("auto", 300, 1)],
)
def test_only_programs_that_code_nothing_run_side_by_side(scheme, kbps, runs):
    scenario = scenarios.load(None, {"scheme": scheme, "sender.wire_kbps": kbps})
    assert overlap.runs_at_once(scenario) == runs


def test_two_entries_of_one_program_never_share_a_task():
    """They may have different clips, and a task reads only one."""
    tasks = []

    class Workers:
        slots = 1

        def ship(self, values):
            return {}

        def submit(self, function, shipped, vmaf):
            tasks.append([values["n"] for values, _ in shipped])
            done = Future()
            done.set_result([values for values, _ in shipped])
            return done

    groups = [Group(name, 2) for name in ("srt", "srt+passthrough", "srt", "srt")]
    runs = [Run({}, 1, {"n": n}, str(n), None, group=group) for n, group in enumerate(groups)]
    results = list(runner.results(runs, Workers(), threading.Event(), live=True, vmaf=False))
    assert tasks == [[0, 2], [3], [1]]
    assert all(run.values == figures for run, figures in results)
