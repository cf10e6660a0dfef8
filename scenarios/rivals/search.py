"""Picks a rival's settings by trying some live: its key-frame interval, its options, and the
encoder rate at which its wire bytes meet the budget. The best trial run is the one reported."""

import asyncio
import math
from collections.abc import Sequence
from typing import NamedTuple

from ...common import udp
from ...common.settings.channel import ChannelSettings
from ...common.settings.layers import given
from ...common.settings.scenario import Scenario
from ...common.units import BYTES_PER_KBIT
from ...router import traces
from ...router.core import Router
from ..drive.deadline import deadline_s
from . import screen
from .interface import Prepared, Rival, Setting, Testbed, TrialRun

# Each further try costs the clip's length in real time, so most of these trade time for evenness.
TOLERANCE = 0.02  # of the budget, worth 0.1 dB; a trial run further off is no even contest
REPEATS = 1  # of a try that the host may have harmed
_CORRECTION_ROUNDS = 4  # at most; a rival that ignores its rate would go on for ever
_MAX_CORRECTED = 2  # settings in one round
_CLOSE_DB = 0.3  # a setting this near the best is corrected too, as it may yet win
_DB_PER_DOUBLING = 4.0  # of the rate; x264 gains 3 to 5 on the standard sequences
# Bounds on one correction of the rate, so that one freak trial run cannot throw the search far off.
_MIN_FACTOR = 0.3
_MAX_FACTOR = 3
_FIRST_SHARE = 0.9  # of the budget for the encoder, with no loss; the rest is for headers
_FIRST_SHARE_IF_ADAPTING = 1.05  # Chromium takes repair out of its rate, and stays below that
_MAX_ASSUMED_LOSS = 0.5  # beyond it the first guess would leave the encoder next to nothing
_SHARES_OF_CEILING = (1, 0.7, 0.5, 0.35, 0.25, 0.15)  # on a limited link; about √2 apart
_MIN_ROUND_TRIP_MS = 5  # on a path with no delay the host still takes some
_MIN_KBPS = 10  # so that no rate is rounded to 0


class Scored(NamedTuple):
    trial: TrialRun
    wire_kbps: float
    decibels: float


def has_limit(channel: ChannelSettings) -> bool:
    """On such a link the budget is a ceiling."""
    changes = {str(key).lower() for change in channel.timeline for key in change}
    return bool(channel.rate_kbps or may_stall(channel) or changes & {"rate_kbps", "trace"})


def may_stall(channel: ChannelSettings) -> bool:
    """Its rate comes from a trace."""
    return bool(channel.trace and traces.load(channel).has_rate)


def round_trip_ms(scenario: Scenario) -> int:
    """As an engineer would measure it beforehand. A trace's delay counts for both ways."""
    there_ms = Router(scenario).delay_at_start_s() * 1000
    traced_ms = there_ms - scenario.channel.delay_ms
    back_ms = scenario.reply.delay_ms + (0 if "reply.delay_ms" in given(scenario) else traced_ms)
    return max(round(there_ms + back_ms), _MIN_ROUND_TRIP_MS)


def round_trips_in_delay(scenario: Scenario) -> float:
    """Each whole one gives a lost packet one more chance to be in time."""
    return scenario.receiver.delay_ms / round_trip_ms(scenario)


def bytes_worth_db(wire_kbps: float, budget_kbps: float, *, is_ceiling: bool = False) -> float:
    """What a score owes to having missed the budget. Staying under a ceiling earns no credit."""
    doublings = math.log2(max(wire_kbps, 1) / budget_kbps)
    return _DB_PER_DOUBLING * (max(doublings, 0) if is_ceiling else doublings)


