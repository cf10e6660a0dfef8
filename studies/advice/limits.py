"""What keeps a scheme from a goal at its best setting.

The encoder is blamed only if a run on a perfect link misses the goal too. Otherwise each run that
missed names what harmed it, and the most common cause is the limit.
"""

from collections import Counter
from collections.abc import Sequence
from statistics import mean
from typing import Any

from ...common.settings.lookahead import buffer_ms
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...runs.rivals.links import is_limited
from .carrying import CAPACITY, CARRIED, SENT
from .each_link import links_taken
from .goal import EXACT, USUAL_FIELD, WITHIN_DB, Bound, Figures
from .ladder import RATE, Ladder
from .procedure import Answer
from .trials import Point, Trials

_OF_DAMAGE = ("froze", "freezes", "damaged", "late", "incomplete", "never", "skipped", "mae")
_NOTABLE = 0.02  # of the packets
_LONG_QUEUE = 0.5  # of the play-out delay
_UNSPENT = 0.85  # of the budget
_ALLOWED = 0.95  # of the budget
_ROOMY = 0.7  # of the capacity
_NO_ROOM = "the network has no room for it"


def limit_of(answer: Answer) -> dict[str, Any]:
    """Return the report's `limit` for an answer that does not meet the goal."""
    trials, found, check = answer.search.trials, answer.found, answer.checks[-1]
    there = [point for point in trials.judged if point[:2] == (found.setting, found.rung)]
    there.sort(key=lambda point: point.seed)
    # The search's seeds picked the setting, so they count only if the confirming ones passed.
    if not check.passed:
        there = [point for point in there if point.seed in check.seeds]
    missed = [point for point in there if trials.margin(point) < 0]
    missed = missed or [min(there, key=trials.margin)]
    scenario = trials.scenario_at(found.setting, found.rung)

    if bound := _beyond_the_encoder(trials, answer.on_perfect_link):
        assert answer.on_perfect_link
        cause = _of_encoder(trials, answer.on_perfect_link)
    else:
        bound = _missed_most_often(trials, missed)
        runs = [trials.figures[point] for point in missed]
        causes = Counter(_cause(scenario, trials.ladder, bound, run) for run in runs)
        cause = causes.most_common(1)[0][0]
    worst = min((trials.figures[point] for point in there), key=bound.margin)
    return {
        "cause": cause,
        "field": bound.field,
        "worst": worst[bound.field],
        "missed": sum(trials.margin(point) < 0 for point in there),
        "runs": len(there),
    }


def ceiling_of(answer: Answer) -> str:
    """Say why the highest rate that meets the goal is no higher, as a sentence's end."""
    trials = answer.search.trials
    if not (missed := answer.search.ruling_out(answer.found)):
        return _NO_ROOM
    field = _missed_most_often(trials, missed).field
    if field == CAPACITY:
        return f"{_NO_ROOM} in the slowest stretch"
    if field == "frozen_s":
        return "the picture then freezes too much"
    if field not in (SENT, CARRIED):
        return "the picture then falls short of what was asked"
    budget = trials.ladder.values[missed[0].rung]
    if all(_is_unspent(trials.figures[point], budget) for point in missed):
        return "the encoder finds no use for more on this clip, though the network has room"
    return "too little of a higher rate gets through in the slowest stretch"


def safe_ceiling_of(answer: Answer) -> dict[str, Any] | None:
    """Return the highest budget above the answer that did no harm under congestion control.

    Every run up to it kept the goal's own bounds, though not all of the budget was carried, and the
    bad frames are about as good as at the answer."""
    trials, found, probes = answer.search.trials, answer.found, answer.search.probes
    if not trials.adapts:
        return None

    def usual(rung: int, field: str) -> float:
        return mean(trials.figures[Point(found.setting, rung, seed)][field] for seed in probes)

    safe, on_curve = None, trials.rungs_tried(found.setting, probes)
    for rung in reversed(range(found.rung)):
        runs = [trials.figures[p] for p in trials.judged if p[:2] == (found.setting, rung)]
        if any(bound.margin(run) < 0 for run in runs for bound in trials.goal.against(None)):
            break
        if rung not in on_curve:
            continue
        if usual(rung, USUAL_FIELD) < usual(found.rung, USUAL_FIELD) - WITHIN_DB:
            break
        carried_kbps = mean(run[CARRIED] for run in runs)
        safe = {"wire_kbps": trials.ladder.values[rung], CARRIED: carried_kbps, "runs": len(runs)}
    return safe


