"""One scheme's runs so far, and how each stands to the goal."""

from collections.abc import Generator, Iterable, Sequence
from statistics import mean
from typing import Any, NamedTuple, TypeVar

from ...common.errors import BadInput
from ...common.settings.layers import changed, given
from ...common.settings.links import links_of
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from . import carrying, lookaheads, overlap
from .goal import USUAL_FIELD, Bound, Figures, Goal, without_identical_frames
from .ladder import Ladder
from .stretches import keys_for_seed

T = TypeVar("T")
# It yields the runs that it needs next, is sent their figures, and returns a T.
Steps = Generator[list[Scenario], list[Figures], T]
Setting = frozenset[tuple[str, Any]]  # the scenario keys that were chosen, with their values

# Among a setting's keys: the share of the wire rate that another program's encoder is given.
ENCODER_SHARE = "encoder share"
PERFECT_LINK = "on a perfect link"  # the description of a run that leaves the channel out
_TELLING_REFERENCES = 3  # so many show how good a seed's reference can be
_LUCKIER_DB = 0.2  # that another seed's reference is taken to be, at most, than the best of those


def with_keys(setting: Setting, keys: dict[str, Any]) -> Setting:
    return frozenset((dict(setting) | keys).items())


def on_perfect_link(scenario: Scenario) -> Scenario:
    of_links = ("channel.", "reply.", "links.", "sender.links")
    keys: dict[str, Any] = {key: None for key in given(scenario) if key.startswith(of_links)}
    keys |= {"channel.paths": len(links_of(scenario)), "description": PERFECT_LINK}
    return changed(scenario, keys)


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
        self.cut_to_s: dict[int, float] = {}  # by seed, for those that run only the clip's start
        self._borrowed: dict[Point, Figures] = {}  # references of other seeds
        self._expected: list[Point] = []
        self._made: dict[Point, Figures] = {}  # also those that were expected, and never asked for
        self._room = overlap.room_for_guesses(scenario, ladder.video) if fixed_stream else 0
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

    def expect(self, points: Iterable[Point]) -> None:
        """Name runs that may be wanted soon, the likeliest first. Those that fit are made beside
        the next live ones. They count only once they are asked for, so they change no answer."""
        self._expected = [*points, *self._expected]

    def run(self, points: Iterable[Point]) -> Steps[None]:
        new = [point for point in dict.fromkeys(points) if point not in self.figures]
        if not new:
            return
        if batch := [point for point in new if point not in self._made]:
            batch = self._filled(batch)
            answers = yield [self._scenario_of(point) for point in batch]
            self._made.update(zip(batch, map(without_identical_frames, answers), strict=True))
        self.figures.update((point, self._made[point]) for point in new)
        for field in self.goal.fields:
            if all(figures[field] is None for figures in self.figures.values()):
                raise BadInput(f"its reports have no {field} here; choose another goal")

    def run_on_perfect_link(self, setting: Setting, rung: int) -> Steps[Figures]:
        (figures,) = yield [on_perfect_link(self.scenario_at(setting, rung))]
        return without_identical_frames(figures)

    def judge(self, points: Sequence[Point]) -> Steps[None]:
        """Run these points, and the references that their margins need."""
        if best := self._best_reference():
            yield from self.run(points)
            self._borrow(best, points)
        yield from self._judge_by_own([each for each in points if each not in self._borrowed])
        self.judged.update(points)

    def confirm(self, points: Sequence[Point]) -> Steps[None]:
        """Judge these points, with nothing taken for granted of their references."""
        if self._fixed_stream and self._undamaged_reference():
            yield from self.judge(points)
        else:
            yield from self._judge_by_own(points)

    def seeds_with_reference(self) -> set[int]:
        """Return the judged seeds, but for those whose reference is only guessed."""
        seeds = {point.seed for point in self.judged}
        if self.reference is None or self._undamaged_reference():
            return seeds
        return {seed for seed in seeds if self._own_reference(seed) in self.figures}

    def bounds(self, point: Point) -> tuple[Bound, ...]:
        if self.ladder.falls:
            return *self.goal.against(None), *self._carrying(point)
        if self.reference is None:
            return self.goal.against(None)
        own = self.figures.get(self._own_reference(point.seed))
        return self.goal.against(own or self._borrowed.get(point) or self._undamaged_reference())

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

    def _filled(self, batch: list[Point]) -> list[Point]:
        """Return the batch with as many expected runs as there is room for."""
        expected, self._expected = self._expected, []
        guesses = (point for point in expected if point not in self._made)
        return list(dict.fromkeys([*batch, *guesses]))[: max(self._room, len(batch))]

    def _scenario_of(self, point: Point) -> Scenario:
        scenario = self.scenario_at(point.setting, point.rung)
        keys = keys_for_seed(scenario, point.seed)
        if point.seed in self.cut_to_s:
            keys["source.seconds"] = self.cut_to_s[point.seed]
        return changed(scenario, keys)

    def _judge_by_own(self, points: Sequence[Point]) -> Steps[None]:
        seeds = [] if self.reference is None else [point.seed for point in points]
        yield from self.run([*points, *map(self._own_reference, seeds)])
        self.judged.update(points)

    def _borrow(self, best: Figures, points: Sequence[Point]) -> None:
        """Let the runs that meet the goal even beside the best reference do without their own."""
        for point in points:
            if all(bound.margin(self.figures[point]) >= 0 for bound in self.goal.against(best)):
                self._borrowed.setdefault(point, best)

    def _best_reference(self) -> Figures | None:
        """Return figures that another seed's reference will hardly beat, once they are known."""
        if undamaged := self._undamaged_reference():
            return undamaged
        known = [figures[USUAL_FIELD] for figures in self.references()]
        if self._fixed_stream or len(known) < _TELLING_REFERENCES:
            return None
        return {USUAL_FIELD: max(known) + _LUCKIER_DB}

    def _undamaged_reference(self) -> Figures | None:
        """No seed does better than a fixed stream that came whole."""
        references = self.references() if self._fixed_stream else []
        return next((each for each in references if not each["damaged_frames"]), None)
