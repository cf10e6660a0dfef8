"""The answers as report.json has them. `fields.py` describes every field."""

import math
from collections.abc import Iterable, Mapping
from statistics import mean, median
from typing import Any

from ...common.passwords import hide_in_value
from ...common.settings.layers import flatten, given, nested
from ...common.settings.scenario import Scenario
from ..files import to_toml
from ..rivals import relay_tools
from ..scoring import bjontegaard
from .goal import WITHIN_DB, Goal
from .ladder import RATE
from .limits import what_limits
from .procedure import Answer, Estimate
from .trials import ENCODER_SHARE, Point

Advice = dict[str, Any]

OVER_BUDGET = 1.05  # beyond this, the rate that was sent is the answer, and not the budget
_ROUND_TRIPS = 4  # the usual rule for SRT's latency


def scenario_of(answer: Answer) -> Scenario:
    return answer.search.trials.scenario_at(answer.found.setting, answer.found.rung)


def shared_seeds(answers: Iterable[Answer]) -> set[int]:
    """Those that every scheme was judged on, so that luck favours none."""
    each = [{point.seed for point in answer.search.trials.judged} for answer in answers]
    return set.intersection(*each) if each else set()


def of(answer: Answer, estimate: Estimate | None, shared: set[int]) -> Advice:
    trials, found, check = answer.search.trials, answer.found, answer.checks[-1]
    scenario, values = scenario_of(answer), trials.ladder.values
    points = [Point(found.setting, found.rung, seed) for seed in check.batch.seeds]
    runs = [trials.figures[point] for point in points]
    budget, sent_kbps = scenario.sender.wire_kbps, mean(run["wire_kbps"] for run in runs)
    if not budget or (trials.ladder.key == RATE and sent_kbps > OVER_BUDGET * budget):
        budget = math.ceil(sent_kbps)
    chosen = {"rival.kbps" if key == ENCODER_SHARE else key for key, _ in found.setting}
    keys = flatten(scenario.model_dump())
    confirmed = {"met": check.met, "runs": len(runs), **check.batch._asdict()}
    confirmed["reference_db"] = _reference_db(answer, check.batch.seeds)
    warnings = [run["warnings"] for run in runs if run["warnings"]]
    advice = {
        "met": found.holds,
        "delay_ms": scenario.receiver.delay_ms,
        "wire_kbps": budget,
        "sent_kbps": sent_kbps,
        "settings": {key: keys[key] for key in sorted(chosen)},
        "confirmed": confirmed,
        "refuted": [{"at": values[each.rung], "met": each.met} for each in answer.checks[:-1]],
        "reached": _spread(runs, trials.goal),
        "reference_db": _reference_db(answer, shared),
        "at_bottom": found.holds and found.rung == 0,
        "limit": None if found.holds else _limit(answer),
        "runs": len(trials.figures),
        "curve": _curve(answer),
        "all_alike": all(run == runs[0] for run in runs),
        "warning": warnings[0] if 2 * len(warnings) > len(runs) else None,
    }
    return advice | (_of_rival(scenario, estimate) if estimate else {})


def _reference_db(answer: Answer, seeds: Iterable[int]) -> float | None:
    """What a relative goal is relative to, on average."""
    trials, found = answer.search.trials, answer.found
    if not trials.goal.is_relative:
        return None
    points = (Point(found.setting, found.rung, seed) for seed in seeds)
    return mean(trials.bounds(point)[0].value for point in points) + WITHIN_DB


def _spread(runs: list[Mapping[str, Any]], goal: Goal) -> dict[str, Any]:
    spread = {}
    for field in dict.fromkeys([*goal.fields, "psnr_y_mean", "wire_kbps"]):
        if known := [run[field] for run in runs if run[field] is not None]:
            spread[field] = {"mean": mean(known), "lowest": min(known), "highest": max(known)}
    return spread


def _curve(answer: Answer) -> list[dict[str, Any]]:
    """The same few seeds at every point, so that it shows the setting and not their luck."""
    trials, setting, probes = answer.search.trials, answer.found.setting, answer.search.probes
    return [
        {"at": trials.ladder.values[rung]}
        | _spread([trials.figures[Point(setting, rung, seed)] for seed in probes], trials.goal)
        for rung in trials.rungs_tried(setting, probes)
    ]


