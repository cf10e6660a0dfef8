"""The answers as report.json has them. `fields.py` describes every field."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from statistics import mean, median
from typing import Any

from ...common.passwords import hide_in_value
from ...common.scenario_files.inputs import Namer
from ...common.scenario_files.reading import to_toml
from ...common.settings.layers import flatten, given, nested
from ...common.settings.lookahead import taken_ms
from ...common.settings.scenario import Scenario
from ...runs.rivals import relay_tools
from ...scoring import bjontegaard
from . import lookaheads, paste
from .carrying import CARRIED
from .each_link import links_taken
from .goal import OVER_BUDGET, WITHIN_DB, Goal
from .ladder import RATE
from .limits import ceiling_of, limit_of, safe_ceiling_of
from .procedure import Answer, Estimate
from .stretches import Evidence
from .trials import ENCODER_SHARE, Point, Setting

Advice = dict[str, Any]

_ROUND_TRIPS = 4  # the usual rule for SRT's latency


def scenario_of(answer: Answer) -> Scenario:
    return answer.search.trials.scenario_at(answer.found.setting, answer.found.rung)


def shared_seeds(answers: Iterable[Answer]) -> set[int]:
    """Return the seeds that every scheme was judged on, with a reference of their own, so that
    luck favours none."""
    each = [answer.search.trials.seeds_with_reference() for answer in answers]
    return set.intersection(*each) if each else set()


def of(answer: Answer, estimate: Estimate | None, shared: set[int]) -> Advice:
    trials, found, check = answer.search.trials, answer.found, answer.checks[-1]
    scenario, values = scenario_of(answer), trials.ladder.values
    points = [Point(found.setting, found.rung, seed) for seed in check.seeds]
    runs = [trials.figures[point] for point in points]
    budget, sent_kbps = scenario.sender.wire_kbps, mean(run["wire_kbps"] for run in runs)
    is_least_rate = trials.ladder.key == RATE and not trials.ladder.falls
    if not budget or (is_least_rate and sent_kbps > OVER_BUDGET * budget):
        budget = math.ceil(sent_kbps)
    chosen = {"rival.kbps" if key == ENCODER_SHARE else key for key, _ in found.setting}
    keys = flatten(scenario.model_dump())
    all_alike = all(run == runs[0] for run in runs)
    evidence = Evidence(fresh=False, independent=1) if all_alike else answer.evidence(check.seeds)
    confirmed = {"met": check.met, "runs": len(runs), "seeds": check.seeds, **evidence._asdict()}
    confirmed["reference_db"] = _reference_db(answer, check.seeds)
    warnings = [run["warnings"] for run in runs if run["warnings"]]
    is_highest = found.holds and trials.ladder.falls
    advice = {
        "met": found.holds,
        "delay_ms": scenario.receiver.delay_ms,
        "lookahead_ms": taken_ms(lookaheads.as_taken(scenario, trials.ladder.video)),
        "wire_kbps": budget,
        "sent_kbps": sent_kbps,
        "passed_through": scenario.sender.passes_through,
        "links": [link.name for link in links_taken(scenario)],
        "settings": {key: keys[key] for key in sorted(chosen)},
        "confirmed": confirmed,
        "refuted": [{"at": values[each.rung], "met": each.met} for each in answer.checks[:-1]],
        "reached": _spread(runs, trials.goal),
        "reference_db": _reference_db(answer, shared),
        "at_bottom": found.holds and found.rung == 0 and not trials.ladder.falls,
        "ceiling": ceiling_of(answer) if is_highest else None,
        "deciding": _deciding(answer) if is_highest else None,
        "safe_ceiling": safe_ceiling_of(answer) if is_highest else None,
        "limit": None if found.holds else limit_of(answer),
        "runs": len(trials.figures),
        "curve": _curve(answer, found.setting, answer.search.probes),
        "all_alike": all_alike,
        "warning": warnings[0] if 2 * len(warnings) > len(runs) else None,
        "commands": [],
    }
    return advice | (_of_rival(answer, estimate) if estimate else {})


def _reference_db(answer: Answer, seeds: Iterable[int]) -> float | None:
    """Return the mean figure that a relative goal is relative to."""
    trials, found = answer.search.trials, answer.found
    if not trials.goal.is_relative:
        return None
    points = (Point(found.setting, found.rung, seed) for seed in seeds)
    return mean(trials.bounds(point)[0].value for point in points) + WITHIN_DB


def _spread(runs: list[Mapping[str, Any]], goal: Goal) -> dict[str, Any]:
    spread = {}
    for field in dict.fromkeys([*goal.measured, "psnr_y_mean", "frozen_s", "wire_kbps", CARRIED]):
        if known := [run[field] for run in runs if run.get(field) is not None]:
            spread[field] = {"mean": mean(known), "lowest": min(known), "highest": max(known)}
    return spread


def _curve(answer: Answer, setting: Setting, seeds: Sequence[int]) -> list[dict[str, Any]]:
    """Return the plot's points. All have the same few seeds, so that luck does not shape it."""
    trials = answer.search.trials
    rungs = sorted(trials.rungs_tried(setting, seeds), reverse=trials.ladder.falls)
    return [
        {"at": trials.ladder.values[rung]}
        | _spread([trials.figures[Point(setting, rung, seed)] for seed in seeds], trials.goal)
        for rung in rungs
    ]


