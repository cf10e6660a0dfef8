"""The loss-based rate, in kbit/s: libwebrtc's second estimator.

A link is taken to lose an inherent share of packets, and besides all that exceeds its rate. Of a
few rates near the present one, the likeliest to have given the recent losses wins, with a bias
towards the higher ones. It is never below the acknowledged rate. Losses count by their bytes.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from ..base import Feedback
from .aimd import LEAST_KBPS

_OBSERVATION_S, _OBSERVATIONS, _FEWEST, _FADING = 0.25, 15, 3, 0.9
_FACTORS, _MAX_RISE, _MAX_OVER_ACKED = (1.02, 1.0, 0.95), 1.3, 1.5
_BALANCE_KBPS, _HARMLESS, _LEAST_INHERENT = 100, 0.05, 1e-3
_BIAS, _LOG_BIAS, _BIAS_UNTIL, _BIAS_SMOOTHING = 0.0002, 0.02, 0.2, 0.002
_NEWTON_STEP, _BURST = 0.75, 2


class _Observation(NamedTuple):
    lost: float  # these two in kB
    arrived: float
    kbps: float  # sent

    def chance(self, inherent: float, kbps: float) -> float:
        excess = max(self.kbps - kbps, 0) / self.kbps
        return min(max(inherent + (1 - inherent) * excess, 1e-6), 1 - 1e-6)


class LossBased:
    def __init__(self, ceiling_kbps: float) -> None:
        self.kbps = math.inf  # while losses do not limit it
        self._ceiling, self._best, self._inherent = ceiling_kbps, 0.0, 0.01
        self._seen: deque[_Observation] = deque(maxlen=_OBSERVATIONS)  # newest first, and faded
        self._lost = self._arrived = 0.0
        self._since_s: float | None = None

    def update(self, feedback: Feedback, delay_based: float, acked: float | None) -> None:
        if not self._observe(feedback):
            return
        seen, best = self._seen, self._best or delay_based
        loss = self._usual_loss()
        rates = [factor * best for factor in _FACTORS] + [acked or best, max(delay_based, best)]
        most = best * _MAX_RISE if self.kbps < math.inf else self._ceiling
        fits = (self._fit(max(min(kbps, most), LEAST_KBPS), loss) for kbps in rates)
        _, kbps, self._inherent = max(fits)
        kbps = min(kbps, best) if loss > self._inherent else kbps
        if self.kbps < math.inf and acked:
            kbps = min(kbps, max(best, _MAX_OVER_ACKED * acked))
        cap = _BALANCE_KBPS / (loss - _HARMLESS) if loss > _HARMLESS else math.inf
        self._best = kbps = max(min(kbps, cap, delay_based), acked or 0, LEAST_KBPS)
        self.kbps = kbps if kbps < delay_based and len(seen) >= _FEWEST else math.inf

    def restart(self, kbps: float) -> None:
        """A probe has measured this."""
        self._best, self.kbps = kbps, math.inf

    def _usual_loss(self) -> float:
        """Without the best and the worst observation, unless a burst of ours caused the worst."""
        seen = sorted(self._seen, key=lambda each: each.lost / (each.lost + each.arrived))
        if len(seen) > _FEWEST and seen[-1].kbps < _BURST * median(each.kbps for each in seen):
            seen = seen[1:-1]
        return sum(each.lost for each in seen) / sum(each.lost + each.arrived for each in seen)

    def _observe(self, feedback: Feedback) -> bool:
        if not (packets := [*feedback.arrived, *feedback.lost]):
            return False
        times = [each.sent_s for each in packets]
        self._since_s = min(times) if self._since_s is None else self._since_s
        self._lost += sum(each.size for each in feedback.lost) / 1000
        self._arrived += sum(each.size for each in feedback.arrived) / 1000
        if (seconds := max(times) - self._since_s) < _OBSERVATION_S:
            return False
        faded = (_Observation(_FADING * a, _FADING * b, kbps) for a, b, kbps in self._seen)
        self._seen = deque(faded, _OBSERVATIONS)
        kbps = 8 * (self._lost + self._arrived) / seconds
        self._seen.appendleft(_Observation(self._lost, self._arrived, kbps))
        self._since_s, self._lost, self._arrived = max(times), 0.0, 0.0
        return True

    def _fit(self, kbps: float, loss: float) -> tuple[float, float, float]:
        """Its score, itself, and the inherent loss that goes with it."""

        def feasible(inherent: float) -> float:
            return min(max(inherent, _LEAST_INHERENT), _HARMLESS + _BALANCE_KBPS / kbps, 1)

        inherent, slope, curvature = feasible(self._inherent), 0.0, 0.0
        for each in self._seen:
            p = each.chance(inherent, kbps)
            slope += each.lost / p - each.arrived / (1 - p)
            curvature += each.lost / p**2 + each.arrived / (1 - p) ** 2
        inherent = feasible(inherent + _NEWTON_STEP * slope / curvature)
        liking = (_BIAS_UNTIL - loss) / (_BIAS_SMOOTHING + abs(_BIAS_UNTIL - loss))
        bias, score = liking * (_BIAS * kbps + _LOG_BIAS * math.log1p(kbps)), 0.0
        for each in self._seen:
            p = each.chance(inherent, kbps)
            score += each.lost * (math.log(p) + bias) + each.arrived * (math.log1p(-p) + bias)
        return score, kbps, inherent
