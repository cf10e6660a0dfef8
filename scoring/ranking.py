"""What some runs of several schemes prove about them.

Two schemes are compared on the seeds that both ran, seed by seed. One is ahead only if its lead is
beyond chance, is large enough to matter, and is not explained by its having sent more bytes. A run
in which the host fell behind is left out. The winner is the scheme that is ahead of every other.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cmp_to_key
from statistics import mean
from typing import Any, NamedTuple

from .confidence import USUAL_CONFIDENCE, Estimate, estimate
from .decibels import IDENTICAL_DB, psnr

TIE_DB = 0.1  # a smaller lead does not matter, however sure it is
# The most that the other scheme could gain from the leader's extra bytes, by rate-distortion
# theory. H.264 gains about 4 dB.
_DB_PER_DOUBLING = 6.0
_MOST_EXTRA_BYTES = 1.1  # beyond this ratio no such allowance is trusted
# What counts as clearly better in the bad moments.
_WORST_MOMENTS_DB = 1.0
_FROZEN_S, _FROZEN_SHARE = 0.1, 0.75


class Sample(NamedTuple):
    """What a ranking needs of one run. Results of earlier formats lack the figures that may be
    None."""

    psnr_y_mean: float
    wire_bytes: float
    psnr_y_pooled: float | None = None
    psnr_y_p5: float | None = None
    frozen_s: float | None = None
    identical_frames: float = 0
    under_ceiling: bool = False  # it chose to send less than the budget allowed
    host_fell_behind: bool = False

    @classmethod
    def of(cls, figures: Mapping[str, Any]) -> "Sample":
        """Make a sample from a report, or from a row of results.csv as numbers or as text."""
        known = {f: float(v) for f in cls._fields if (v := figures.get(f)) not in (None, "")}
        flags = {f: bool(known.get(f)) for f in ("under_ceiling", "host_fell_behind")}
        values: dict[str, Any] = {"wire_bytes": 0} | known | flags
        return cls(**values)


Samples = Mapping[int, Sample]  # by seed


class Standing(Enum):
    """What a `Duel` proves of its first scheme against the other."""

    AHEAD = auto()
    LEVEL = auto()
    MORE_BYTES = auto()  # the lead may be due to them


@dataclass(frozen=True)
class Duel:
    """One scheme against another on the seeds that they share. A difference is the first's figure
    less the other's."""

    seeds: int
    is_exact: bool  # nothing varies with the seed, so that one run tells all
    quality: Estimate  # the first's own PSNR on those seeds
    other_db: float
    lead: Estimate
    bytes_ratio: float  # 1 where the other chose to send less
    p5: Estimate | None
    frozen: Estimate | None
    frozen_s: tuple[float, float] | None  # the mean of each
    same_video: bool = False  # both pass it through, so further bytes are all protection

    @property
    def standing(self) -> Standing:
        if not self._exceeds(self.lead, TIE_DB):
            return Standing.LEVEL
        if self.same_video:
            return Standing.AHEAD
        worth_db = _DB_PER_DOUBLING * math.log2(max(self.bytes_ratio, 1))
        net = Estimate(self.lead.mean - worth_db, self.lead.margin)
        if self.bytes_ratio > _MOST_EXTRA_BYTES or not self._exceeds(net, TIE_DB):
            return Standing.MORE_BYTES
        return Standing.AHEAD

    @property
    def other_may_freeze_less(self) -> bool:
        if self.frozen_s is None:
            return False
        own, other = self.frozen_s
        return own - other >= _FROZEN_S and other <= _FROZEN_SHARE * own

    @property
    def other_freezes_less(self) -> bool:
        return bool(self.frozen and self.other_may_freeze_less and self._exceeds(self.frozen, 0))

    @property
    def other_may_have_better_p5(self) -> bool:
        return self.p5 is not None and -self.p5.mean >= _WORST_MOMENTS_DB

    @property
    def other_has_better_p5(self) -> bool:
        gain = self.p5 and Estimate(-self.p5.mean, self.p5.margin)
        return bool(gain and self._exceeds(gain, _WORST_MOMENTS_DB))

    @property
    def is_settled(self) -> bool:
        """Whether more seeds are unlikely to change what can be said."""
        if self.other_may_freeze_less and not self.other_freezes_less:
            return False
        if self.other_may_have_better_p5 and not self.other_has_better_p5:
            return False
        if self.standing is Standing.AHEAD or (
            self.bytes_ratio > _MOST_EXTRA_BYTES and not self.same_video
        ):
            return True
        return self.lead.margin < TIE_DB

    def _exceeds(self, difference: Estimate, least: float) -> bool:
        """Whether a difference is at least `least`, and beyond chance. A single run has a margin of
        NaN, which nothing exceeds."""
        return difference.mean >= least and (self.is_exact or difference.mean > difference.margin)


