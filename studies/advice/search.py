"""The least rung at which all but a few seeds meet the goal.

A few seeds survey the ladder in doublings, until the goal is bracketed. Then all the seeds are run
at the rung that those few need. If too many miss, the hardest of them alone find how much higher it
must be, and the others that missed are tried there. A seed that has met the goal is taken to meet
it higher up, which is what saves most of a sweep's runs. That is not always so, and it is why the
answer is then confirmed on other seeds.

If no rung will do, the rungs are raced on all the seeds for the one that meets the goal most often.

For `--find max-rate` the ladder falls, so the least rung is the highest rate.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .choices import Choice
from .goal import Figures
from .ladder import DOUBLING, RATE
from .trials import Point, Setting, Steps, Trials, with_keys

SEEDS_PER_MISS = 20  # one in so many may miss the goal
_SEEDS_PER_HOPELESS = 10  # or one in so many, if no setting helps those: as in the confirmation
_FIRST_STRIDE = 3  # rungs; the hardest seeds mostly need a fifth more than the middling ones
_HEAT = 5  # seeds that a rung runs at a time, before it may drop out of the race
_FAR_BEHIND = 3  # seeds fewer than the leader's that met the goal
_IDLE_QUEUE_MS = 5  # a wait that is too short to matter to any play-out delay
_NO_BETTER = 0.05  # of a margin: a difference that is not worth another setting, or a higher rung


class Found(NamedTuple):
    """The result of a search, before its confirmation."""

    setting: Setting
    rung: int
    holds: bool  # or else it meets the goal most often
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
        """Return the best setting at this rung, making one choice at a time."""
        for choice in choices:
            others = [with_keys(setting, keys) for keys in choice]
            if RATE in choice[0]:
                others = yield from self._down_to_what_fits(others, rung, seeds)
            points = [Point(each, rung, seed) for each in (setting, *others) for seed in seeds]
            yield from self.trials.judge(points)
            merits = {each: self._worth(each, rung, seeds) for each in others}
            best = max(merits, key=merits.__getitem__)
            met, margin = self._worth(setting, rung, seeds)
            if merits[best] > (met, margin + _NO_BETTER):
                setting = best
        return setting

    def first_that_suits(self, setting: Setting, choice: Choice, rung: int) -> Steps[Setting]:
        """Return the setting with the first of these keys under which the probes meet the goal at
        this rung as often as under any. If they never do, it is the one that comes closest."""
        merits: dict[Setting, tuple[int, float]] = {}
        for each in (with_keys(setting, keys) for keys in choice):
            yield from self.trials.judge([Point(each, rung, seed) for seed in self.probes])
            met, margin = self._merit(each, rung, self.probes)
            if met == len(self.probes):
                return each
            merits[each] = met, 0 if met else round(margin / _NO_BETTER)
        return max(merits, key=merits.__getitem__)

    def least(self, setting: Setting, start: int) -> Steps[Found]:
        below = yield from self._survey(setting, start)
        if below is None:
            return (yield from self.most_often(setting))
        found = yield from self.climb(setting, below, self.probes)
        if found.holds:
            found = yield from self.climb(setting, found.rung, self.seeds)
        return found

    def climb(self, setting: Setting, rung: int, seeds: Sequence[int]) -> Steps[Found]:
        """Go up from this rung until few enough of these seeds miss."""
        hardest: list[int] = []
        while len(missing := (yield from self._missing(setting, rung, seeds))) > self._allowed:
            hardest = missing[: self._allowed + 1]
            higher = yield from self._where_one_meets(setting, rung, hardest)
            if higher is not None:
                rung = higher
                self._expect(setting, [rung], self.seeds)
            elif self._allowed < len(seeds) // _SEEDS_PER_HOPELESS:
                self._allowed += 1
            else:
                return (yield from self.most_often(setting))
        return Found(setting, rung, True, hardest or self.probes)

    def most_often(self, setting: Setting) -> Steps[Found]:
        """Find the rung at which most seeds meet the goal. It holds if only the hopeless miss."""
        top = self.trials.ladder.top
        yield from self._survey_to_top(setting)
        rungs = self.trials.rungs_tried(setting, self.probes)
        best = yield from self._race(setting, rungs)
        if self.trials.ladder.key == RATE:
            for stride in (DOUBLING // 2, DOUBLING // 4):
                near = {best, max(best - stride, 0), min(best + stride, top)}
                best = yield from self._race(setting, near)
        yield from self.trials.judge([Point(setting, best, seed) for seed in self.seeds])
        missing = yield from self._missing(setting, best, self.seeds)
        if len(missing) > len(self.seeds) // _SEEDS_PER_HOPELESS:
            return Found(setting, best, False, missing[: len(self.probes)])
        self._allowed = max(self._allowed, len(missing))
        return (yield from self._descend(setting, best))

    def fill_curve(self, found: Found, points: int) -> Steps[None]:
        """Run the probes at the answer, and around it until a curve has so many points."""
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

    def ruling_out(self, found: Found) -> list[Point]:
        """Return the runs that missed the goal nearest below the answer's rung, the worst first."""
        trials = self.trials
        below = (p for p in trials.judged if p.setting == found.setting and p.rung < found.rung)
        missed = [point for point in below if trials.margin(point) < 0]
        nearest = max((point.rung for point in missed), default=None)
        there = (point for point in missed if point.rung == nearest)
        return sorted(there, key=lambda point: (trials.margin(point), point.seed))

    def follow_deciding_seed(self, found: Found) -> Steps[None]:
        """Run the seed that ruled out the next rung at every point of the curve."""
        if missed := self.ruling_out(found):
            rungs = self.trials.rungs_tried(found.setting, self.probes)
            yield from self.trials.judge([missed[0]._replace(rung=rung) for rung in rungs])

    def expect_survey(self, setting: Setting, start: int) -> None:
        """Name the first runs of `least`, so that they can go beside other live ones."""
        self._expect(setting, [start, start - DOUBLING, start + DOUBLING], self.probes)

    def _expect(self, setting: Setting, rungs: Iterable[int], seeds: Sequence[int]) -> None:
        on_ladder = (rung for rung in rungs if 0 <= rung <= self.trials.ladder.top)
        self.trials.expect(Point(setting, rung, seed) for rung in on_ladder for seed in seeds)

    def _survey(self, setting: Setting, start: int) -> Steps[int | None]:
        """Return the rung below the lowest that suits the probes, or None if none suits them."""
        merits: dict[int, float] = {}
        suiting: list[int] = []

        def look(rung: int) -> Steps[None]:
            points = [Point(setting, rung, seed) for seed in self.probes]
            yield from self.trials.judge(points)
            merits[rung] = self.trials.mean_margin(setting, rung, self.probes)
            if sum(self.trials.margin(point) < 0 for point in points) <= self._allowed:
                suiting.append(rung)

        self.expect_survey(setting, start)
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

    def _survey_to_top(self, setting: Setting) -> Steps[None]:
        """Run the probes in doublings above the rungs that they have been run at."""
        top = self.trials.ladder.top
        highest = max(self.trials.rungs_tried(setting, self.probes), default=0)
        rungs = [*range(highest, top, DOUBLING), top]
        yield from self.trials.judge([Point(setting, r, s) for r in rungs for s in self.probes])

    def _further_out(self, merits: dict[int, float]) -> int | None:
        """Return the next rung up, or down if going up did harm. Return None after both ends."""
        ladder, low, high = self.trials.ladder, min(merits), max(merits)
        is_worse_up = ladder.key == RATE and merits[low] > merits[high]
        if low > 0 and (is_worse_up or high == ladder.top):
            return max(low - DOUBLING, 0)
        return min(high + DOUBLING, ladder.top) if high < ladder.top else None

    def _missing(self, setting: Setting, rung: int, seeds: Sequence[int]) -> Steps[list[int]]:
        """Return the seeds that miss the goal at this rung, the worst first."""
        points = [Point(setting, rung, seed) for seed in seeds]
        doubtful = [point for point in points if not self._has_met(point)]
        yield from self.trials.judge(doubtful)
        doubtful.sort(key=self.trials.margin)
        return [point.seed for point in doubtful if self.trials.margin(point) < 0]

    def _has_met(self, point: Point) -> bool:
        """Tell whether the seed met the goal here, or else at its nearest run below."""
        lower = (point._replace(rung=rung) for rung in range(point.rung, -1, -1))
        nearest = next((each for each in lower if each in self.trials.judged), None)
        return nearest is not None and self.trials.margin(nearest) >= 0

    def _where_one_meets(
        self, setting: Setting, low: int, seeds: Sequence[int]
    ) -> Steps[int | None]:
        """Find the least rung above `low` at which one of these seeds meets the goal."""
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
            self._expect(setting, range(low + 1, high or low + DOUBLING), seeds)
            if len((yield from self._missing(setting, rung, seeds))) < len(seeds):
                high = rung
            else:
                low = rung
        return high

    def _down_to_what_fits(
        self, falling: Sequence[Setting], rung: int, seeds: Sequence[int]
    ) -> Steps[list[Setting]]:
        """Return these falling rates as far as the first that the link carries with ease. A lower
        one could win only by chance, as when blur brings a frozen picture nearer the true one."""
        for place, setting in enumerate(falling):
            points = [Point(setting, rung, seed) for seed in seeds]
            yield from self.trials.run(points)
            if not any(_strains_the_link(self.trials.figures[point]) for point in points):
                return list(falling[: place + 1])
        return list(falling)

    def _worth(self, setting: Setting, rung: int, seeds: Sequence[int]) -> tuple[int, float]:
        """Return the merit of a setting. Near the highest rate the margin tells only how full the
        links are, so the picture decides between settings that always meet the goal."""
        met, margin = self._merit(setting, rung, seeds)
        if self.trials.ladder.falls and met == len(seeds):
            return met, self.trials.mean_db(setting, rung, seeds)
        return met, margin

    def _merit(self, setting: Setting, rung: int, seeds: Sequence[int]) -> tuple[int, float]:
        trials = self.trials
        return trials.times_met(setting, rung, seeds), trials.mean_margin(setting, rung, seeds)

    def _race(self, setting: Setting, rungs: Iterable[int]) -> Steps[int]:
        """Return the rung that most seeds meet the goal at. Of rates that are as good, it is the
        most wanted. Of delays it is the longest, which other seeds may need.

        A rung drops out once it is so far behind the leader that it would hardly catch up."""
        racing, seeds = sorted(rungs), list[int]()
        merits: dict[int, tuple[int, float]] = {}
        for first in range(0, len(self.seeds), _HEAT):
            seeds = self.seeds[: first + _HEAT]
            points = [Point(setting, rung, seed) for rung in racing for seed in seeds]
            yield from self.trials.judge(points)
            merits = {rung: self._merit(setting, rung, seeds) for rung in racing}
            most_met = max(merits.values())[0]
            if not most_met and len(seeds) >= 2 * _HEAT:  # the margins tell the closest
                break
            racing = [rung for rung in racing if merits[rung][0] > most_met - _FAR_BEHIND]
        met, margin = max(merits.values())
        good = [rung for rung, merit in merits.items() if merit >= (met, margin - _NO_BETTER)]
        return min(good) if self.trials.ladder.key == RATE else max(good)

    def _descend(self, setting: Setting, high: int) -> Steps[Found]:
        """Find the least rung that holds by bisection, given that `high` does."""
        low, deciding = -1, self.probes
        while high - low > 1:
            rung = (low + high) // 2
            missing = yield from self._missing(setting, rung, self.seeds)
            if len(missing) > self._allowed:
                low, deciding = rung, missing[: self._allowed + 1]
            else:
                high = rung
        return Found(setting, high, True, deciding)


def _strains_the_link(run: Figures) -> bool:
    if run["dropped_queue"] or (run["queue_ms_p95"] or 0) > _IDLE_QUEUE_MS:
        return True
    return bool(run["late_frames"])  # a rare stall does not show in the 95th percentile
