"""Picks a rival's settings by trying some live: its key-frame interval, its options, and the
encoder rate at which its wire bytes meet the budget. The best trial run is the one reported."""

import asyncio
import math
from collections.abc import Sequence
from typing import NamedTuple

from ...common import udp
from ...common.settings.scenario import ChannelSettings
from ...common.units import BYTES_PER_KBIT
from ...router import traces
from . import screen
from .interface import Prepared, Rival, Setting, Testbed, TrialRun

# Each further try costs the clip's length in real time, so most of these trade time for evenness.
TOLERANCE = 0.05  # of the budget; a trial run that misses it by more is no even contest
_AIM = 0.025  # it stops correcting once this close, which leaves room within TOLERANCE
_CORRECTION_ROUNDS = 4  # at most; a rival that ignores its rate would go on for ever
_MAX_CORRECTED = 2  # settings in one round
_CLOSE_DB = 0.3  # a setting this near the best is corrected too, as it may yet win
_DB_PER_DOUBLING = 4.0  # of the rate; only for ranking trial runs that missed the budget
# Bounds on one correction of the rate, so that one freak trial run cannot throw the search far off.
_MIN_FACTOR = 0.3
_MAX_FACTOR = 3
_FIRST_SHARE = 0.9  # of the budget for the encoder, with no loss; the rest is for headers
_MAX_ASSUMED_LOSS = 0.5  # beyond it the first guess would leave the encoder next to nothing
_SHARES_OF_CEILING = (1, 0.7, 0.5, 0.35, 0.25, 0.15)  # on a limited link; about √2 apart
_MIN_KBPS = 10  # so that no rate is rounded to 0


class Scored(NamedTuple):
    trial: TrialRun
    wire_kbps: float
    decibels: float


def has_limit(channel: ChannelSettings) -> bool:
    """On such a link the budget is a ceiling."""
    changes = {str(key).lower() for change in channel.timeline for key in change}
    is_traced = channel.trace and traces.load(channel).has_rate
    return bool(channel.rate_kbps or is_traced or changes & {"rate_kbps", "trace"})


