"""The least rung at which all but a few seeds meet the goal.

A few seeds survey the ladder in doublings, until the goal is bracketed. Then all the seeds are run
at the rung that those few need. If too many miss, the hardest of them alone find how much higher it
must be, and the others that missed are tried there. A seed that has met the goal is taken to meet
it higher up, which is what saves most of a sweep's runs. That is not always so, and it is why the
answer is then confirmed on other seeds.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .choices import Choice
from .ladder import DOUBLING, RATE
from .trials import Point, Setting, Steps, Trials, with_keys

SEEDS_PER_MISS = 20  # one in so many may miss the goal
_SEEDS_PER_HOPELESS = 10  # or one in so many, if no setting helps those: as in the confirmation
_FIRST_STRIDE = 3  # rungs; the hardest seeds mostly need a fifth more than the middling ones
_NO_BETTER = 0.05  # of a margin: a difference that is not worth another setting, or a higher rung


class Found(NamedTuple):
    setting: Setting
    rung: int
    holds: bool  # or else it is the best that was reached
    deciding: list[int]  # the seeds that needed the most


class Search:
    """Holds the seeds. The first few of them are the `probes`, which survey and choose settings."""

    def __init__(self, trials: Trials, seeds: Sequence[int], probes: int) -> None:
        self.trials = trials
        self.seeds = list(seeds)
        self.probes = self.seeds[:probes]
        self._allowed = len(seeds) // SEEDS_PER_MISS

    def choose(
        self, setting: Setting, choices: Iterable[Choice], rung: int, seeds: Sequence[int]
    ) -> Steps[Setting]:
        """The best at this rung, one choice at a time."""
        for choice in choices:
            others = [with_keys(setting, keys) for keys in choice]
            points = [Point(each, rung, seed) for each in (setting, *others) for seed in seeds]
            yield from self.trials.judge(points)
            merits = {each: self.trials.mean_margin(each, rung, seeds) for each in others}
            best = max(merits, key=merits.__getitem__)
            if merits[best] > self.trials.mean_margin(setting, rung, seeds) + _NO_BETTER:
                setting = best
        return setting

    def least(self, setting: Setting, start: int) -> Steps[Found]:
        below = yield from self._survey(setting, start)
        if below is None:
            return self._best_reached(setting, self.probes)
        found = yield from self.climb(setting, below, self.probes)
        if found.holds:
            found = yield from self.climb(setting, found.rung, self.seeds)
        return found

    def climb(self, setting: Setting, rung: int, seeds: Sequence[int]) -> Steps[Found]:
        """From this rung up, until few enough of these seeds miss."""
        hardest: list[int] = []
        while len(missing := (yield from self._missing(setting, rung, seeds))) > self._allowed:
            hardest = missing[: self._allowed + 1]
            higher = yield from self._where_one_meets(setting, rung, hardest)
            if higher is not None:
                rung = higher
            elif self._allowed < len(seeds) // _SEEDS_PER_HOPELESS:
                self._allowed += 1
            elif self.trials.ladder.key == RATE:  # it does for most seeds, and more is wasted
                return Found(setting, rung, False, hardest)
            else:
                return self._best_reached(setting, hardest)
        return Found(setting, rung, True, hardest or self.probes)

    def fill_curve(self, found: Found, points: int) -> Steps[None]:
        """Runs the probes at the answer, and around it until a curve has so many points."""
        top = self.trials.ladder.top
        rungs = {found.rung, *self.trials.rungs_tried(found.setting, self.probes)}
        for stride in (-DOUBLING, DOUBLING, -2 * DOUBLING, 2 * DOUBLING, 3 * DOUBLING):
            rung = min(max(found.rung + stride, 0), top)
            if len(rungs) < points and min(abs(rung - each) for each in rungs) >= DOUBLING // 2:
                rungs.add(rung)
        if self.trials.reference == found.setting:  # those runs are there anyway
            rungs.add(top)
        runs = [Point(found.setting, rung, seed) for rung in sorted(rungs) for seed in self.probes]
        yield from self.trials.judge(runs)

    def _survey(self, setting: Setting, start: int) -> Steps[int | None]:
        """The rung below the lowest that suits the probes, or the bottom. None if none does."""
        merits: dict[int, float] = {}
        suiting: list[int] = []

        def look(rung: int) -> Steps[None]:
            points = [Point(setting, rung, seed) for seed in self.probes]
            yield from self.trials.judge(points)
            merits[rung] = self.trials.mean_margin(setting, rung, self.probes)
            if sum(self.trials.margin(point) < 0 for point in points) <= self._allowed:
                suiting.append(rung)

        yield from look(start)
        while not suiting and (rung := self._further_out(merits)) is not None:
            yield from look(rung)
        # On a limited link, the rates that will do may all lie between two that were tried.
        for stride in (DOUBLING // 2, DOUBLING // 4) if self.trials.ladder.key == RATE else ():
            best = max(merits, key=merits.__getitem__)
            for rung in (best - stride, best + stride):
                if not suiting and 0 <= rung <= self.trials.ladder.top:
                    yield from look(rung)
        if not suiting:
            return None
        while 0 < min(suiting) == min(merits):
            yield from look(max(min(suiting) - DOUBLING, 0))
        return max((rung for rung in merits if rung < min(suiting)), default=0)

    def _further_out(self, merits: dict[int, float]) -> int | None:
        """Upwards, unless more rate has made things worse. None once both ends have been tried."""
        ladder, low, high = self.trials.ladder, min(merits), max(merits)
        overloaded = ladder.key == RATE and merits[low] > merits[high]
        if low > 0 and (overloaded or high == ladder.top):
            return max(low - DOUBLING, 0)
        return min(high + DOUBLING, ladder.top) if high < ladder.top else None

    def _missing(self, setting: Setting, rung: int, seeds: Sequence[int]) -> Steps[list[int]]:
        """The worst first."""
        points = [Point(setting, rung, seed) for seed in seeds]
        doubtful = [point for point in points if not self._has_met(point)]
        yield from self.trials.judge(doubtful)
        doubtful.sort(key=self.trials.margin)
        return [point.seed for point in doubtful if self.trials.margin(point) < 0]

    def _has_met(self, point: Point) -> bool:
        """At this rung, or else at the nearest below it at which the seed was run."""
        lower = (point._replace(rung=rung) for rung in range(point.rung, -1, -1))
        nearest = next((each for each in lower if each in self.trials.judged), None)
        return nearest is not None and self.trials.margin(nearest) >= 0

    def _where_one_meets(
        self, setting: Setting, low: int, seeds: Sequence[int]
    ) -> Steps[int | None]:
        """The least rung above `low` at which one of these seeds meets the goal."""
        top = self.trials.ladder.top
        tried = [rung for rung in self.trials.rungs_tried(setting, seeds) if rung > low]
        high, stride = None, _FIRST_STRIDE
        while high is None or high - low > 1:
            if high is not None:
                rung = (low + high) // 2
            elif low == top:
                return None
            elif near := [each for each in tried if low < each <= low + DOUBLING]:
                rung = near[0]  # it costs nothing
            else:
                rung, stride = min(low + stride, top), min(2 * stride, DOUBLING)
            if len((yield from self._missing(setting, rung, seeds))) < len(seeds):
                high = rung
            else:
                low = rung
        return high

    def _best_reached(self, setting: Setting, seeds: list[int]) -> Found:
        """Of rates that are as good, the lowest. Of delays, the longest: other seeds may need it,
        and would otherwise make loss look like the limit."""
        rungs = self.trials.rungs_tried(setting, seeds)
        merits = {rung: self.trials.mean_margin(setting, rung, seeds) for rung in rungs}
        good = [rung for rung in rungs if merits[rung] >= max(merits.values()) - _NO_BETTER]
        rung = min(good) if self.trials.ladder.key == RATE else max(good)
        return Found(setting, rung, False, seeds)
