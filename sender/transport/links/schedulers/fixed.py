"""The schedulers that need no feedback."""

from collections.abc import Sequence
from itertools import cycle

from ..health import Health
from ..link import Link
from .base import Leaving, Scheduler


class ByDescription(Scheduler):
    """Gives each description its own link. A retransmission takes the other link first, since its
    own has just failed. With one link, this is the scheduler whatever the scenario names."""

    def pick(self, now: float, leaving: Leaving) -> Sequence[Link]:
        links = self._links
        if len(links) == 1:
            return links
        assert leaving.packet.extension
        return [links[(leaving.packet.extension.path + len(leaving.flights or ())) % len(links)]]

    def combine(self, amounts: Sequence[float]) -> float:
        return min(amounts) * len(amounts)


class Alternate(Scheduler):
    """Takes the links in turn, dead or alive, as libRIST does with equal weights. A retransmission
    takes the link after its last."""

    def __init__(self, links: Sequence[Link], health: Health) -> None:
        super().__init__(links, health)
        self._turns = cycle(links)

    def pick(self, now: float, leaving: Leaving) -> Sequence[Link]:
        if leaving.flights:
            return [self._links[(leaving.flights[-1].link + 1) % len(self._links)]]
        return [next(self._turns)]

    def combine(self, amounts: Sequence[float]) -> float:
        return min(amounts) * len(amounts)


class Duplicate(Scheduler):
    """Sends everything on every link, as SMPTE 2022-7 does."""

    def pick(self, now: float, leaving: Leaving) -> Sequence[Link]:
        return self._links

    def combine(self, amounts: Sequence[float]) -> float:
        return max(amounts)
