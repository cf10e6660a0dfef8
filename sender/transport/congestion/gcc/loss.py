"""The loss-based rate, in kbit/s: libwebrtc's second estimator.

A link is taken to lose an inherent share of packets, and besides all that exceeds its rate. Of a
few rates near the present one, the likeliest to have given the recent losses wins, with a bias
towards the higher ones. It is never below the acknowledged rate. Losses count by their bytes.
"""

import math
from statistics import median
from typing import NamedTuple

from ..base import Feedback
from .aimd import LEAST_KBPS

# All as in libwebrtc.
_OBSERVATION_S = 0.25  # of send time, at least
_OBSERVATIONS = 15
_FEWEST_OBSERVATIONS = 3  # before losses limit the rate
_FADING = 0.9  # of an observation's weight, at each later one
_BURST_FACTOR = 2  # times the median rate sent: such an observation's loss is our own doing

_CANDIDATE_FACTORS = (1.02, 1.0, 0.95)  # times the last estimate
_MAX_RISE = 1.3  # at one observation, while losses limit the rate
_MAX_OVER_ACKED = 1.5  # likewise
_HARMLESS_LOSS = 0.05  # above it, the rate is capped at the next over the excess
_BALANCE_KBPS = 100

_FIRST_INHERENT = 0.01
_LEAST_INHERENT = 1e-3
_NEWTON_STEP = 0.75  # of the one step that fits the inherent loss
_LEAST_CHANCE = 1e-6  # of a loss and of an arrival, so that both have a logarithm

_BIAS_PER_KBPS = 0.0002
_BIAS_PER_LOG = 0.02
_BIAS_UNTIL_LOSS = 0.2  # above it, the bias turns towards lower rates
_BIAS_SMOOTHING = 0.002  # the width of that turn


class _Observation(NamedTuple):
    lost_kb: float
    arrived_kb: float
    sent_kbps: float

    @property
    def loss(self) -> float:
        return self.lost_kb / (self.lost_kb + self.arrived_kb)

    def faded(self) -> "_Observation":
        return _Observation(_FADING * self.lost_kb, _FADING * self.arrived_kb, self.sent_kbps)

    def chance_of_loss(self, inherent: float, link_kbps: float) -> float:
        excess = max(self.sent_kbps - link_kbps, 0) / self.sent_kbps
        return min(max(inherent + (1 - inherent) * excess, _LEAST_CHANCE), 1 - _LEAST_CHANCE)


class _Fit(NamedTuple):
    """A candidate for the link. The greatest is the best."""

    score: float
    kbps: float
    inherent: float


class _Observations:
    """Sums reports into observations, and keeps the last few."""

    def __init__(self) -> None:
        self.recent: list[_Observation] = []  # newest first, and faded
        self._lost_kb = 0.0  # towards the next
        self._arrived_kb = 0.0
        self._since_s: float | None = None

    def add(self, feedback: Feedback) -> bool:
        """Add a report, and return whether that completed an observation."""
        sent_s = [each.sent_s for each in (*feedback.arrived, *feedback.lost)]
        if not sent_s:
            return False
        if self._since_s is None:
            self._since_s = min(sent_s)
        self._lost_kb += sum(each.size for each in feedback.lost) / 1000
        self._arrived_kb += sum(each.size for each in feedback.arrived) / 1000
        seconds = max(sent_s) - self._since_s
        if seconds < _OBSERVATION_S:
            return False

        sent_kbps = 8 * (self._lost_kb + self._arrived_kb) / seconds
        older = [each.faded() for each in self.recent[: _OBSERVATIONS - 1]]
        self.recent = [_Observation(self._lost_kb, self._arrived_kb, sent_kbps), *older]
        self._since_s = max(sent_s)
        self._lost_kb = 0.0
        self._arrived_kb = 0.0
        return True

    def usual_loss(self) -> float:
        """Return the share of bytes lost, without the best and the worst observation, unless a
        burst of ours caused the worst."""
        counted = sorted(self.recent, key=lambda each: each.loss)
        burst_kbps = _BURST_FACTOR * median(each.sent_kbps for each in counted)
        if len(counted) > _FEWEST_OBSERVATIONS and counted[-1].sent_kbps < burst_kbps:
            counted = counted[1:-1]
        lost_kb = sum(each.lost_kb for each in counted)
        return lost_kb / sum(each.lost_kb + each.arrived_kb for each in counted)


