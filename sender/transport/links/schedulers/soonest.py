"""`soonest`, the scheduler of `auto`: each packet takes the link on which it should arrive first.

That fills the quickest link until its queue is as long as the next link's extra delay, and so on.
A link that stalls, fades or is far slower gets nothing, with no rule of its own. `auto/bonded.py`
moves the packets that are on a link when it stops.
"""

from collections.abc import Sequence

from ..health import Health
from ..link import Link
from .base import Leaving, Scheduler

# Under a play-out delay this short, a key frame takes two links until a report has come. With less,
# a link that is dead at the start leaves the first pictures grey; more pays for copies where there
# is time to move the packets.
_SHORT_DELAY_S = 0.25
# A link that loses all would be this many play-out delays slower. Less spends bytes on a lossy link
# while a clean one has room; more overfills the clean one.
_LOSS_WEIGHT = 1.0
# A slow link is taken only where it gains more than so many times a packet's time on it. Less puts
# every frame at its mercy; more queues on the others.
_SLOW_WEIGHT = 2


class Soonest(Scheduler):
    """Picks by each link's `Gauge`."""

    moves_late_packets = True

    def __init__(self, links: Sequence[Link], health: Health) -> None:
        super().__init__(links, health)
        self._turn = 0

    def pick(self, now: float, leaving: Leaving) -> Sequence[Link]:
        if not self._health.has_heard:
            return self._blindly(leaving)
        candidates = self._health.usable or [self._health.busiest]
        if leaving.flights:  # a copy gains nothing by queueing behind the last
            holding = {
                flight.link
                for flight in leaving.flights
                if self._links[flight.link].history.holds(flight)
            }
            candidates = [link for link in candidates if link.index not in holding] or candidates
        return [min(candidates, key=lambda link: self._cost_s(now, link, leaving.size))]

    def _blindly(self, leaving: Leaving) -> list[Link]:
        """Take the links in turn, while no report has come."""
        assert leaving.packet.extension
        is_urgent = leaving.packet.extension.key and self._health.play_out_s < _SHORT_DELAY_S
        self._turn += 1
        places = range(self._turn, self._turn + (2 if is_urgent else 1))
        return [self._links[place % len(self._links)] for place in places]

    def _cost_s(self, now: float, link: Link, size: int) -> float:
        gauge = link.gauge
        risk_s = _SLOW_WEIGHT * size / gauge.rate
        loss_s = _LOSS_WEIGHT * gauge.loss * self._health.play_out_s
        return gauge.arrival_s(now, size) + risk_s + loss_s
