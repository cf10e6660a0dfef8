"""Running figures over recent samples."""

import math
from collections import deque


class Least:
    """The least value of a sliding window of time."""

    def __init__(self, window_s: float) -> None:
        self._window_s, self._rising = window_s, deque[tuple[float, float]]()

    @property
    def value(self) -> float:
        return self._rising[0][1] if self._rising else math.inf

    def add(self, at: float, value: float) -> None:
        rising = self._rising
        while rising and rising[-1][1] >= value:
            rising.pop()
        rising.append((at, value))
        while rising[0][0] < at - self._window_s:
            rising.popleft()

    def raise_to(self, value: float) -> None:
        self._rising = deque((at, max(each, value)) for at, each in self._rising)


class Ratio:
    """One sum over another, with older samples fading."""

    def __init__(self) -> None:
        self.top = self.bottom = 0.0

    def add(self, top: float, bottom: float, fading: float) -> None:
        """Earlier samples shrink by e for each unit of `fading`."""
        keep = math.exp(-fading)
        self.top, self.bottom = keep * self.top + top, keep * self.bottom + bottom

    def value(self, more_below: float) -> float:
        return self.top / (self.bottom + more_below)
