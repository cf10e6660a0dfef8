"""The search for a rival's settings, against made-up rivals whose best setting is known."""

import math
import threading
from collections import Counter

import pytest

from framemend import scenarios
from framemend.router.core import Router
from framemend.router.counts import RouterCounts
from framemend.runs.rivals import chromium_tuning, interface, links, screen, search
from framemend.runs.rivals.clip import PingPongClip
from framemend.runs.rivals.interface import Rival, Traffic, TrialRun
from framemend.sender.source import open_source
from stretch import starting_at

TINY = {"source.path": "carphone", "source.size": "32x32", "source.frames": 20}
TINY |= {"sender.wire_kbps": 400}


@pytest.fixture
def trace(tmp_path):
    def of(text):
        (tmp_path / "trace.csv").write_text(text)
        return {"channel.trace": str(tmp_path / "trace.csv")}

    return of


@pytest.fixture
def searching(tmp_path, monkeypatch):
    """Makes a search whose rival scores `decibels(setting)`, and sends 5 % more than it codes."""
    clip = PingPongClip(open_source(scenarios.load(None, TINY)), tmp_path / "clip.y4m")
    monkeypatch.setattr(screen, "decibels", lambda _clip, played, _deadline: played)

    def of(keys, decibels, held_up=lambda setting: 0, weights=None):
        def prepare(_testbed, setting):
            async def trial():
                kbps = 1.05 * setting.kbps / (weights[setting.weights] if weights else 1)
                counts = RouterCounts(wire_bytes=round(kbps * 125 * clip.seconds))
                traffic = Traffic(counts, RouterCounts(), [], "", held_up(setting))
                score = decibels(setting)
                return TrialRun(setting, traffic, {}, None, lambda: score)

            return trial

        variants = {"short": 1.0, "hasty": 0.9}
        rival = Rival(None, None, prepare, lambda _: (30, 0, 90), 3, variants=lambda _: variants)
        if weights:
            rival = rival._replace(weights=lambda _: weights)
        scenario = scenarios.load(None, TINY | keys)
        testbed = interface.Testbed(scenario, clip, tmp_path, threading.Event(), print)
        return search.Search(rival, testbed)

    return of


@pytest.mark.parametrize("short_kbps", [180, 215, 300, 340, 1000])
@pytest.mark.parametrize("best_gop", [0, 90])
def test_options_are_found_that_win_only_at_another_rate(searching, trace, short_kbps, best_gop):
    """The first options collapse above 130 kbit/s. "short" is 1 dB worse there, but goes on."""

    def decibels(setting):
        knee_kbps, handicap = (short_kbps, 1) if setting.options == "short" else (130, 0)
        collapse = 20 * max(math.log2(setting.kbps / knee_kbps), 0)
        handicap += 0 if setting.gop == best_gop else 0.4
        return 4 * math.log2(setting.kbps) - collapse - handicap

    stalling = trace("time_s,rate_kbps\n0,900\n1,0\n2,900\n")
    best = searching(stalling, decibels).best()
    optimum = 4 * math.log2(min(short_kbps, 400 / 1.05)) - 1
    assert best.trial.setting[1:3] == (best_gop, "short")
    assert optimum - 0.8 < best.decibels
    assert best.wire_kbps < 400 * (1 + search.TOLERANCE)


@pytest.mark.parametrize("keys", [{"rival.kbps": 380}, {}, {"channel.rate_kbps": 900}])
@pytest.mark.parametrize(("copies_db", "chosen"), [(2, "a=1 b=1"), (6, "a=0 b=0")])
def test_weights_that_copy_win_only_if_they_are_worth_their_bytes(
    searching, keys, copies_db, chosen
):
    """Copies halve the encoder's rate, which costs 4 dB."""
    gains_db = {"a=1": -1, "a=1 b=1": 0, "a=0 b=0": copies_db}

    def decibels(setting):
        return 4 * math.log2(setting.kbps) + gains_db[setting.weights] + (setting.gop == 90)

    best = searching(keys, decibels, weights={"a=1": 1, "a=1 b=1": 1, "a=0 b=0": 0.5}).best()
    assert (best.trial.setting.weights, best.trial.setting.gop) == (chosen, 90)
    if "rival.kbps" not in keys:
        assert best.wire_kbps == pytest.approx(400, rel=search.TOLERANCE)


