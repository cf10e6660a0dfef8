"""The further seeds of a comparison: which runs are still needed to tell its schemes apart.

The results are looked at after 4 seeds, and again at each number in `LOOKS`. A scheme goes on only
while something about it and the leader is unsettled. Every look is another chance to be misled, so
each asks for 99 % confidence, which comes to 95 % for all of them together.
"""

from collections.abc import Mapping
from typing import Any

from ...common.settings.channel import ChannelSettings
from ...common.settings.layers import DIRECTIONS, channel_timeline
from ...common.settings.links import links_used
from ...common.settings.scenario import Scenario
from ...scoring.confidence import USUAL_CONFIDENCE
from ...scoring.ranking import Ranking, Sample

LOOKS = (4, 6, 8, 12, 16, 24, 32, 48)
_CONFIDENCE_OF_A_LOOK = 0.99
# Until the leader has met this many runs of lost packets, it may only have been spared.
_LEAST_BURSTS = 20
_UNRANKED = ("late_frames", "display_delay_ms")  # figures that are kept beside a `Sample`
_FIXED_MODELS = ("none", "pattern")
_MODELS_WITHOUT_LOSS = (*_FIXED_MODELS, "trace", "bsc", "rayleigh")


class FurtherSeeds:
    """Holds the figures of a comparison's runs, and says which are wanted next. It does no I/O."""

    def __init__(self, scenarios: Mapping[str, Scenario], seeds: int | None, *, live: bool) -> None:
        """Plan the runs of `scenarios`, which are keyed by scheme.

        If `seeds` is given, every scheme runs on that many seeds. If it is None, seeds are added
        until the differences between the schemes are clear or the last look is reached.
        """
        self._first = next(iter(scenarios.values())).seed
        self._driver = "live" if live else "offline"
        links = [link.scenario for each in scenarios.values() for link in links_used(each)]
        self._is_exact = not (live or seeds == 1 or any(map(_varies, links)))
        self._looks = [seeds] if seeds else [1] if self._is_exact else list(LOOKS)
        self._confidence = USUAL_CONFIDENCE if seeds else _CONFIDENCE_OF_A_LOOK
        self._loses_at_random = any(_loses_at_random(each.channel) for each in links)
        self._samples = {name: dict[int, Sample]() for name in scenarios}
        self.figures = {name: dict[int, Mapping[str, Any]]() for name in scenarios}  # by seed
        self._same_video = [name for name, each in scenarios.items() if each.sender.passes_through]
        self._bursts = dict.fromkeys(scenarios, 0.0)
        self._going_on, self._look = list(scenarios), 0

    def add(self, name: str, seed: int, figures: Mapping[str, Any]) -> None:
        self._samples[name][seed] = Sample.of(figures)
        self.figures[name][seed] = figures
        if figures["measured_burst"]:
            self._bursts[name] += figures["dropped_loss"] / figures["measured_burst"]

    def wanted(self) -> list[tuple[str, int]]:
        """Return the schemes and seeds that the next look lacks. Empty once there is no next."""
        while not (lacking := self._lacking()) and self._going_on:
            self._look += 1
            self._going_on = self._unsettled() if self._look < len(self._looks) else []
        return lacking

    @property
    def has_first_look(self) -> bool:
        return not self.wanted() or self._look > 0

    @property
    def runs(self) -> int:
        return sum(map(len, self._samples.values()))

    def reported(self) -> dict[str, dict[str, Any]]:
        """Return the `seeds` of each scheme's report. Empty if a scheme has no run yet."""
        if not all(self._samples.values()):
            return {}
        ranking = self._ranking()
        return {name: self._report_on(name, ranking) for name in self._samples}

    def _report_on(self, name: str, ranking: Ranking) -> dict[str, Any]:
        samples = dict(sorted(self._samples[name].items()))
        others = [other for other in ranking.order if other != name and name in ranking.samples]
        leads = {other: duel for other in others if (duel := ranking.duel(name, other))}
        return {
            "numbers": list(samples),
            **{field: [getattr(s, field) for s in samples.values()] for field in Sample._fields},
            **{field: [self.figures[name][s].get(field) for s in samples] for field in _UNRANKED},
            "mean": ranking.quality(name).mean if name in ranking.samples else None,
            "leads": {
                other: {
                    "mean": duel.lead.mean,
                    "margin": duel.lead.margin if duel.seeds > 1 else None,
                }
                for other, duel in leads.items()
            },
            "winner": ranking.winner,
            "driver": self._driver,
            "confidence": self._confidence,
            "is_exact": self._is_exact,
        }

    def _ranking(self) -> Ranking:
        return Ranking(
            self._samples,
            confidence=self._confidence,
            is_exact=self._is_exact,
            same_video=self._same_video,
        )

    def _lacking(self) -> list[tuple[str, int]]:
        if not self._going_on:
            return []
        seeds = range(self._first, self._first + self._looks[self._look])
        return [(n, seed) for seed in seeds for n in self._going_on if seed not in self._samples[n]]

    def _unsettled(self) -> list[str]:
        ranking = self._ranking()
        leader = ranking.order[0]
        if self._loses_at_random and self._bursts[leader] < _LEAST_BURSTS:
            return ranking.order
        others = [name for name, duel in ranking.duels.items() if not duel.is_settled]
        return [leader, *others] if others else []


def _varies(scenario: Scenario) -> bool:
    """Whether the seed can change what a lone link does, either way and at any time."""
    for way in DIRECTIONS:
        later = (channel for _, channel in channel_timeline(scenario, way))
        for channel in (getattr(scenario, way), *later):
            chances = channel.ber, channel.corrupt, channel.duplicate, channel.reorder
            if _loses_at_random(channel) or channel.trace or channel.jitter_ms or any(chances):
                return True
            if channel.snr_db is not None:
                return True
    return False


def _loses_at_random(channel: ChannelSettings) -> bool:
    return channel.model not in _MODELS_WITHOUT_LOSS and channel.loss not in (0, 1)