def _is_unspent(run: Figures, budget_kbps: float) -> bool:
    """Tell whether a run fell short of a budget that neither a link nor a controller withheld."""
    is_allowed = (run["target_kbps"] or budget_kbps) >= _ALLOWED * budget_kbps
    has_room = (run["link_use"] or 0) < _ROOMY
    return is_allowed and has_room and run["wire_kbps"] < _ALLOWED * budget_kbps


def _beyond_the_encoder(trials: Trials, perfect: Figures | None) -> Bound | None:
    """Return a bound on quality that even the run on a perfect link missed."""
    if perfect is None:
        return None
    wanted = (each for each in trials.goal.against(None) if each.wants_quality)
    return next((bound for bound in wanted if bound.margin(perfect) < 0), None)


def _missed_most_often(trials: Trials, missed: Sequence[Point]) -> Bound:
    """Return the bound that most runs missed. Of two such, it is the one missed by more."""

    def badness(place: int) -> tuple[int, float]:
        margins = [trials.bounds(point)[place].margin(trials.figures[point]) for point in missed]
        return sum(margin < 0 for margin in margins), -min(margins)

    bounds = trials.bounds(missed[0])
    return bounds[max(range(len(bounds)), key=badness)]


def _of_encoder(trials: Trials, perfect: Figures) -> str:
    sender = trials.scenario.sender
    if trials.ladder.key == RATE:
        most_kbps = max(trials.ladder.values)
        return f"the encoder, which falls short even on a perfect link at {most_kbps} kbit/s"
    if sender.passes_through:
        return "the stream itself, which falls short even on a perfect link"
    if not sender.wire_kbps:
        return "the encoder, which gives no more at this sender.qp"
    if perfect["wire_kbps"] < _UNSPENT * sender.wire_kbps:
        return "the encoder, which does not spend its budget even on a perfect link"
    return (
        f"the encoder, which gives no more at {sender.wire_kbps:g} kbit/s; raise sender.wire_kbps"
    )


def _cause(scenario: Scenario, ladder: Ladder, bound: Bound, run: Figures) -> str:
    """Say why one run missed a bound that the encoder alone could keep, as a sentence's end."""
    links = [link.scenario.channel for link in links_taken(scenario)]
    the_link = "the links" if len(links) > 1 else "the link"
    if ladder.falls and bound.at_least and bound.field in (SENT, CARRIED, CAPACITY):
        return f"{the_link}, which in places cannot carry even that rate"
    value = "rate" if ladder.key == RATE else "delay"
    against = f"the goal itself, as {bound.field} hardly follows the {value} or opposes the rest"
    is_of_damage = bound.field.startswith(_OF_DAMAGE) and not bound.at_least
    if not (bound.wants_quality or is_of_damage or (bound.field == EXACT and bound.at_least)):
        return against
    delay_ms = buffer_ms(scenario)
    way_out = "; raise receiver.delay_ms" if ladder.key == RATE else ""
    is_harmed = run["damaged_frames"] or run["late_frames"] or run["frozen_s"]
    if is_limited(scenario) and _link_falls_short(scenario, run, harmed=bool(is_harmed)):
        if not is_harmed:
            whose = "the links'" if len(links) > 1 else "the link's"
            return f"{whose} rate, which is too low for such a picture"
        fails = "stall or are" if len(links) > 1 else "stalls or is"
        return f"{the_link}, which in places {fails} too slow for a delay of {delay_ms:g} ms"
    if run["dropped_loss"]:
        if not is_harmed:
            return "loss, as protection from it takes bytes from the picture"
        if not _sends_again(scenario):
            return "loss, as it sends nothing again; try a scheme that does, such as auto"
        return f"loss that is not repaired within {delay_ms:g} ms{way_out}"
    if any(each.ber or each.corrupt or each.snr_db is not None for each in links):
        return "bit errors"
    if is_harmed:
        return f"packets that the path delays by more than {delay_ms:g} ms{way_out}"
    return against


def _link_falls_short(scenario: Scenario, run: Figures, *, harmed: bool) -> bool:
    """Tell whether a link with a limited rate explains the run better than its random loss."""
    if not run["dropped_loss"]:
        return True
    if (run["dropped_queue"] or 0) > _NOTABLE * (run["sent"] or 0):
        return True
    if (run["queue_ms_p95"] or 0) > _LONG_QUEUE * buffer_ms(scenario):
        return True
    return not harmed and run["wire_kbps"] < _UNSPENT * (scenario.sender.wire_kbps or 0)


def _sends_again(scenario: Scenario) -> bool:
    sender = scenario.sender
    return sender.retransmit or (sender.auto and sender.feedback) or scenario.scheme in RIVALS