class Search:
    """Makes a rival's trial runs, and keeps them in `tried`. `rivals.drive` calls `best` once."""

    def __init__(self, rival: Rival, testbed: Testbed) -> None:
        self._rival = rival
        self._testbed = testbed
        self._scenario = testbed.scenario
        self._budget = testbed.scenario.sender.wire_kbps or 0
        self._limited = has_limit(testbed.scenario.channel)
        self._options = rival.options(testbed.scenario)
        self._deadline_s = deadline_s(testbed.scenario)
        self.tried: list[Scored] = []
        self.repeats = 0

    def best(self) -> Scored:
        gops = self._gops()
        if fixed_kbps := self._scenario.rival.kbps:
            self._try([Setting(fixed_kbps, gop, self._options) for gop in gops])
            return _highest(self.tried)
        self._try_first_guesses(gops)
        self._close_in_on_budget()
        leaders = [self._leader(family) for family in self._families()]
        best = max(leaders, key=self._merit)
        within_budget = [each for each in self.tried if self.miss(each) <= TOLERANCE]
        if within_budget and self._merit(_highest(within_budget)) >= self._merit(best) - _CLOSE_DB:
            return _highest(within_budget)
        return best  # a worse setting that happens to meet the budget would not be its best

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
        if self._rival.adapts:
            kbps *= _FIRST_SHARE_IF_ADAPTING
        else:
            loss = min(self._scenario.channel.loss or 0, _MAX_ASSUMED_LOSS)
            kbps *= _FIRST_SHARE * (1 - loss) ** 2
        if self._limited and not self._rival.adapts:  # the link may carry far less than the budget
            first = Setting(kbps, gops[0], self._options)
            self._try([first._replace(kbps=kbps * share) for share in _SHARES_OF_CEILING])
            kbps = max(self.tried, key=self._merit).trial.setting.kbps
            gops = gops[1:]
        self._try([Setting(kbps, gop, self._options) for gop in gops])

    def _close_in_on_budget(self) -> None:
        """The rival's variants join the first round."""
        variants = self._variants()
        for _ in range(_CORRECTION_ROUNDS):
            settings = [*self._corrections(), *variants]
            if not settings:
                break
            self._try(settings)
            variants = []

    def _merit(self, scored: Scored) -> float:
        """Its score, had it met the budget."""
        worth = bytes_worth_db(scored.wire_kbps, self._budget, is_ceiling=self._limited)
        return scored.decibels - worth

    def _variants(self) -> list[Setting]:
        """Most repair more, so each is tried at the best interval so far and the next longer."""
        best = max(self.tried, key=self._merit)
        may_have_slowed = self._limited and self._rival.adapts
        has_lost = best.trial.traffic.forward.drops("loss")
        if not (has_lost or may_have_slowed or may_stall(self._scenario.channel)):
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
        ranked = sorted(self._families(), key=lambda family: -self._merit(self._leader(family)))
        least_merit = self._merit(self._leader(ranked[0])) - _CLOSE_DB
        corrections = []
        for family in ranked[: min(self._rival.at_once, _MAX_CORRECTED)]:
            leader = self._leader(family)
            is_off = self.miss(leader) > TOLERANCE or self._may_spend_more(leader)
            if is_off and self._merit(leader) >= least_merit:
                corrections.append(self._corrected(leader if self._limited else family[-1]))
        return corrections

    def _may_spend_more(self, scored: Scored) -> bool:
        """A fixed rate stayed below the ceiling, and no higher one has been tried."""
        if not self._limited or self._rival.adapts:
            return False
        is_highest = scored.trial.setting.kbps == max(t.trial.setting.kbps for t in self.tried)
        return is_highest and scored.wire_kbps < (1 - TOLERANCE) * self._budget

    def _families(self) -> list[list[Scored]]:
        """Trial runs that differ only in their rate."""
        families: dict[Setting, list[Scored]] = {}
        for each in self.tried:
            families.setdefault(each.trial.setting._replace(kbps=0), []).append(each)
        return list(families.values())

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
                for _ in range(REPEATS if trial.why_invalid else 0):
                    self.repeats += 1
                    (again,) = udp.run(_side_by_side([prepared]))
                    candidates += [again, *again.alternatives]
                self.tried.append(_highest([self._score(each) for each in candidates]))

    def _score(self, trial: TrialRun) -> Scored:
        clip = self._testbed.clip
        kbps = trial.traffic.forward.wire_bytes / BYTES_PER_KBIT / clip.seconds
        return Scored(trial, kbps, screen.decibels(clip, trial.played(), self._deadline_s))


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
