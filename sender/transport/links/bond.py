"""All of a sender's links. Every datagram leaves through here, and every reply comes in here.

A packet takes the links that the scheduler picks. Messages and RTCP take all, so that they survive
the loss of any. The receiver does likewise with its replies, of which the first copy counts.
"""

import math
from collections.abc import Sequence

from ....common.errors import Malformed
from ....common.wire import bonding, rtcp, rtp
from ..congestion.base import Tracked
from ..counts import SenderCounts
from .health import Health
from .link import Link
from .schedulers.base import Leaving, Scheduler


class Bond:
    """Holds the links, their `health` and the scheduler, and counts all that is sent. Times are in
    seconds from the stream's start."""

    def __init__(
        self,
        links: Sequence[Link],
        health: Health,
        scheduler: Scheduler,
        counts: SenderCounts,
        key: bytes,
    ) -> None:
        """`key` is the session's nonce."""
        self.links = links
        self.health = health
        self.scheduler = scheduler
        self.has_several = len(links) > 1
        self.header_bytes = bonding.HEADER_BYTES if self.has_several else 0
        self._counts = counts
        self._replies = bonding.Seal(key, back=True)
        self._newest_reply: int | None = None

    def send(
        self, now: float, leaving: Leaving, datagram: bytes, kind: str, via: Link | None = None
    ) -> list[bytes]:
        """Send a packet on the links that the scheduler picks, or else `via` this one. Its
        `flights`, if it has a list of them, grow by these."""
        sent = []
        for link in (via,) if via else self.scheduler.pick(now, leaving):
            framed = self._counts.add(link.frame(datagram), kind, link.index)
            if leaving.flights is not None and (link.governor or self.has_several):
                size = rtp.wire_bytes(framed)
                tracked = link.track(now, leaving.packet, size, first=leaving.is_first)
                leaving.flights.append(tracked)
                self.health.on_sent(link, size)
            sent.append(framed)
        return sent

    def send_on_all(self, datagram: bytes, kind: str) -> list[bytes]:
        return [self._counts.add(link.frame(datagram), kind, link.index) for link in self.links]

    def probe(self, now: float, link: Link) -> list[bytes]:
        """Send a link header alone, whose arrival shows that the link works."""
        framed = self._counts.add(link.frame(b""), "padding", link.index)
        link.track(now, None, rtp.wire_bytes(framed), first=False)
        return [framed]

    def open(self, datagram: bytes) -> bytes | None:
        """Return a reply's content, or None if a newer reply or a copy has come on another link.
        Raises Malformed."""
        if not (self.has_several and bonding.is_sealed(datagram)):
            if self.has_several and rtcp.is_rtcp(datagram):
                raise Malformed("RTCP with no proof that it belongs to the session")
            return datagram
        sealed = bonding.parse(datagram)
        self._replies.check(sealed)
        number = sealed.number
        if self._newest_reply is not None:
            number = rtp.unwrap(number, self._newest_reply, bonding.NUMBER_SPAN)
            if number <= self._newest_reply:
                return None
        self._newest_reply = number
        return sealed.content

    def on_arrivals(self, now: float, report: rtcp.Arrivals, round_trip_s: float) -> None:
        for link in self.links:
            feedback = link.hear(now, report, round_trip_s)
            if feedback and self.has_several:
                self.scheduler.on_feedback(link, feedback)
                if link.gauge.heard:
                    self._counts.link_round_trips_ms[link.index] = link.gauge.delay_s * 1000
        if self.has_several:
            self.health.update(now)

    def is_on_its_way(self, flight: Tracked) -> bool:
        """Whether a packet may still be on its link."""
        return flight.arrived_s == math.inf and self.links[flight.link].history.holds(flight)
