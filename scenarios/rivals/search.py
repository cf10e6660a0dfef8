"""Picks a rival's settings by trying some live: its key-frame interval, its options, and the
encoder rate at which its wire bytes meet the budget. The best try is the one that is reported."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from ...common import udp
from ...common.settings.scenario import ChannelSettings
from . import screen
from .take import Rival, Setting, Stage, Take

TOLERANCE = 0.05  # of the budget
_AIM = 0.025  # it stops trying once it is this close
_CORRECTIONS = 4
_DB_PER_DOUBLING = 4.0  # of the rate; only for ranking takes that missed the budget
_CLOSE_DB = 0.3  # an interval this near the best is tried again too
_SHARES_OF_CEILING = (1, 0.7, 0.5, 0.35, 0.25, 0.15)
_MIN_KBPS = 10


class Scored(NamedTuple):
    take: Take
    wire_kbps: float
    decibels: float


def has_limit(channel: ChannelSettings) -> bool:
    """On such a link the budget is a ceiling."""
    changes = {str(key).lower() for change in channel.timeline for key in change}
    return bool(channel.rate_kbps or channel.trace or changes & {"rate_kbps", "trace"})


class Search:
    def __init__(self, rival: Rival, stage: Stage) -> None:
        self._rival, self._stage = rival, stage
        self._budget = stage.scenario.sender.wire_kbps or 0
        self._limited = has_limit(stage.scenario.channel)
        self.tried: list[Scored] = []

    def best(self) -> Scored:
        scenario = self._stage.scenario
        gops, fixed = self._rival.gops(scenario), scenario.rival.kbps
        if scenario.rival.gop is not None and gops[0] is not None:
            gops = [scenario.rival.gop]
        kbps = fixed or self._budget * (1 if self._rival.adapts else self._first_share())
        if self._limited and not (fixed or self._rival.adapts):
            self._try([Setting(kbps * share, gops[0]) for share in _SHARES_OF_CEILING])
            kbps, gops = max(self.tried, key=self._merit).take.setting.kbps, gops[1:]
        self._try([Setting(kbps, gop) for gop in gops])
        variants = [] if fixed or scenario.rival.options else self._variants()
        for _ in range(0 if fixed else _CORRECTIONS):
            if not (settings := [*self._corrections(), *variants]):
                break
            self._try(settings)
            variants = []
        if fair := [each for each in self.tried if fixed or self.miss(each) <= TOLERANCE]:
            return max(fair, key=lambda each: each.decibels)
        return min(self.tried, key=self.miss)

    def miss(self, scored: Scored) -> float:
        excess = scored.wire_kbps / self._budget - 1
        return max(excess, 0) if self._limited else abs(excess)

    def _first_share(self) -> float:
        return 0.9 * (1 - min(self._stage.scenario.channel.loss or 0, 0.5)) ** 2

    def _merit(self, scored: Scored) -> float:
        """Its score, had it met the budget."""
        doublings = math.log2(max(scored.wire_kbps, 1) / self._budget)
        return scored.decibels - _DB_PER_DOUBLING * (
            max(doublings, 0) if self._limited else doublings
        )

    def _variants(self) -> list[Setting]:
        """Each repairs more, and so is tried at the best interval so far and the next longer."""
        best = max(self.tried, key=self._merit)
        if not best.take.traffic.there.drops("loss"):
            return []
        kbps, gop, _ = best.take.setting if self._limited else self._corrected(best, best)
        gops = sorted({each.take.setting.gop for each in self.tried}, key=lambda g: g or math.inf)
        return [
            Setting(kbps * share, each, options)
            for options, share in self._rival.variants(self._stage.scenario).items()
            for each in gops[gops.index(gop) :][:2]
        ]

    def _corrections(self) -> list[Setting]:
        """For the leading settings that have not yet come close to the budget."""
        kinds: dict[Setting, list[Scored]] = {}
        for each in self.tried:
            kinds.setdefault(each.take.setting._replace(kbps=0), []).append(each)
        pick = (lambda each: -self._merit(each)) if self._limited else self.miss
        nearest = [(min(takes, key=pick), takes[-1]) for takes in kinds.values()]
        nearest.sort(key=lambda pair: -self._merit(pair[0]))
        least = self._merit(nearest[0][0]) - _CLOSE_DB
        return [
            self._corrected(each, last)
            for each, last in nearest[: min(self._rival.at_once, 2)]
            if self.miss(each) > _AIM and self._merit(each) >= least
        ]

    def _corrected(self, best: Scored, last: Scored) -> Setting:
        base = best if self._limited else last
        factor = min(max(self._budget / max(base.wire_kbps, 1), 0.3), 3)
        return base.take.setting._replace(kbps=base.take.setting.kbps * factor)

    def _try(self, settings: Sequence[Setting]) -> None:
        stage, step = self._stage, self._rival.at_once
        whole = [each._replace(kbps=max(round(each.kbps), _MIN_KBPS)) for each in settings]
        for at in range(0, len(whole), step):
            prepared = [self._rival.prepare(stage, each) for each in whole[at : at + step]]
            for take, again in zip(udp.run(_side_by_side(prepared)), prepared, strict=True):
                takes = [take, *(udp.run(_side_by_side([again])) if take.spoilt else ())]
                scores = (self._score(one) for each in takes for one in (each, *each.alternatives))
                self.tried.append(max(scores, key=lambda each: each.decibels))

    def _score(self, take: Take) -> Scored:
        reel, allowed_s = self._stage.reel, screen.allowed_s(self._stage, take)
        kbps = take.traffic.there.wire_bytes / 125 / reel.seconds
        allowed_s = math.inf if self._rival.picks_delay else allowed_s
        return Scored(take, kbps, screen.decibels(reel, take.played(), allowed_s))


async def _side_by_side(prepared: Sequence[Callable[[], Awaitable[Take]]]) -> list[Take]:
    """The first failure ends them all."""
    tasks = [asyncio.ensure_future(each()) for each in prepared]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
