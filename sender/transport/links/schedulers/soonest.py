"""`soonest`, the scheduler of `auto`: each packet takes the link on which it should arrive first.

That fills the quickest link until its queue is as long as the next link's extra delay, and so on.
A link that stalls, fades or is far slower gets nothing, with no rule of its own. `auto/bonded.py`
moves the packets that are on a link when it stops.
"""

from collections.abc import Sequence

from ..health import Health
from ..link import Link
from .base import Leaving, Scheduler

# Before any report, each packet takes so many links. With fewer, a link that is dead at the start
# spoils the first frames; more run up a debt that the next frames pay.
_FIRST_COPIES = 2
# A link that loses all would be this many play-out delays slower. Less spends bytes on a lossy link
# while a clean one has room; more overfills the clean one.
_LOSS_WEIGHT = 1.0


class Soonest(Scheduler):
    """Picks by each link's `Gauge`."""

    moves_late_packets = True

    def __init__(self, links: Sequence[Link], health: Health) -> None:
        super().__init__(links, health)
        self._turn = 0

    def pick(self, now: float, leaving: Leaving) -> Sequence[Link]:
        heard = [link for link in self._links if link.gauge.heard]
        if not heard:
            return self._blindly()
        candidates = self._health.usable or heard
        if leaving.flights:  # a copy gains nothing by queueing behind the last
            holding = {
                flight.link
                for flight in leaving.flights
                if self._links[flight.link].history.holds(flight)
            }
            candidates = [link for link in candidates if link.index not in holding] or candidates
        return [min(candidates, key=lambda link: self._cost_s(now, link, leaving.size))]

    def _blindly(self) -> list[Link]:
        links = self._links
        self._turn += 1
        return [links[(self._turn + step) % len(links)] for step in range(_FIRST_COPIES)]

    def _cost_s(self, now: float, link: Link, size: int) -> float:
        gauge = link.gauge
        return gauge.arrival_s(now, size) + _LOSS_WEIGHT * gauge.loss * self._health.play_out_s
