"""What repairs cost, so that the encoder leaves room for them."""

import math
from collections.abc import Mapping

from ..interface import Cost

_MEMORY_S = 3.0


class RepairCost:
    def __init__(self, target_bytes: float, interval_s: float) -> None:
        self.uncharged = 0  # bytes sent, or left unsent, that rate control has not heard of
        self._keep = math.exp(-interval_s / _MEMORY_S)
        self._media, self._repair = target_bytes / interval_s / 2, 0.0

    def charge(self, cost: Cost, overhead: Mapping[int, float]) -> tuple[Cost, dict[int, float]]:
        """The last frame's cost and the overhead to expect, both with repairs added."""
        self._media = self._keep * self._media + cost.media
        self._repair = self._keep * self._repair + max(self.uncharged, 0)
        cost, self.uncharged = cost._replace(charged=cost.charged + self.uncharged), 0
        repair = self._repair / max(self._media, 1)
        return cost, {rank: share + repair for rank, share in overhead.items()}
