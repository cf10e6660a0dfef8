"""Picks a rival's settings by trying some live: its key-frame interval, its options, and the
encoder's rate. The best valid trial run is the one reported.

Where the link has no limit, the rate is brought to the budget. Where it has one, the best rate
depends on the options, so every set of options is tried at every rate of a ladder. The best pair
then gets every interval, and the search climbs on from there in finer steps.

A rival that bonds first tries each of its weights: at every rate of the ladder, or at the budget
where no link has a limit. The search goes on from the best.

A stream that is passed through has no budget, and only its weights and options are tried.

`compare`, `advise` and the benchmarks' contest all choose by this search.
"""

import asyncio
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ...common import udp
from ...common.settings.scenario import Scenario
from ...common.units import BYTES_PER_KBIT
from ...sender.source import open_coded
from ..drive.deadline import deadline_s
from . import screen
from .interface import Prepared, Rival, Setting, Testbed, TrialRun
from .links import is_limited, least_loss, may_stall

# Each further try costs the clip's length in real time, so most of these trade time for evenness.
TOLERANCE = 0.02  # of the budget, worth 0.1 dB; a trial run further off is no even contest
_HELD_UP_SHARE = 0.02  # of the frames; with fewer, a calm host's rare hiccup would cost a repeat
_REPEATS_OF_LEADERS = 2  # beyond the one that every invalid trial run gets; a host may stay busy
_CLIMBING_ROUNDS = 2  # at most; each can move the rate by a rung of the ladder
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
_CLIMBING_FACTORS = (2**-0.25, 2**0.25, 2**0.5)  # between those rungs; a step is worth 1 dB
_SAME_RATE = 0.03  # a rate this near to one that was tried is not worth a climbing try
_SHORTER_GOP = {0: 90, 90: 30, 30: 12, 12: 5, 5: 2, 2: 1}  # with which a loss heals sooner
_MIN_KBPS = 10  # so that no rate is rounded to 0


class Scored(NamedTuple):
    """A trial run with its wire rate and its mean PSNR at the deadline. `Search` makes it, and
    `figures.py` reports it."""

    trial: TrialRun
    wire_kbps: float
    decibels: float
    why_invalid: str | None = None  # how the host harmed it, as a warning; None if it is valid


def bytes_worth_db(wire_kbps: float, budget_kbps: float, *, is_ceiling: bool = False) -> float:
    """Return the dB that a score owes to missing the budget. Staying under a ceiling earns none."""
    doublings = math.log2(max(wire_kbps, 1) / budget_kbps)
    return _DB_PER_DOUBLING * (max(doublings, 0) if is_ceiling else doublings)


def with_shorter_gop(setting: Setting) -> Setting:
    """Return the second choice after `setting`: the same, with more frequent key frames."""
    if setting.gop not in _SHORTER_GOP:
        return setting
    return setting._replace(gop=_SHORTER_GOP[setting.gop])


def with_other_options(setting: Setting, rival: Rival, scenario: Scenario) -> list[Setting]:
    """Return `setting` with each other set of the rival's options, at a like wire rate."""
    shares = {rival.options(scenario): 1.0, **rival.variants(scenario)}
    return [
        setting._replace(kbps=kbps, options=options)
        for options, kbps in _at_like_wire_rates(setting.kbps, setting.options, shares)
    ]


def _at_like_wire_rates(
    kbps: float, chosen: str, shares: Mapping[str, float]
) -> list[tuple[str, float]]:
    """Return each other choice, with the encoder's rate that its share leaves."""
    plain_kbps = kbps / shares.get(chosen, 1.0)
    return [(other, plain_kbps * share) for other, share in shares.items() if other != chosen]