class Search:
    """Makes a rival's trial runs, and keeps them in `tried`. `rivals.drive` calls `best` once."""

    def __init__(self, rival: Rival, testbed: Testbed) -> None:
        self._rival = rival
        self._testbed = testbed
        self._scenario = testbed.scenario
        self._budget = testbed.scenario.sender.wire_kbps or 0
        self._limited = has_limit(testbed.scenario.channel)
        self.tried: list[Scored] = []

    def best(self) -> Scored:
        gops = self._gops()
        if fixed_kbps := self._scenario.rival.kbps:
            self._try([Setting(fixed_kbps, gop) for gop in gops])
            return _highest(self.tried)
        self._try_first_guesses(gops)
        self._close_in_on_budget()
        if within_budget := [each for each in self.tried if self.miss(each) <= TOLERANCE]:
            return _highest(within_budget)
        return min(self.tried, key=self.miss)

    def miss(self, scored: Scored) -> float:
        """By what share of the budget."""
        excess = scored.wire_kbps / self._budget - 1
        return max(excess, 0) if self._limited else abs(excess)

    def _gops(self) -> Sequence[int | None]:
        gops = self._rival.gops(self._scenario)
        if self._scenario.rival.gop is not None and gops[0] is not None:
            return [self._scenario.rival.gop]
        return gops

    def _try_first_guesses(self, gops: Sequence[int | None]) -> None:
        kbps = self._budget
        if not self._rival.adapts:
            loss = min(self._scenario.channel.loss or 0, _MAX_ASSUMED_LOSS)
            kbps *= _FIRST_SHARE * (1 - loss) ** 2
        if self._limited and not self._rival.adapts:  # the link may carry far less than the budget
            self._try([Setting(kbps * share, gops[0]) for share in _SHARES_OF_CEILING])
            kbps = max(self.tried, key=self._merit).trial.setting.kbps
            gops = gops[1:]
        self._try([Setting(kbps, gop) for gop in gops])

    def _close_in_on_budget(self) -> None:
        """The rival's variants join the first round."""
        variants = [] if self._scenario.rival.options else self._variants()
        for _ in range(_CORRECTION_ROUNDS):
            settings = [*self._corrections(), *variants]
            if not settings:
                break
            self._try(settings)
            variants = []

    def _merit(self, scored: Scored) -> float:
        """Its score, had it met the budget."""
        doublings = math.log2(max(scored.wire_kbps, 1) / self._budget)
        if self._limited:
            doublings = max(doublings, 0)
        return scored.decibels - _DB_PER_DOUBLING * doublings

    def _variants(self) -> list[Setting]:
        """Each repairs more, and so is tried at the best interval so far and the next longer."""
        best = max(self.tried, key=self._merit)
        if not best.trial.traffic.forward.drops("loss"):
            return []
        base = best.trial.setting if self._limited else self._corrected(best)
        tried_gops = {each.trial.setting.gop for each in self.tried}
        gops = sorted(tried_gops, key=lambda gop: gop or math.inf)
        at = gops.index(base.gop)
        return [
            Setting(base.kbps * share, gop, options)
            for options, share in self._rival.variants(self._scenario).items()
            for gop in gops[at : at + 2]
        ]

    def _corrections(self) -> list[Setting]:
        """For the leading settings that have not yet come close to the budget."""
        families: dict[Setting, list[Scored]] = {}  # trial runs that differ only in their rate
        for each in self.tried:
            families.setdefault(each.trial.setting._replace(kbps=0), []).append(each)
        ranked = sorted(families.values(), key=lambda family: -self._merit(self._leader(family)))
        least_merit = self._merit(self._leader(ranked[0])) - _CLOSE_DB
        corrections = []
        for family in ranked[: min(self._rival.at_once, _MAX_CORRECTED)]:
            leader = self._leader(family)
            if self.miss(leader) > _AIM and self._merit(leader) >= least_merit:
                corrections.append(self._corrected(leader if self._limited else family[-1]))
        return corrections

    def _leader(self, family: list[Scored]) -> Scored:
        if self._limited:
            return max(family, key=self._merit)
        return min(family, key=self.miss)

    def _corrected(self, scored: Scored) -> Setting:
        """Its setting, with the rate scaled to meet the budget."""
        factor = min(max(self._budget / max(scored.wire_kbps, 1), _MIN_FACTOR), _MAX_FACTOR)
        setting = scored.trial.setting
        return setting._replace(kbps=setting.kbps * factor)

    def _try(self, settings: Sequence[Setting]) -> None:
        step = self._rival.at_once
        rounded = [each._replace(kbps=max(round(each.kbps), _MIN_KBPS)) for each in settings]
        for at in range(0, len(rounded), step):
            batch = [self._rival.prepare(self._testbed, each) for each in rounded[at : at + step]]
            for prepared, trial in zip(batch, udp.run(_side_by_side(batch)), strict=True):
                candidates = [trial, *trial.alternatives]
                if trial.why_invalid:
                    (again,) = udp.run(_side_by_side([prepared]))
                    candidates += [again, *again.alternatives]
                self.tried.append(_highest([self._score(each) for each in candidates]))

    def _score(self, trial: TrialRun) -> Scored:
        clip = self._testbed.clip
        kbps = trial.traffic.forward.wire_bytes / BYTES_PER_KBIT / clip.seconds
        delay_s = math.inf if self._rival.picks_delay else screen.allowed_s(self._scenario, trial)
        return Scored(trial, kbps, screen.decibels(clip, trial.played(), delay_s))


def _highest(scored: Sequence[Scored]) -> Scored:
    return max(scored, key=lambda each: each.decibels)


async def _side_by_side(batch: Sequence[Prepared]) -> list[TrialRun]:
    """The first failure ends them all."""
    tasks = [asyncio.ensure_future(prepared()) for prepared in batch]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
