"""All of a sender's links. Every datagram leaves through here, and every reply comes in here.

A packet takes the links that the scheduler picks. The handshake and the end take all, so that they
survive the loss of any, and so does whatever else is sent before a report has come.
"""

import math
from collections.abc import Sequence

from ....common.wire import bonding, rtcp, rtp
from ..congestion.base import Tracked
from ..counts import SenderCounts
from .health import Health
from .link import Link
from .replies import Replies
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
        self._replies = Replies(key, len(links))

    def send(
        self, now: float, leaving: Leaving, datagram: bytes, kind: str, via: Link | None = None
    ) -> list[bytes]:
        """Send a packet on the links that the scheduler picks, or else `via` this one. Its
        `flights`, if it has a list of them, grow by these."""
        sent = []
        for link in (via,) if via else self.scheduler.pick(now, leaving):
            framed = self._send_on(link, datagram, kind)
            if leaving.flights is not None and (link.governor or self.has_several):
                size = rtp.wire_bytes(framed)
                tracked = link.track(now, leaving.packet, size, first=leaving.is_first)
                leaving.flights.append(tracked)
                self.health.on_sent(link, size)
            sent.append(framed)
        return sent

    def send_on_all(self, datagram: bytes, kind: str) -> list[bytes]:
        return [self._send_on(link, datagram, kind) for link in self.links]

    def send_on_busiest(self, datagram: bytes, kind: str) -> list[bytes]:
        """Send a datagram the way that most packets go, or on all links until one is heard from."""
        if not self.health.has_heard:
            return self.send_on_all(datagram, kind)
        return [self._send_on(self.health.busiest, datagram, kind)]

    def send_on_quickest(self, datagram: bytes, kind: str) -> list[bytes]:
        """Send a datagram on the working link with the least delay, or on all if none is known."""
        if not self.health.working:
            return self.send_on_all(datagram, kind)
        link = min(self.health.working, key=lambda link: link.gauge.delay_s)
        return [self._send_on(link, datagram, kind)]

    def probe(self, now: float, link: Link) -> list[bytes]:
        """Send a link header alone, whose arrival shows that the link works."""
        framed = self._send_on(link, b"", "padding")
        link.track(now, None, rtp.wire_bytes(framed), first=False)
        return [framed]

    def _send_on(self, link: Link, content: bytes, kind: str) -> bytes:
        """Return the datagram that carries this content on a link, and count it."""
        return self._counts.add(link.frame(content), kind, link.index)

    def open(self, now: float, datagram: bytes) -> bytes | None:
        """Return a reply's content, or None if it is not news. Raises Malformed."""
        return self._replies.open(now, datagram) if self.has_several else datagram

    def on_arrivals(self, now: float, report: rtcp.Arrivals, round_trip_s: float) -> None:
        heard = [(link, link.hear(now, report, round_trip_s)) for link in self.links]
        if not self.has_several:
            return
        for link, feedback in heard:
            if feedback:
                self._replies.on_report(now, feedback.reported_s)
                self.scheduler.on_feedback(link, feedback)
            trip_s = link.gauge.delay_s + self._replies.back_s(link.index)
            trip_ms = 1000 * max(trip_s, 0.0)  # reported times are rounded
            least_ms = self._counts.link_round_trips_ms[link.index]
            if trip_ms < (math.inf if least_ms is None else least_ms):
                self._counts.link_round_trips_ms[link.index] = trip_ms
        self.health.update()

    def is_on_its_way(self, flight: Tracked) -> bool:
        """Whether a packet may still be on its link."""
        return flight.arrived_s == math.inf and self.links[flight.link].history.holds(flight)