class Search:
    """Makes a rival's trial runs, and keeps them in `tried`. `rivals.drive` calls `best` once."""

    def __init__(self, rival: Rival, testbed: Testbed) -> None:
        self._rival = rival
        self._testbed = testbed
        self._scenario = testbed.scenario
        self._budget = testbed.scenario.sender.wire_kbps or 0
        self._limited = is_limited(testbed.scenario)
        self._options = rival.options(testbed.scenario)
        self._weights = rival.weights(testbed.scenario)
        self._deadline_s = deadline_s(testbed.scenario)
        self.tried: list[Scored] = []
        self.repeats = 0
        self._made_ahead: dict[Setting, tuple[Prepared, TrialRun]] = {}

    @staticmethod
    def begin_side_by_side(searches: Sequence["Search"]) -> None:
        """Make the first trial run of each of these searches at the same time. Nothing is coded or
        scored meanwhile. A search that has yet to find its rate is left out."""
        firsts = [(each, setting) for each in searches if (setting := each._first_setting())]
        batch = [each._rival.prepare(each._testbed, setting) for each, setting in firsts]
        trials = udp.run(_side_by_side(batch))
        for (search, setting), prepared, trial in zip(firsts, batch, trials, strict=True):
            search._made_ahead[setting] = prepared, trial

    def best(self) -> Scored:
        """Run the search, and return its best trial run. That is invalid only if all are."""
        gops = self._gops()
        if self._scenario.sender.passes_through:
            self._try_as_it_is()
        elif fixed_kbps := self._scenario.rival.kbps:
            self._try_weights_and_gops(dict.fromkeys(self._weights, fixed_kbps), gops)
        elif self._limited and not self._rival.adapts:  # the link may carry far less than budgeted
            self._try_ladders(gops)
            self._climb(gops)
            self._close_in_on_budget(variants=[])
        else:
            self._try_weights_and_gops(self._first_rates(), gops)
            self._close_in_on_budget(self._variants())
        self._repeat_invalid_leaders()
        return self._choose(_valid_if_any(self.tried))

    def miss(self, scored: Scored) -> float:
        """Return by what share a trial run missed the budget, or exceeded a ceiling."""
        if not self._budget:
            return 0.0
        excess = scored.wire_kbps / self._budget - 1
        return max(excess, 0) if self._limited else abs(excess)

    def _choose(self, candidates: Sequence[Scored]) -> Scored:
        if not self._budget:
            return max(candidates, key=lambda each: (each.decibels, -each.wire_kbps))
        if self._scenario.rival.kbps:  # weights that copy must still be worth their bytes
            weights = max(candidates, key=self._merit).trial.setting.weights
            return _highest(each for each in candidates if each.trial.setting.weights == weights)
        best = max((self._leader(family) for family in _families(candidates)), key=self._merit)
        within_budget = [each for each in candidates if self.miss(each) <= TOLERANCE]
        if within_budget and self._merit(_highest(within_budget)) >= self._merit(best) - _CLOSE_DB:
            return _highest(within_budget)
        return best  # a worse setting that happens to meet the budget would not be its best

    def _first_setting(self) -> Setting | None:
        weights = next(iter(self._weights))
        if self._scenario.sender.passes_through:
            kbps = open_coded(self._scenario).facts.kbps
            return _rounded(Setting(kbps, None, self._options, weights))
        if fixed_kbps := self._scenario.rival.kbps:
            return _rounded(Setting(fixed_kbps, self._gops()[0], self._options, weights))
        return None

    def _gops(self) -> Sequence[int | None]:
        gops = self._rival.gops(self._scenario)
        if self._scenario.rival.gop is not None and gops[0] is not None:
            return [self._scenario.rival.gop]
        return gops

    def _first_kbps(self) -> float:
        if self._rival.adapts:
            return self._budget * _FIRST_SHARE_IF_ADAPTING
        loss = min(least_loss(self._scenario), _MAX_ASSUMED_LOSS)
        return self._budget * _FIRST_SHARE * (1 - loss) ** 2

    def _first_rates(self) -> dict[str, float]:
        """Return the first guess at the encoder's rate, by the weights."""
        return {weights: self._first_kbps() * share for weights, share in self._weights.items()}

    def _try_as_it_is(self) -> None:
        """Try each of the weights on a stream that has its own rate and key frames, and the best of
        them with each other set of options."""
        kbps = open_coded(self._scenario).facts.kbps
        self._try([Setting(kbps, None, self._options, weights) for weights in self._weights])
        best = self._choose(self.tried).trial.setting
        self._try([each._replace(kbps=kbps) for each in self._with_other_options(best)])

    def _try_weights_and_gops(self, rates: Mapping[str, float], gops: Sequence[int | None]) -> None:
        """Try each of the weights at its rate, and the best of them at each interval."""
        firsts = [Setting(kbps, gops[0], self._options, weights) for weights, kbps in rates.items()]
        if len(firsts) == 1:
            self._try([firsts[0]._replace(gop=gop) for gop in gops])
        else:
            self._try(firsts)
            self._try_other_gops(gops)

    def _try_ladders(self, gops: Sequence[int | None]) -> None:
        """Try each of the weights at each rate. Then try each other set of options: with the best
        weights at each rate, and with the others at their best. The best of all gets each
        interval."""
        ladders = {
            weights: [
                Setting(kbps * share, gops[0], self._options, weights)
                for share in _SHARES_OF_CEILING
            ]
            for weights, kbps in self._first_rates().items()
        }
        self._try([rung for ladder in ladders.values() for rung in ladder])
        by_merit = [each.trial.setting for each in sorted(self.tried, key=self._merit)]
        leaders = {setting.weights: setting for setting in by_merit}
        best = self._best_so_far().trial.setting.weights
        rungs = ladders[best] + [leaders[weights] for weights in ladders if weights != best]
        self._try([other for rung in rungs for other in self._with_other_options(rung)])
        self._try_other_gops(gops)

    def _try_other_gops(self, gops: Sequence[int | None]) -> None:
        best = self._best_so_far().trial.setting
        self._try([best._replace(gop=gop) for gop in gops[1:]])

    def _climb(self, gops: Sequence[int | None]) -> None:
        """Try the neighbours of the best setting, until it has none that are new."""
        for _ in range(_CLIMBING_ROUNDS):
            best = self._best_so_far()
            setting = best.trial.setting
            ceiling_kbps = self._corrected(best).kbps
            rates = {min(setting.kbps * factor, ceiling_kbps) for factor in _CLIMBING_FACTORS}
            neighbours = [setting._replace(kbps=kbps) for kbps in sorted(rates)]
            neighbours += [*self._with_other_options(setting), with_shorter_gop(setting)]
            neighbours += self._with_other_weights(setting)
            self._try([each for each in neighbours if each.gop in gops and self._is_new(each)])

    def _is_new(self, setting: Setting) -> bool:
        return not any(
            tried._replace(kbps=setting.kbps) == setting
            and math.isclose(tried.kbps, setting.kbps, rel_tol=_SAME_RATE)
            for tried in (each.trial.setting for each in self.tried)
        )

    def _with_other_options(self, setting: Setting) -> list[Setting]:
        if not self._variants_may_help():
            return []
        return with_other_options(setting, self._rival, self._scenario)

    def _with_other_weights(self, setting: Setting) -> list[Setting]:
        return [
            setting._replace(kbps=kbps, weights=weights)
            for weights, kbps in _at_like_wire_rates(setting.kbps, setting.weights, self._weights)
        ]

    def _close_in_on_budget(self, variants: Sequence[Setting]) -> None:
        """Correct the leaders' rates until they meet the budget. `variants` join round one."""
        for _ in range(_CORRECTION_ROUNDS):
            settings = [*self._corrections(), *variants]
            if not settings:
                break
            self._try(settings)
            variants = []

    def _repeat_invalid_leaders(self) -> None:
        """Run an invalid leader again, since a worse setting would be reported in its place."""
        for _ in range(_REPEATS_OF_LEADERS):
            leader = self._choose(self.tried)
            if not leader.why_invalid:
                return
            at = next(at for at, each in enumerate(self.tried) if each is leader)
            prepared = self._rival.prepare(self._testbed, leader.trial.setting)
            self.tried[at] = self._repeated(leader, prepared)

    def _best_so_far(self) -> Scored:
        """Return the trial run to search on from. A busy host only lowers a score, so an invalid
        one that leads is still the best guide."""
        return max(self.tried, key=self._merit)

    def _merit(self, scored: Scored) -> float:
        """Return the score that a trial run would have had at the budget."""
        worth = bytes_worth_db(scored.wire_kbps, self._budget, is_ceiling=self._limited)
        return scored.decibels - worth

    def _variants_may_help(self) -> bool:
        may_have_slowed = self._limited and self._rival.adapts
        has_lost = any(each.trial.traffic.forward.drops("loss") for each in self.tried)
        is_bonded = any(self._weights)
        return has_lost or may_have_slowed or is_bonded or may_stall(self._scenario)

    def _variants(self) -> list[Setting]:
        """Return the rival's other options. Most repair more, so each comes at the best interval
        so far and at the next longer."""
        if not self._variants_may_help():
            return []
        best = self._best_so_far()
        base = best.trial.setting if self._limited else self._corrected(best)
        tried_gops = {each.trial.setting.gop for each in self.tried}
        gops = sorted(tried_gops, key=lambda gop: gop or math.inf)
        at = gops.index(base.gop)
        return [
            Setting(base.kbps * share, gop, options, base.weights)
            for options, share in self._rival.variants(self._scenario).items()
            for gop in gops[at : at + 2]
        ]

    def _corrections(self) -> list[Setting]:
        """Return new rates for the leading settings that have not yet come close to the budget."""
        ranked = sorted(
            _families(self.tried), key=lambda family: -self._merit(self._leader(family))
        )
        least_merit = self._merit(self._leader(ranked[0])) - _CLOSE_DB
        corrections = []
        for family in ranked[: min(self._rival.at_once, _MAX_CORRECTED)]:
            leader = self._leader(family)
            is_off = self.miss(leader) > TOLERANCE or self._may_spend_more(leader)
            if is_off and self._merit(leader) >= least_merit:
                corrections.append(self._corrected(leader if self._limited else family[-1]))
        return corrections

    def _may_spend_more(self, scored: Scored) -> bool:
        """Return whether a fixed rate stayed below the ceiling, with no higher one tried."""
        if not self._limited or self._rival.adapts:
            return False
        setting, tried = scored.trial.setting, [each.trial.setting for each in self.tried]
        is_highest = setting.kbps == max(t.kbps for t in tried if t.weights == setting.weights)
        return is_highest and scored.wire_kbps < (1 - TOLERANCE) * self._budget

    def _leader(self, family: list[Scored]) -> Scored:
        if self._limited:
            return max(family, key=self._merit)
        return min(family, key=self.miss)

    def _corrected(self, scored: Scored) -> Setting:
        """Return a trial run's setting, with the rate scaled to meet the budget."""
        factor = min(max(self._budget / max(scored.wire_kbps, 1), _MIN_FACTOR), _MAX_FACTOR)
        setting = scored.trial.setting
        return setting._replace(kbps=setting.kbps * factor)

    def _try(self, settings: Sequence[Setting]) -> None:
        step = self._rival.at_once
        rounded = []
        for setting in map(_rounded, settings):
            if setting in self._made_ahead:
                self._keep(*self._made_ahead.pop(setting))
            else:
                rounded.append(setting)
        for at in range(0, len(rounded), step):
            batch = [self._rival.prepare(self._testbed, each) for each in rounded[at : at + step]]
            for prepared, trial in zip(batch, udp.run(_side_by_side(batch)), strict=True):
                self._keep(prepared, trial)

    def _keep(self, prepared: Prepared, trial: TrialRun) -> None:
        scored = self._score(trial)
        if scored.why_invalid:
            scored = self._repeated(scored, prepared)
        self.tried.append(scored)

    def _repeated(self, invalid: Scored, prepared: Prepared) -> Scored:
        """Make a trial run again, with none beside it, and return the one of the two to keep."""
        self.repeats += 1
        (again,) = udp.run(_side_by_side([prepared]))
        return _highest(_valid_if_any([invalid, self._score(again)]))

    def _score(self, trial: TrialRun) -> Scored:
        """Score a trial run by the best of its decoders."""
        clip = self._testbed.clip
        kbps = trial.traffic.forward.wire_bytes / BYTES_PER_KBIT / clip.seconds
        why_invalid = _why_invalid(trial, clip.expected_frames)
        return _highest(
            Scored(each, kbps, screen.decibels(clip, each.played(), self._deadline_s), why_invalid)
            for each in (trial, *trial.alternatives)
        )


