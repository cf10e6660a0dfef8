"""What is asked, checked before anything runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...common.errors import BadInput, FramemendError
from ...common.settings import own_schemes
from ...common.settings.layers import changed, given, with_one_queue
from ...common.settings.links import links_of, links_used
from ...common.settings.lookahead import taken_ms
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...common.video_codecs import PASSTHROUGH
from ...runs import rivals
from ...runs.loading import variant
from ...runs.rivals import weights
from ...runs.rivals.links import has_limit
from ...scoring import vmaf
from ...sender.settle import with_budget
from ...sender.source import Source, open_source
from ...sender.stream import Stream
from . import excerpt, lookaheads
from .exposure import Exposure, check_length, expose
from .goal import Goal, few_freezes, nearly_all_exact
from .ladder import DELAY, Ladder, ladder_for

_LEAST_SEEDS, _MOST_SEEDS = 3, 1000
# For the highest rate. In a shorter run, a controller's start or a growing queue would decide.
_LEAST_RUN_S, _DELAYS_IN_A_RUN = 10.0, 10


@dataclass(frozen=True)
class Question:
    """A checked request for advice. `ask` makes it, and `Advising` answers it."""

    asked: Scenario  # as it was given
    find: str
    goal: Goal
    seeds: int  # that the search uses
    exposure: Exposure
    ladder: Ladder
    schemes: dict[str, Scenario]  # by label
    left_out: dict[str, str]  # rivals that are not installed, each with the way out
    excerpt_s: float | None = None  # of the clip's start, which may do for the search

    @property
    def rivals(self) -> list[str]:
        return [name for name, each in self.schemes.items() if each.scheme in RIVALS]

    @property
    def named(self) -> list[str]:
        return [*self.schemes, *self.left_out]

    @property
    def terms(self) -> tuple[Any, ...]:
        """These terms decide the answer, beside the scenario and the schemes."""
        return self.find, sorted(map(tuple, self.goal.bounds)), self.seeds


def ask(scenario: Scenario, names: Sequence[str], find: str, goal: Goal, seeds: int) -> Question:
    """Check a question. With no `names`, it is about those of `_usual_schemes`."""
    if find not in ("delay", "rate", "max-rate"):
        raise BadInput(f'--find "{find}" is not allowed; use delay, rate or max-rate')
    if isinstance(names, str):
        raise BadInput('name the schemes in a list, such as ["auto", "nack"]')
    if not _LEAST_SEEDS <= seeds <= _MOST_SEEDS:
        raise BadInput(f"seeds = {seeds} is not allowed; use {_LEAST_SEEDS} to {_MOST_SEEDS}")
    entries = [variant(scenario, name)[1] for name in names] or [scenario]
    passing = [each.sender.passes_through for each in entries]
    if any(passing):
        _check_passthrough(find, goal, is_mixed=not all(passing))
    if all(passing):
        scenario = changed(scenario, {"sender.codec": PASSTHROUGH})
    if find == "rate" and goal.is_relative:
        raise BadInput("--find rate needs a goal, such as --at-least psnr_y_p5=35")
    if names and any(each.scheme in RIVALS for each in entries):
        scenario = with_one_queue(scenario)
    source = open_source(scenario)
    if source.format.still or source.expected_frames < 2:
        raise BadInput(f"advise needs a clip, and {scenario.source.path} is one picture")
    if "vmaf_mean" in goal.fields:
        vmaf.check(source.format)
    least_s = 0.0
    if find == "max-rate":
        _check_limits(scenario)
        least_s = max(_LEAST_RUN_S, _DELAYS_IN_A_RUN * scenario.receiver.delay_ms / 1000)
    exposure = expose(scenario, source, least_s)
    check_length(exposure.seconds)
    if find == "max-rate" and goal.is_relative:
        goal = few_freezes(exposure.seconds)
    elif all(passing) and goal.is_relative and not scenario.source.reference:
        goal = nearly_all_exact(open_source(exposure.scenario).expected_frames)

    schemes, left_out = dict[str, Scenario](), dict[str, str]()
    for name in names or _usual_schemes(scenario):
        label, each = variant(exposure.scenario, name)
        each = _checked(each, source, find)
        if label in schemes and schemes[label] != each:
            raise BadInput(f"two of the entries would be called {label}; rename one")
        if each.scheme in RIVALS and (lacking := rivals.missing(each)):
            left_out[label] = lacking
        else:
            schemes[label] = each
    if not schemes:
        raise FramemendError("; ".join(left_out.values()))
    lookahead_ms = max(map(lookaheads.stated_ms, schemes.values()))
    ladder = ladder_for(find, goal, scenario, source.format, lookahead_ms)
    # A figure that the user names, and a rival's rate, depend on which part of the clip is coded.
    may_shorten = goal.is_relative and not any(each.scheme in RIVALS for each in schemes.values())
    excerpt_s = excerpt.length_s(scenario, exposure) if may_shorten else None
    return Question(scenario, find, goal, seeds, exposure, ladder, schemes, left_out, excerpt_s)


def _usual_schemes(scenario: Scenario) -> list[str]:
    """Return the scenario's scheme, or else `auto`. If that scheme leaves links idle which `auto`
    would use, return both."""
    if "scheme" not in given(scenario):
        return ["auto"]
    stated = own_schemes.name_of(scenario)
    if len(links_used(scenario)) < len(links_used(changed(scenario, {"scheme": "auto"}))):
        return [stated, "auto"]
    return [stated]


def _check_passthrough(find: str, goal: Goal, *, is_mixed: bool) -> None:
    if find != "delay":
        raise BadInput(
            f"--find {find} does not work with passthrough, whose stream has its own rate; "
            "use --find delay, or let framemend code it"
        )
    if is_mixed and goal.is_relative:
        raise BadInput(
            "schemes with passthrough and without have no default goal in common; give one, such "
            "as --at-most frozen_s=0.2"
        )


def _check_limits(scenario: Scenario) -> None:
    for link in links_of(scenario):
        if not has_limit(link.scenario.channel):
            table = f"links.{link.name}" if scenario.links else "channel"
            raise BadInput(
                f"--find max-rate: [{table}] has no limit on its rate, so no rate is the highest; "
                f"set {table}.rate_kbps, or give it a trace with rates"
            )


def _checked(scenario: Scenario, source: Source, find: str) -> Scenario:
    """Refuse a scheme that cannot take part, and return its scenario with the budget stated."""
    check_length(
        scenario.source.seconds or (scenario.source.frames or 0) / float(source.format.fps)
    )
    if scenario.sender.passes_through:
        scenario = changed(scenario, {"sender.wire_kbps": None})
    elif find != "delay" or not scenario.sender.qp:
        scenario = with_budget(scenario, source.format)
    if find == "delay" and (lookahead_ms := lookaheads.stated_ms(scenario)):
        # The search sets the delay, so the scenario's own need have no room for the look-ahead.
        scenario = changed(scenario, {DELAY: max(scenario.receiver.delay_ms, lookahead_ms + 1)})
    if scenario.scheme in RIVALS:
        if find != "delay" and scenario.rival.kbps:
            raise BadInput(f"rival.kbps fixes the rate that --find {find} is to find; leave it out")
        if not taken_ms(rivals.settle(scenario, source, live=True)) and taken_ms(scenario):
            scenario = changed(scenario, {lookaheads.LOOKAHEAD: 0})  # so it keeps the whole delay
        if weighted := weights.likeliest(scenario):  # or each run would search for its own
            scenario = changed(scenario, {"rival.weights": weighted})
    elif not Stream(scenario, source).scenario.sender.has_rate_control and find != "delay":
        raise BadInput(
            f"{scenario.scheme} has no rate control; --find {find} needs h264, h265 or av1"
        )
    return scenario
