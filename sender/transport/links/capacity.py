"""What the links take together, by their congestion controllers.

The busiest link's controller is believed as it would be alone. A controller allows the whole budget
until it sees a queue, which a link with little traffic never shows. So each other link counts for
no more than the rate that its gauge has measured, and one that is not usable counts for nothing.
"""

import math

from ..congestion.base import Allowance, Terms
from ..congestion.governor import Governor
from .bond import Bond
from .link import Link

_USE = 0.9  # of a gauge's rate: more overruns a link whose figure is old, less wastes it
# While the links hold the stream below its budget, one that has carried nothing for this long gets
# a few copies, which measure it anew. Sooner costs bytes; later leaves a recovered link unused.
_STALE_S = 0.5
_MEASURING_COPIES = 3  # the first only marks the time from which the others are served


class Capacity:
    """Asks each link's `Governor` before a frame, and answers as one would. `ControlledRate` calls
    it. Its rates are those of one copy of the stream, where every packet is sent in `copies`."""

    def __init__(self, bond: Bond, terms: Terms, copies: int) -> None:
        self.ceiling = terms.ceiling
        self.copies = copies
        self._bond = bond
        self._governors = [link.governor for link in bond.links if link.governor]
        self._main = self._governors[0]
        self._counted = [self._main]  # for the last frame
        self._measured_by = [0] * len(bond.links)  # the count of its packets that will do

    def allow(self, now: float, waiting: int) -> Allowance:
        """Return the allowance of the frame that is captured now. `waiting` bytes have yet to leave
        the sender."""
        health, combine = self._bond.health, self._bond.scheduler.combine
        answers = [
            self._governor(link).allow(now, waiting * health.share(link))
            for link in self._bond.links
        ]
        busiest = health.busiest
        others = [link for link in health.usable if link is not busiest and link.gauge.is_measured]
        own = answers[busiest.index]
        offers = [own, *(self._within_gauge(now, link, answers[link.index]) for link in others)]
        self._main = self._governor(busiest)
        self._counted = [self._governor(link) for link in (busiest, *others)]
        if offers := [offer for offer in offers if offer.rate]:
            rooms = [offer.room for offer in offers if offer.room is not None]
            own = own._replace(
                rate=min(combine([offer.rate for offer in offers]), self.ceiling),
                room=combine(rooms) if rooms else None,
                burst=combine([offer.burst for offer in offers]),
            )
        self._plan_measuring(now, limited=own.rate < self.ceiling)
        return own

    def _within_gauge(self, now: float, link: Link, answer: Allowance) -> Allowance:
        health, gauge = self._bond.health, link.gauge
        slack_s = now + health.least_delay_s + health.play_out_s - gauge.arrival_s(now, 0)
        rate = min(answer.rate, _USE * gauge.rate) if slack_s > 0 else 0
        room = None if answer.room is None else min(answer.room, rate * slack_s)
        return answer._replace(rate=rate, room=room, burst=min(answer.burst, rate * slack_s))

    def _plan_measuring(self, now: float, *, limited: bool) -> None:
        for link in self._bond.health.usable:
            if (limited or not link.gauge.is_measured) and now - link.carried_at > _STALE_S:
                self._measured_by[link.index] = link.history.packets + _MEASURING_COPIES

    @property
    def pace(self) -> float:
        return self._bond.scheduler.combine([governor.pace for governor in self._counted])

    @property
    def usual_rate(self) -> float:
        return min(sum(governor.usual_rate for governor in self._counted), self.ceiling)

    def delivered_until(self, now: float) -> float | None:
        """Return what the busiest link's controller says of it."""
        return self._main.delivered_until(now)

    def padding(self, *, ended: bool) -> tuple[float, Link | None]:
        """Return when a link next wants a copy of the last packet, and which. Among several links,
        probes without content find a lost tail."""
        bond = self._bond
        if not bond.has_several:
            return self._main.pads_at(ended=ended), None
        for link in () if ended else bond.health.usable:
            is_measuring = link.history.packets < self._measured_by[link.index]
            if is_measuring or self._governor(link).is_probing:
                return link.sent_at, link
        return math.inf, None

    def _governor(self, link: Link) -> Governor:
        return self._governors[link.index]
