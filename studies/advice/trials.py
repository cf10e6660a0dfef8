"""One scheme's runs so far, and how each stands to the goal."""

from collections.abc import Generator, Iterable, Sequence
from statistics import mean
from typing import Any, NamedTuple, TypeVar

from ...common.errors import BadInput
from ...common.settings.layers import changed, given
from ...common.settings.links import links_of
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from . import carrying, lookaheads
from .goal import Bound, Figures, Goal, without_identical_frames
from .ladder import Ladder
from .stretches import keys_for_seed

T = TypeVar("T")
# It yields the runs that it needs next, is sent their figures, and returns a T.
Steps = Generator[list[Scenario], list[Figures], T]
Setting = frozenset[tuple[str, Any]]  # the scenario keys that were chosen, with their values

# Among a setting's keys: the share of the wire rate that another program's encoder is given.
ENCODER_SHARE = "encoder share"
PERFECT_LINK = "on a perfect link"  # the description of the one run that leaves the channel out


def with_keys(setting: Setting, keys: dict[str, Any]) -> Setting:
    return frozenset((dict(setting) | keys).items())


class Point(NamedTuple):
    """A point stands for one run."""

    setting: Setting
    rung: int
    seed: int


class Trials:
    """Holds every run's figures, so that none is asked for twice. `Search` calls it."""

    def __init__(
        self, scenario: Scenario, goal: Goal, ladder: Ladder, *, fixed_stream: bool = False
    ) -> None:
        """A `fixed_stream` is coded alike for every seed."""
        self.scenario, self.goal, self.ladder = scenario, goal, ladder
        self.figures: dict[Point, Figures] = {}
        self.judged: set[Point] = set()  # those that have a margin
        self.reference: Setting | None = None  # that a relative goal runs at the top rung
        self._fixed_stream = fixed_stream
        self._taken_kbps = carrying.competing_kbps(scenario)

    @property
    def adapts(self) -> bool:
        """Whether our congestion control lowers the rate, so that the budget is only a ceiling."""
        return self.scenario.sender.congestion != "none" and self.scenario.scheme not in RIVALS

    def scenario_at(self, setting: Setting, rung: int) -> Scenario:
        keys = dict(sorted(setting)) | {self.ladder.key: self.ladder.values[rung]}
        share = keys.pop(ENCODER_SHARE, None)
        scenario = changed(self.scenario, keys)
        if lookaheads.LOOKAHEAD in keys:
            scenario = lookaheads.fitted(scenario, self.ladder.video)
        if share is None:
            return scenario
        kbps = max(round(share * (scenario.sender.wire_kbps or 0)), 10)
        return changed(scenario, {"rival.kbps": kbps})

    def run(self, points: Iterable[Point]) -> Steps[None]:
        new = [point for point in dict.fromkeys(points) if point not in self.figures]
        if not new:
            return
        scenarios = [(self.scenario_at(each.setting, each.rung), each.seed) for each in new]
        answers = yield [changed(each, keys_for_seed(each, seed)) for each, seed in scenarios]
        self.figures.update(zip(new, map(without_identical_frames, answers), strict=True))
        for field in self.goal.fields:
            if all(figures[field] is None for figures in self.figures.values()):
                raise BadInput(f"its reports have no {field} here; choose another goal")

    def run_on_perfect_link(self, setting: Setting, rung: int) -> Steps[Figures]:
        scenario = self.scenario_at(setting, rung)
        of_links = ("channel.", "reply.", "links.", "sender.links")
        keys: dict[str, Any] = {key: None for key in given(scenario) if key.startswith(of_links)}
        keys |= {"channel.paths": len(links_of(scenario)), "description": PERFECT_LINK}
        (figures,) = yield [changed(scenario, keys)]
        return without_identical_frames(figures)

    def judge(self, points: Sequence[Point]) -> Steps[None]:
        """Run these points, and the references that their margins need."""
        if self._fixed_stream:  # these may show that a reference can be done without
            yield from self.run(points)
        doubtful = [point for point in points if self._needs_reference(point)]
        yield from self.run([*points, *(self._own_reference(point.seed) for point in doubtful)])
        self.judged.update(points)

    def bounds(self, point: Point) -> tuple[Bound, ...]:
        if self.ladder.falls:
            return *self.goal.against(None), *self._carrying(point)
        if self.reference is None:
            return self.goal.against(None)
        own = self.figures.get(self._own_reference(point.seed))
        return self.goal.against(own or self._undamaged_reference())

    def margin(self, point: Point) -> float:
        """Return by how much a judged run meets the goal, which is negative if it misses."""
        return min(bound.margin(self.figures[point]) for bound in self.bounds(point))

    def mean_margin(self, setting: Setting, rung: int, seeds: Sequence[int]) -> float:
        return mean(self.margin(Point(setting, rung, seed)) for seed in seeds)

    def mean_db(self, setting: Setting, rung: int, seeds: Sequence[int]) -> float:
        return mean(self.figures[Point(setting, rung, seed)]["psnr_y_mean"] for seed in seeds)

    def times_met(self, setting: Setting, rung: int, seeds: Sequence[int]) -> int:
        """Count those of these seeds that have been judged here, and met the goal."""
        points = (Point(setting, rung, seed) for seed in seeds)
        return sum(point in self.judged and self.margin(point) >= 0 for point in points)

    def rungs_tried(self, setting: Setting, seeds: Sequence[int]) -> list[int]:
        """Return the rungs at which every one of these seeds has been judged."""
        rungs = range(len(self.ladder.values))
        return [r for r in rungs if all(Point(setting, r, seed) in self.judged for seed in seeds)]

    def references(self) -> list[Figures]:
        wanted = self.reference, self.ladder.top
        return [figures for point, figures in self.figures.items() if point[:2] == wanted]

    def _carrying(self, point: Point) -> list[Bound]:
        share = dict(point.setting).get(ENCODER_SHARE, 1) if self._fixed_stream else 1
        return carrying.bounds(
            self.ladder.values[point.rung],
            self.figures[point],
            fps=self.ladder.fps,
            taken_kbps=self._taken_kbps,
            steady_share=share,
        )

    def _own_reference(self, seed: int) -> Point:
        assert self.reference is not None
        return Point(self.reference, self.ladder.top, seed)

    def _needs_reference(self, point: Point) -> bool:
        """Tell whether a run needs a reference of its own. No seed does better than a fixed stream
        that came whole, so one that comes close enough to that saves a live run."""
        if self.reference is None:
            return False
        return not self._undamaged_reference() or self.margin(point) < 0

    def _undamaged_reference(self) -> Figures | None:
        references = self.references() if self._fixed_stream else []
        return next((each for each in references if not each["damaged_frames"]), None)
