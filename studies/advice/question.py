"""What is asked, checked before anything runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...common.errors import BadInput, FramemendError
from ...common.settings.layers import given, with_one_queue
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...runs import rivals
from ...runs.loading import variant
from ...scoring import vmaf
from ...sender.settle import with_budget
from ...sender.source import Source, open_source
from ...sender.stream import Stream
from .exposure import Exposure, check_length, expose
from .goal import Goal
from .ladder import Ladder, ladder_for

_LEAST_SEEDS, _MOST_SEEDS = 3, 1000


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
    """Check a question. With no `names`, it is about the scenario's scheme, or else `auto`."""
    if find not in ("delay", "rate"):
        raise BadInput(f'--find "{find}" is not allowed; use delay or rate')
    if find == "rate" and goal.is_relative:
        raise BadInput("--find rate needs a goal, such as --at-least psnr_y_p5=35")
    if isinstance(names, str):
        raise BadInput('name the schemes in a list, such as ["auto", "nack"]')
    if not _LEAST_SEEDS <= seeds <= _MOST_SEEDS:
        raise BadInput(f"seeds = {seeds} is not allowed; use {_LEAST_SEEDS} to {_MOST_SEEDS}")
    if any(variant(scenario, name)[1].scheme in RIVALS for name in names):
        scenario = with_one_queue(scenario)
    source = open_source(scenario)
    if source.format.still or source.expected_frames < 2:
        raise BadInput(f"advise needs a clip, and {scenario.source.path} is one picture")
    if "vmaf_mean" in goal.fields:
        vmaf.check(source.format)
    exposure = expose(scenario, source)
    check_length(exposure.seconds)

    schemes, left_out = dict[str, Scenario](), dict[str, str]()
    for name in names or [given(scenario).get("scheme", "auto")]:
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
    ladder = ladder_for(find, goal, scenario, source.format)
    return Question(scenario, find, goal, seeds, exposure, ladder, schemes, left_out)


def _checked(scenario: Scenario, source: Source, find: str) -> Scenario:
    """Refuse a scheme that cannot take part, and return its scenario with the budget stated."""
    check_length(
        scenario.source.seconds or (scenario.source.frames or 0) / float(source.format.fps)
    )
    if find == "rate" or not scenario.sender.qp:
        scenario = with_budget(scenario, source.format)
    if scenario.scheme in RIVALS:
        if find == "rate" and scenario.rival.kbps:
            raise BadInput("rival.kbps fixes the rate that --find rate is to find; leave it out")
        rivals.settle(scenario, source, live=True)
    elif Stream(scenario, source).scenario.sender.codec != "h264" and find == "rate":
        raise BadInput(f"{scenario.scheme} has no rate control; --find rate needs H.264")
    return scenario