class LossBased:
    """Holds the likeliest link. `Gcc` updates it at each report, and reads `kbps`."""

    def __init__(self, ceiling_kbps: float) -> None:
        self.kbps = math.inf  # while losses do not limit it
        self._ceiling_kbps = ceiling_kbps
        self._estimate_kbps = 0.0  # whether or not they do; 0 before the first
        self._inherent = _FIRST_INHERENT
        self._observations = _Observations()

    def update(self, feedback: Feedback, delay_based: float, acked: float | None) -> None:
        if not self._observations.add(feedback):
            return
        before = self._estimate_kbps or delay_based
        loss = self._observations.usual_loss()
        best = max(self._fit(kbps, loss) for kbps in self._candidates(before, delay_based, acked))
        self._inherent = best.inherent

        kbps = best.kbps
        if loss > best.inherent:
            kbps = min(kbps, before)
        if self._limits and acked:
            kbps = min(kbps, max(before, _MAX_OVER_ACKED * acked))
        if loss > _HARMLESS_LOSS:
            kbps = min(kbps, _BALANCE_KBPS / (loss - _HARMLESS_LOSS))
        self._estimate_kbps = max(min(kbps, delay_based), acked or 0, LEAST_KBPS)

        seen_enough = len(self._observations.recent) >= _FEWEST_OBSERVATIONS
        if seen_enough and self._estimate_kbps < delay_based:
            self.kbps = self._estimate_kbps
        else:
            self.kbps = math.inf

    def restart(self, kbps: float) -> None:
        """Start again from a rate that a probe has measured."""
        self._estimate_kbps = kbps
        self.kbps = math.inf

    @property
    def _limits(self) -> bool:
        return self.kbps < math.inf

    def _candidates(self, before: float, delay_based: float, acked: float | None) -> list[float]:
        rates = [factor * before for factor in _CANDIDATE_FACTORS]
        rates += [acked or before, max(delay_based, before)]
        most = before * _MAX_RISE if self._limits else self._ceiling_kbps
        return [max(min(kbps, most), LEAST_KBPS) for kbps in rates]

    def _fit(self, kbps: float, loss: float) -> _Fit:
        """Score a candidate rate by the log-likelihood of the observations, with the bias."""
        inherent = self._likeliest_inherent(kbps)
        below_turn = _BIAS_UNTIL_LOSS - loss
        direction = below_turn / (_BIAS_SMOOTHING + abs(below_turn))
        bias = direction * (_BIAS_PER_KBPS * kbps + _BIAS_PER_LOG * math.log1p(kbps))
        score = 0.0
        for each in self._observations.recent:
            p = each.chance_of_loss(inherent, kbps)
            score += each.lost_kb * (math.log(p) + bias) + each.arrived_kb * (math.log1p(-p) + bias)
        return _Fit(score, kbps, inherent)

    def _likeliest_inherent(self, kbps: float) -> float:
        """Fit the inherent loss at this rate, by one step of Newton's method from the last fit."""
        inherent = _feasible(self._inherent, kbps)
        slope = 0.0
        curvature = 0.0
        for each in self._observations.recent:
            p = each.chance_of_loss(inherent, kbps)
            slope += each.lost_kb / p - each.arrived_kb / (1 - p)
            curvature += each.lost_kb / p**2 + each.arrived_kb / (1 - p) ** 2
        return _feasible(inherent + _NEWTON_STEP * slope / curvature, kbps)


def _feasible(inherent: float, kbps: float) -> float:
    return min(max(inherent, _LEAST_INHERENT), _HARMLESS_LOSS + _BALANCE_KBPS / kbps, 1)