class Ranking:
    """Holds the schemes from best to worst, and the leader's duel with each of the others. The
    verdict of a comparison or a sweep puts it into words."""

    def __init__(
        self,
        samples: Mapping[str, Samples],
        *,
        confidence: float = USUAL_CONFIDENCE,
        is_exact: bool = False,
        same_video: Collection[str] = (),
    ) -> None:
        """The schemes in `same_video` pass one stream through."""
        self._same_video = set(same_video)
        self._confidence, self.is_exact = confidence, is_exact
        valid = {
            name: {seed: sample for seed, sample in own.items() if not sample.host_fell_behind}
            for name, own in samples.items()
        }
        self.samples = {name: own for name, own in valid.items() if own}
        self.host_fell_behind = valid != {name: dict(own) for name, own in samples.items()}
        self.is_pooled = needs_pooling(s for own in self.samples.values() for s in own.values())
        self.order = sorted(self.samples, key=cmp_to_key(self._behind_by))
        leader, *others = self.order or [""]
        self.duels = {name: duel for name in others if (duel := self.duel(leader, name))}
        self.unranked = [name for name in samples if name != leader and name not in self.duels]

    @property
    def winner(self) -> str | None:
        is_ahead = all(duel.standing is Standing.AHEAD for duel in self.duels.values())
        return self.order[0] if self.duels and is_ahead and not self.unranked else None

    def quality(self, name: str) -> Estimate:
        """Return a scheme's PSNR over its own seeds."""
        samples = list(self.samples[name].values())
        return estimate(decibels(samples, pooled=self.is_pooled), self._confidence)

    def duel(self, first: str, other: str) -> Duel | None:
        """Return None if the two have no valid run on the same seed."""
        own, theirs = self._paired(first, other)
        if not own:
            return None

        def difference(a: Sequence[Any], b: Sequence[Any]) -> Estimate | None:
            if None in (*a, *b):
                return None
            return estimate([x - y for x, y in zip(a, b, strict=True)], self._confidence)

        own_db, their_db = (decibels(each, pooled=self.is_pooled) for each in (own, theirs))
        lead = difference(own_db, their_db)
        assert lead
        p5 = difference([s.psnr_y_p5 for s in own], [s.psnr_y_p5 for s in theirs])
        frozen = difference([s.frozen_s for s in own], [s.frozen_s for s in theirs])
        frozen_s = mean(s.frozen_s or 0 for s in own), mean(s.frozen_s or 0 for s in theirs)
        return Duel(
            seeds=len(own),
            is_exact=self.is_exact,
            quality=estimate(own_db, self._confidence),
            other_db=mean(their_db),
            lead=lead,
            bytes_ratio=_bytes_ratio(own, theirs),
            p5=None if self.is_pooled else p5,  # an identical frame would count 100 dB in it
            frozen=frozen,
            frozen_s=frozen_s if frozen else None,
            same_video={first, other} <= self._same_video,
        )

    def _paired(self, first: str, other: str) -> tuple[list[Sample], list[Sample]]:
        own, theirs = self.samples[first], self.samples[other]
        shared = sorted(own.keys() & theirs.keys())
        return [own[seed] for seed in shared], [theirs[seed] for seed in shared]

    def _behind_by(self, first: str, other: str) -> Any:
        own, theirs = self._paired(first, other)
        if not own:
            return 0
        pooled = self.is_pooled
        return mean(decibels(theirs, pooled=pooled)) - mean(decibels(own, pooled=pooled))


def needs_pooling(samples: Iterable[Sample]) -> bool:
    """Whether any frame was identical to its source. It counts 100 dB, which would lift a mean of
    the frames' PSNR far above what the damaged ones show."""
    return any(sample.identical_frames for sample in samples)


def decibels(samples: Sequence[Sample], *, pooled: bool) -> list[float]:
    """Return a PSNR for each run, whose mean is the figure for them all.

    If `pooled`, that mean is the PSNR of the mean squared error of all their frames. Each run then
    gets the tangent of the logarithm at that error (the delta method), since a flawless run has no
    finite PSNR of its own.
    """
    if not pooled:
        return [sample.psnr_y_mean for sample in samples]
    errors = [squared_error(sample) for sample in samples]
    usual = mean(errors)
    if usual == 0:
        return [IDENTICAL_DB for _ in errors]
    return [psnr(usual) - 10 / math.log(10) * (error / usual - 1) for error in errors]


def squared_error(sample: Sample) -> float:
    pooled_db = sample.psnr_y_pooled or sample.psnr_y_mean
    return 0.0 if pooled_db >= IDENTICAL_DB else 255**2 / 10 ** (pooled_db / 10)


def merged(samples: Sequence[Sample]) -> Sample:
    """Return one sample for several runs of a seed, such as those at each loss rate of a sweep."""

    def mean_of(values: list[float | None]) -> float | None:
        return None if None in values else mean(value or 0 for value in values)

    return Sample(
        psnr_y_mean=mean(sample.psnr_y_mean for sample in samples),
        wire_bytes=mean(sample.wire_bytes for sample in samples),
        psnr_y_pooled=psnr(mean(map(squared_error, samples))),
        psnr_y_p5=mean_of([sample.psnr_y_p5 for sample in samples]),
        frozen_s=mean_of([sample.frozen_s for sample in samples]),
        identical_frames=sum(sample.identical_frames for sample in samples),
        under_ceiling=any(sample.under_ceiling for sample in samples),
        host_fell_behind=any(sample.host_fell_behind for sample in samples),
    )


def _bytes_ratio(own: Sequence[Sample], theirs: Sequence[Sample]) -> float:
    """Return one scheme's bytes over another's. One that held its rate below the budget has no
    claim to the bytes that it left."""
    sent, sent_by_other = (sum(sample.wire_bytes for sample in each) for each in (own, theirs))
    if not sent_by_other or any(sample.under_ceiling for sample in theirs):
        return 1.0
    return sent / sent_by_other
