"""Which scheme to advise, and which others the runs do not tell from it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ...common.settings.schemes import RIVALS
from .goal import WITHIN_DB, Goal, overspends
from .ladder import DOUBLING
from .procedure import Answer

Advice = Mapping[str, Any]

_CHANCE = 0.05  # at most, that equal schemes differ on so many seeds
# A scheme that meets the goal nine times in ten misses two given seeds of three by a chance of 3 %.
_TELLING_PROBES = 2
_SAME_DB = 0.3  # about what one rung of rate is worth


def winner(advice: Mapping[str, Advice], find: str, goal: Goal) -> str | None:
    """Return the scheme that needs least, or else the one that meets the goal most often.

    Of the highest rates, the one with the best picture wins. A wire rate counts copies and FEC, so
    the most wasteful scheme may well have the highest.
    """
    names = _contenders(advice, goal)
    if not any(advice[name]["met"] for name in names):
        return max(
            names,
            key=lambda name: (_share_met(advice[name]), _merit(advice[name], goal)),
            default=None,
        )
    met = (name for name in names if advice[name]["met"])
    if find == "max-rate":
        return max(met, key=lambda name: advice[name]["reached"]["psnr_y_mean"]["mean"])
    field = "delay_ms" if find == "delay" else "wire_kbps"
    return min(met, key=lambda name: (advice[name][field], -_merit(advice[name], goal)))


def level_with(
    leader: str | None, answers: Mapping[str, Answer], advice: Mapping[str, Advice], goal: Goal
) -> list[str]:
    """Return the schemes that were not shown to do worse than the leader, beyond chance."""
    if leader is None:
        return []
    others = (name for name in _contenders(advice, goal) if name != leader)
    return [name for name in others if not _is_behind(answers[name], answers[leader])]


def _contenders(advice: Mapping[str, Advice], goal: Goal) -> list[str]:
    """Leave out schemes that overspent, if another met the goal within its budget. Leave out those
    whose picture is poor at any delay too, as a relative goal flatters them."""
    fair = {name: each for name, each in advice.items() if not overspends(each)}
    if any(each["met"] for each in fair.values()):
        advice = fair
    met = [each for each in advice.values() if each["met"]]
    if not (goal.is_relative and met):
        return list(advice)
    best_db = max(each["reference_db"] for each in met)
    return [name for name, each in advice.items() if each["reference_db"] >= best_db - WITHIN_DB]


def _share_met(advice: Advice) -> float:
    return 1 - advice["limit"]["missed"] / advice["limit"]["runs"]


def _merit(advice: Advice, goal: Goal) -> float:
    means = {field: advice["reached"].get(field, {}).get("mean") for field in goal.measured}
    return min(bound.margin(means) for bound in goal.against(None))


def _is_behind(other: Answer, leader: Answer) -> bool:
    """Compare the two seed by seed, at the leader's delay or rate, or by their pictures at the
    highest rate of each."""
    if leader.search.trials.ladder.falls and other.found.holds:
        ours_db, theirs_db = _decibels(leader), _decibels(other)
        leads = {seed: ours_db[seed] - theirs_db[seed] for seed in ours_db.keys() & theirs_db}
        won = [seed for seed, lead in leads.items() if lead > _SAME_DB]
        return _is_beyond_chance(leader, won, [s for s, lead in leads.items() if lead < -_SAME_DB])
    rung = leader.found.rung
    ours = _outcomes(leader, rung)
    theirs = _outcomes(other, rung if other.found.holds else other.found.rung)
    both = ours.keys() & theirs.keys()
    won = [seed for seed in both if ours[seed] and not theirs[seed]]
    lost = [seed for seed in both if theirs[seed] and not ours[seed]]
    if not lost and _probes_miss(other, rung, won):
        return True
    return _is_beyond_chance(leader, won, lost)


def _decibels(answer: Answer) -> dict[int, float]:
    """Return the mean PSNR of each seed that was run at the answer."""
    runs = answer.search.trials.figures.items()
    return {at.seed: run["psnr_y_mean"] for at, run in runs if at[:2] == answer.found[:2]}


def _is_beyond_chance(leader: Answer, won: Sequence[int], lost: Sequence[int]) -> bool:
    """Judge the seeds that the leader won and lost by a sign test."""
    wins, losses = leader.independent(won), leader.independent(lost)
    as_extreme = sum(math.comb(wins + losses, each) for each in range(losses + 1))
    return as_extreme / 2 ** (wins + losses) <= _CHANCE


def _probes_miss(other: Answer, rung: int, won: Sequence[int]) -> bool:
    """Judge by the probes, as a scheme has run no other seeds far below its own answer. Another
    program's probes were picked for being hard, so they must miss at twice the leader's value."""
    if other.found.holds and other.search.trials.scenario.scheme in RIVALS:
        rung += DOUBLING
    outcomes = _outcomes(other, rung if other.found.holds else other.found.rung)
    missed = [seed for seed in other.search.probes if seed in won and outcomes.get(seed) is False]
    return len(missed) >= _TELLING_PROBES


def _outcomes(answer: Answer, rung: int) -> dict[int, bool]:
    """Tell by seed whether it meets the goal at this rung, where that is known. Up to the answer,
    a seed that met it lower down meets it here, and one that missed it higher up misses it here."""
    trials, found = answer.search.trials, answer.found
    points = [point for point in trials.judged if point.setting == found.setting]
    outcomes = {}
    for point in sorted(points, key=lambda point: (-abs(point.rung - rung), point.rung)):
        met = trials.margin(point) >= 0
        follows = point.rung < rung if met else rung < point.rung <= found.rung
        if point.rung == rung or (found.holds and follows):
            outcomes[point.seed] = met
    return outcomes
