"""How far a mean over seeds can be trusted."""

import math
from collections.abc import Sequence
from statistics import mean, stdev
from typing import NamedTuple

USUAL_CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """A mean with its interval. It is printed without one where nothing varied."""

    mean: float
    margin: float  # half the width of the interval; NaN from a single value

    def __format__(self, spec: str) -> str:
        if math.isnan(self.margin) or self.margin == 0:
            return format(self.mean, spec)
        return f"{self.mean:{spec}} ± {self.margin:{spec.lstrip('+')}}"


def estimate(values: Sequence[float], confidence: float = USUAL_CONFIDENCE) -> Estimate:
    """Return the mean with Student's interval. To compare two schemes, pass their differences
    seed by seed."""
    if len(values) < 2:
        return Estimate(mean(values), math.nan)
    from scipy import special  # it takes a third of a second to load

    t = float(special.stdtrit(len(values) - 1, (1 + confidence) / 2))
    return Estimate(mean(values), t * stdev(values) / math.sqrt(len(values)))
