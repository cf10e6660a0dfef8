"""A clock that can be paused and stepped. The demo's processes all run on copies of one."""

import math
import time
from dataclasses import dataclass


@dataclass
class PausableClock:
    """The host's monotonic time less `behind_s`, which stands still at `limit`. `Show` runs one,
    and sends those two figures to each process for its own."""

    behind_s: float = 0.0
    limit: float = math.inf
    _latest: float = -math.inf  # a process that hears late of a pause does not go back

    def __call__(self) -> float:
        self._latest = max(self._latest, min(time.monotonic() - self.behind_s, self.limit))
        return self._latest

    @property
    def paused(self) -> bool:
        return self.limit < math.inf

    def run_for(self, seconds: float) -> None:
        """Let the clock run this much further, from now or from where it is about to stop."""
        now = self()
        self.behind_s = time.monotonic() - now
        self.limit = (self.limit if self.paused else now) + seconds