def test_other_options_cost_no_try_on_a_link_that_neither_loses_nor_stalls(searching):
    steady = searching({"channel.rate_kbps": 900}, lambda setting: math.log2(setting.kbps))
    steady.best()
    settings = [each.trial.setting for each in steady.tried]
    assert {each.options for each in settings} == {""}
    assert len(set(settings)) == len(settings)


@pytest.mark.parametrize("keys", [{"rival.kbps": 380}, {}, {"channel.rate_kbps": 900}])
def test_an_invalid_try_never_beats_a_valid_one(searching, keys):
    scores = {30: 30, 0: 35, 90: 25}
    best = searching(keys, lambda s: scores[s.gop], held_up=lambda s: 5 if s.gop == 0 else 0).best()
    assert (best.trial.setting.gop, best.why_invalid) == (30, None)


@pytest.mark.parametrize("busy_runs", [1, 2, 3])
def test_the_best_setting_is_repeated_until_the_host_leaves_it_alone(searching, busy_runs):
    runs = Counter()

    def held_up(setting):
        runs[setting.gop] += 1
        return 5 if setting.gop == 0 and runs[0] <= busy_runs else 0

    def decibels(setting):  # the valid run scores less than the invalid ones, and still counts
        return 30 if setting.gop else 36 if runs[0] <= busy_runs else 35

    repeating = searching({"rival.kbps": 380}, decibels, held_up)
    best = repeating.best()
    assert (best.decibels, best.why_invalid, repeating.repeats) == (35, None, busy_runs)


def test_searches_that_begin_side_by_side_repeat_only_the_run_that_was_held_up(searching):
    runs = Counter()

    def held_up(setting):
        runs[setting.kbps] += 1
        return 5 if setting.kbps == 300 and runs[300] == 1 else 0

    fixed = ({"rival.kbps": kbps, "rival.gop": 30} for kbps in (200, 300))
    searches = [searching(keys, lambda setting: setting.kbps / 10, held_up) for keys in fixed]
    search.Search.begin_side_by_side(searches)
    assert runs == {200: 1, 300: 1}
    found = [each.best() for each in searches]
    assert [(best.decibels, best.why_invalid) for best in found] == [(20, None), (30, None)]
    assert runs == {200: 1, 300: 2}


def test_on_a_host_that_stays_busy_the_search_ends_and_says_so(searching):
    busy = searching({"rival.kbps": 380}, lambda setting: setting.gop, held_up=lambda _: 5)
    best = busy.best()
    assert (best.trial.setting.gop, busy.repeats) == (90, 3 + 2)
    assert "5 of 20 frames" in best.why_invalid


def test_the_round_trip_has_the_way_backs_own_trace(trace, tmp_path):
    keys = trace("time_s,delay_ms\n0,20\n1,20\n") | {"channel.delay_ms": 5}
    (back := tmp_path / "back.csv").write_text("time_s,delay_ms\n0,70\n1,70\n")
    assert links.round_trip_ms(scenarios.load(None, keys)) == 25 + 25
    assert links.round_trip_ms(scenarios.load(None, keys | {"reply.trace": str(back)})) == 25 + 75


@pytest.mark.parametrize(("seed", "tuning"), [(1, "no-wait"), (2, "no-wait+flexfec")])
def test_chromium_pays_for_fec_only_where_the_seeds_stretch_loses(trace, seed, tuning):
    keys = trace("time_s,loss\n0,0\n50,0.1\n") | {"channel.trace_recorded": True}
    scenario = scenarios.load(None, keys | {"channel.delay_ms": 100, "seed": seed})
    assert chromium_tuning.likeliest(scenario) == tuning


@pytest.mark.parametrize("seed", range(1, 13))
def test_a_benchmark_can_pin_any_seed_to_one_stretch(trace, seed):
    rows = "".join(f"{second},{second}\n" for second in range(100))
    keys = trace("time_s,delay_ms\n" + rows) | {"channel.trace_recorded": True, "seed": seed}
    for start_s in (0, 5, 50, 99):
        router = Router(scenarios.load(None, starting_at(keys, start_s)))
        assert router.delay_at_start_s() * 1000 == pytest.approx(start_s)
