"""Running figures over recent samples."""

import math
from collections import deque


class WindowedMin:
    """The least value of a sliding window of time; infinite until it has one."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._rising: deque[tuple[float, float]] = deque()  # the times and values that may yet be
        self.value = math.inf

    def add(self, at: float, value: float) -> None:
        rising = self._rising
        while rising and rising[-1][1] >= value:
            rising.pop()
        rising.append((at, value))
        while rising[0][0] < at - self._window_s:
            rising.popleft()
        _, self.value = rising[0]

    def raise_to(self, value: float) -> None:
        self._rising = deque((at, max(each, value)) for at, each in self._rising)
        self.value = max(self.value, value)


class FadingRatio:
    """One sum over another, with older samples fading."""

    def __init__(self) -> None:
        self.numerator = 0.0
        self.denominator = 0.0

    def add(self, numerator: float, denominator: float, fading: float) -> None:
        """Add a sample to both sums. Earlier samples shrink by e for each unit of `fading`."""
        keep = math.exp(-fading)
        self.numerator = keep * self.numerator + numerator
        self.denominator = keep * self.denominator + denominator

    def value(self, *, prior: float) -> float:
        """Return the ratio. `prior` is added to the denominator, so that a few samples give a
        cautious ratio."""
        return self.numerator / (self.denominator + prior)