def _deciding(answer: Answer) -> dict[str, Any] | None:
    """Return the seed that ruled out a higher rate, with its own points for the plot."""
    if not (missed := answer.search.ruling_out(answer.found)):
        return None
    setting, rung, seed = missed[0]
    at = answer.search.trials.ladder.values[rung]
    return {"seed": seed, "at": at, "curve": _curve(answer, setting, [seed])}


def _of_rival(answer: Answer, estimate: Estimate) -> Advice:
    scenario, trials, found = scenario_of(answer), answer.search.trials, estimate.found
    advice: Advice = {
        "estimate": estimate.trials.ladder.values[found.rung] if found.holds else None
    }
    if scenario.scheme in relay_tools.BY_SCHEME:
        scenario = lookaheads.as_taken(scenario, trials.ladder.video)
        typed = bool(trials.scenario.rival.options)
        advice["url_options"] = paste.url_options(scenario, typed=typed)
        lines = paste.lines(scenario, trials.ladder.fps, typed=typed)
        advice["commands"] = [line._asdict() for line in lines]
        advice["four_round_trips_ms"] = round(_ROUND_TRIPS * _round_trip_ms(scenario, estimate))
    return advice


def _round_trip_ms(scenario: Scenario, estimate: Estimate) -> float:
    """Return the stated round trip, or on a trace the one that the offline runs measured. Of
    several links, the slowest counts."""
    runs = estimate.trials.figures.items()
    measured = [
        run["round_trip_ms"]
        for point, run in runs
        if point[:2] == estimate.found[:2] and run["round_trip_ms"]
    ]
    links = [link.scenario for link in links_taken(scenario)]
    stated = max(each.channel.delay_ms + each.reply.delay_ms for each in links)
    if measured and any(each.channel.trace for each in links):
        return max(median(measured), stated)
    return stated


def rate_differences(advice: Mapping[str, Advice], goal: Goal) -> list[dict[str, Any]]:
    """Compare each scheme's rate with the first's, in mean PSNR and the goal's qualities."""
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


def as_toml(
    scenario: Scenario,
    description: str,
    chosen: Collection[str],
    namer: Namer,
    *,
    with_clip: bool = True,
) -> str:
    """Write the keys that were given or `chosen`. Only those that were given can be secret.
    `with_clip`, the clip is named even if it is the default."""
    every = flatten(scenario.model_dump())
    stated = [
        key for key in every if key in given(scenario) or (with_clip and key == "source.path")
    ]
    keys = {key: hide_in_value(key, every[key]) for key in stated}
    keys |= {key: every[key] for key in chosen}
    return to_toml(nested(namer.in_keys(keys) | {"description": description}))