def _rounded(setting: Setting) -> Setting:
    return setting._replace(kbps=max(round(setting.kbps), _MIN_KBPS))


def _why_invalid(trial: TrialRun, frames: int) -> str | None:
    held_up = trial.traffic.held_up
    if held_up <= _HELD_UP_SHARE * frames:
        return trial.why_invalid
    return (
        f"This host was too busy to hand it {held_up} of {frames} frames on time, so its "
        "figures may be too low. Use a calmer host, or a smaller source.size."
    )


def _valid_if_any(scored: Sequence[Scored]) -> Sequence[Scored]:
    return [each for each in scored if not each.why_invalid] or scored


def _families(scored: Iterable[Scored]) -> list[list[Scored]]:
    """Group the trial runs that differ only in their rate."""
    families: dict[Setting, list[Scored]] = {}
    for each in scored:
        families.setdefault(each.trial.setting._replace(kbps=0), []).append(each)
    return list(families.values())


def _highest(scored: Iterable[Scored]) -> Scored:
    return max(scored, key=lambda each: each.decibels)


async def _side_by_side(batch: Sequence[Prepared]) -> list[TrialRun]:
    """Make these trial runs at the same time. The first failure ends them all."""
    tasks = [asyncio.ensure_future(prepared()) for prepared in batch]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