def _limit(answer: Answer) -> dict[str, Any]:
    trials, found = answer.search.trials, answer.found
    there = [point for point in trials.judged if point[:2] == (found.setting, found.rung)]
    there.sort(key=lambda point: point.seed)
    # The search's seeds were picked for being hard, so they count only if the fresh ones passed.
    fresh = [point for point in there if point.seed in answer.checks[-1].batch.seeds]
    if not answer.checks[-1].passed:
        there = fresh
    worst = min(there, key=trials.margin)
    figures = trials.figures[worst]
    bound = min(trials.bounds(worst), key=lambda each: each.margin(figures))
    # If a run misses though it came whole, then mending the loss would not be enough.
    missing = [run for run in map(trials.figures.__getitem__, there) if bound.margin(run) < 0]
    whole = (run for run in missing if not (run["damaged_frames"] or run["late_frames"]))
    telling = next(whole, figures) if bound.is_quality and not trials.goal.is_relative else figures
    return {
        "cause": what_limits(scenario_of(answer), trials.ladder, bound, telling),
        "field": bound.field,
        "worst": figures[bound.field],
        "missed": sum(trials.margin(point) < 0 for point in there),
        "runs": len(there),
    }


def _of_rival(scenario: Scenario, estimate: Estimate) -> Advice:
    found = estimate.found
    advice: Advice = {
        "estimate": estimate.trials.ladder.values[found.rung] if found.holds else None
    }
    if tools := relay_tools.BY_SCHEME.get(scenario.scheme):
        options = relay_tools.url_options(tools, scenario)
        advice["url_options"] = hide_in_value("rival.options", options)
        advice["four_round_trips_ms"] = round(_ROUND_TRIPS * _round_trip_ms(scenario, estimate))
    return advice


def _round_trip_ms(scenario: Scenario, estimate: Estimate) -> float:
    """A trace may add to the stated one. Then it is what the offline runs measured."""
    runs = estimate.trials.figures.items()
    measured = [
        run["round_trip_ms"]
        for point, run in runs
        if point[:2] == estimate.found[:2] and run["round_trip_ms"]
    ]
    if scenario.channel.trace and measured:
        return median(measured)
    return scenario.channel.delay_ms + scenario.reply.delay_ms


def winner(advice: Mapping[str, Advice], find: str, goal: Goal) -> str | None:
    """The one that needs least, or else the one that came closest. Under a relative goal each is
    held to its own picture, so one whose picture is poor at any delay cannot win."""
    met = [name for name, each in advice.items() if each["met"]]
    if not met:
        return max(advice, key=lambda name: _merit(advice[name], goal), default=None)
    if goal.is_relative:
        best_db = max(advice[name]["reference_db"] for name in met)
        met = [name for name in met if advice[name]["reference_db"] >= best_db - WITHIN_DB]
    field = "delay_ms" if find == "delay" else "wire_kbps"
    return min(met, key=lambda name: (advice[name][field], -_merit(advice[name], goal)))


def _merit(advice: Advice, goal: Goal) -> float:
    means = {field: advice["reached"].get(field, {}).get("mean") for field in goal.fields}
    return min(bound.margin(means) for bound in goal.against(None))


def rate_differences(advice: Mapping[str, Advice], goal: Goal) -> list[dict[str, Any]]:
    """Of each scheme against the first, in mean PSNR and in any other quality of the goal."""
    qualities = (bound.field for bound in goal.bounds if bound.is_quality)
    return [
        difference
        for field in dict.fromkeys(["psnr_y_mean", *qualities])
        for difference in bjontegaard.against_first(
            {
                name: [(at["wire_kbps"]["mean"], at[field]["mean"]) for at in each["curve"]]
                for name, each in advice.items()
            },
            field,
        )
    ]


def as_toml(scenario: Scenario, description: str) -> str:
    """The keys that were given or chosen, without any password."""
    every = flatten(scenario.model_dump())
    stated = [key for key in every if key in given(scenario) or key == "source.path"]
    keys = {key: hide_in_value(key, every[key]) for key in stated}
    return to_toml(nested(keys | {"description": description}))
