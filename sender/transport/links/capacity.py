"""What the links take together: the rate control of a stream that has several.

While one link carries the stream, its congestion controller is believed as it would be alone. Once
several share it, each usable link offers what its gauge expects to deliver in time: nearly its
rate, less what it takes to drain its queue. Its controller may allow less. But `drain` measures a
link by whole frames, and misjudges one that gets only some packets of each, so there the gauge
stands in for it.

These constants were tuned on the first halves of the recordings in benchmarks/bonding.py.
"""

import math
from collections.abc import Sequence

from ..congestion.base import LEAST_RATE, Allowance, Terms
from ..congestion.governor import Governor
from .bond import Bond
from .link import Link

_WHOLE_SHARE = 0.9  # of recent bytes, from which a link's own controller knows it well enough

# The share of a link's rate that it offers.
_USE = 0.9  # more leaves nothing to drain a queue with; less wastes the link
_LEAST_USE = 0.15  # however long its queue: less ruins single frames, more drains slowly
# A queue is drained in this time, and this share of the play-out delay. Shorter makes the quality
# swing; longer lets frames be late.
_DRAIN_S = 0.12
_DRAIN_SHARE = 0.4
_JITTER_SHARE = 0.5  # of the jitter's range, which is the mean wait that is no queue
# Shares of the play-out delay, as in `Drain`: in which a frame must be through, and one that is
# finer on purpose.
_ROOM_WAIT = 0.75
_BURST_WAIT = 0.3
_PACE = 3.0  # times a link's rate: less hides that it has grown, more overflows short queues

# While the links hold the stream below its budget, one that has carried nothing for a while gets a
# few copies, which measure it anew. Sooner costs bytes; later leaves a recovered link unused.
_STALE_S = 0.5
_MEASURING_COPIES = 3  # the first only marks the time from which the others are served
_MEASURING_BYTES = 1200 * _MEASURING_COPIES
_MEASURING_SHARE = 0.1  # of a weak link's rate, at the most


class Capacity:
    """Asks each link's `Governor` before a frame, and answers as one would. `ControlledRate` calls
    it. Its rates are those of one copy of the stream, where every packet is sent in `copies`."""

    def __init__(self, bond: Bond, terms: Terms, copies: int) -> None:
        self.ceiling = terms.ceiling
        self.copies = copies
        self._reaction_s = terms.reaction_s
        self._bond = bond
        self._governors = [link.governor for link in bond.links if link.governor]
        self._counted = [self._governors[0]]  # for the last frame, the busiest link's first
        self._shared_pace: float | None = None  # while the gauges stand in for the controllers
        self._measured_by = [0] * len(bond.links)  # the count of its packets that will do

    def allow(self, now: float, waiting: int) -> Allowance:
        """Return the allowance of the frame that is captured now. `waiting` bytes have yet to leave
        the sender."""
        health, links = self._bond.health, self._bond.links
        answers = [self._governor(link).allow(now, waiting * health.share(link)) for link in links]
        busiest = health.busiest
        others = [link for link in health.usable if link is not busiest and link.gauge.is_measured]
        self._counted = [self._governor(link) for link in (busiest, *others)]
        self._shared_pace = None
        allowance = answers[busiest.index]
        has_just_taken_over = busiest in health.usable and health.share(busiest) < _WHOLE_SHARE
        if others or (has_just_taken_over and busiest.gauge.is_measured):
            offers = [
                self._offer(now, link, answers[link.index], waiting * health.share(link))
                for link in (busiest, *others)
            ]
            allowance = self._together(offers)
        self._plan_measuring(now, limited=allowance.rate < self.ceiling)
        return allowance

    def _offer(self, now: float, link: Link, answer: Allowance, waiting: float) -> Allowance:
        health, gauge = self._bond.health, link.gauge
        link_rate = math.sqrt(gauge.rate * gauge.usual_rate)
        wait_s = gauge.arrival_s(now, 0) - now - gauge.delay_s + waiting / link_rate
        spent_s = wait_s + health.extra_delay_s(link)  # of the play-out delay
        room = link_rate * (_ROOM_WAIT * health.play_out_s - spent_s)
        if room <= 0:
            return Allowance(0)
        queue_s = max(wait_s - _JITTER_SHARE * gauge.jitter_s, 0)
        drain_s = _DRAIN_S + _DRAIN_SHARE * health.play_out_s + self._reaction_s
        rate = link_rate * max(_USE - queue_s / drain_s, _LEAST_USE)
        if not self._governor(link).needs_whole_frames:
            return answer._replace(rate=min(answer.rate, rate))
        burst = link_rate * max(_BURST_WAIT * health.play_out_s - spent_s, 0)
        return Allowance(rate, pace=_PACE * gauge.usual_rate, room=room, burst=burst)

    def _together(self, offers: Sequence[Allowance]) -> Allowance:
        combine = self._bond.scheduler.combine
        offers = [offer for offer in offers if offer.rate]
        if not offers:
            return Allowance(0)
        rooms = [offer.room for offer in offers if offer.room is not None]
        if self._counted[0].needs_whole_frames:
            self._shared_pace = combine([offer.pace for offer in offers])
        return Allowance(
            rate=min(max(combine([offer.rate for offer in offers]), LEAST_RATE), self.ceiling),
            room=combine(rooms) if rooms else None,
            burst=combine([offer.burst for offer in offers]),
        )

    def _plan_measuring(self, now: float, *, limited: bool) -> None:
        for link in self._bond.health.working:
            gauge = link.gauge
            stale_s = max(_STALE_S, _MEASURING_BYTES / gauge.usual_rate / _MEASURING_SHARE)
            if (limited or not gauge.is_measured) and now - link.carried_at > stale_s:
                self._measured_by[link.index] = link.history.packets + _MEASURING_COPIES

    @property
    def pace(self) -> float:
        """The rate at which packets may leave."""
        if self._shared_pace is not None:
            return self._shared_pace
        if len(self._counted) == 1:  # it is asked after every packet
            return self._counted[0].pace
        return self._bond.scheduler.combine([governor.pace for governor in self._counted])

    @property
    def usual_rate(self) -> float:
        return min(sum(governor.usual_rate for governor in self._counted), self.ceiling)

    def delivered_until(self, now: float) -> float | None:
        """Return what the busiest link's controller says of it."""
        return self._counted[0].delivered_until(now)

    def padding(self, *, ended: bool) -> tuple[float, Link | None]:
        """Return when a link next wants a copy of the last packet, and which. Among several links,
        probes without content find a lost tail."""
        bond = self._bond
        if not bond.has_several:
            return self._counted[0].pads_at(ended=ended), None
        for link in () if ended else bond.health.working:
            is_measuring = link.history.packets < self._measured_by[link.index]
            if is_measuring or self._governor(link).is_probing:
                return link.sent_at, link
        return math.inf, None

    def _governor(self, link: Link) -> Governor:
        return self._governors[link.index]
