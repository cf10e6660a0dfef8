"""One link of the sender: its numbering, its packets in flight and its congestion controller."""

import math

from ....common.wire import bonding, rtcp, rtp
from ..congestion.base import Controller, Feedback, Terms, Tracked
from ..congestion.governor import Governor
from ..congestion.history import History
from .gauge import Gauge


class Link:
    """Holds what belongs to one socket. `Bond` sends through it, and hands it each report.

    Among several links it has a `seal`, and reports know its packets by their link headers. Alone,
    they go by SSRC and sequence number, as any RTP receiver's reports do.
    """

    def __init__(
        self,
        index: int,
        name: str,
        terms: Terms,
        controller: Controller | None,
        seal: bonding.Seal | None,
    ) -> None:
        self.index = index
        self.name = name
        self.history = History(minds_priorities=seal is not None)
        self.governor = Governor(controller, terms, self.history) if controller else None
        self.gauge = Gauge(terms)  # idle unless it has a seal and hears reports
        self.sent_at = 0.0  # a packet or a probe
        self.carried_at = -math.inf  # a packet
        self._seal = seal
        self._number = 0

    def frame(self, content: bytes) -> bytes:
        """Return the datagram that carries this content, with the next link header if any."""
        if not self._seal:
            return content
        self._number += 1
        return self._seal.header(self.index, self._number) + content

    def track(self, now: float, packet: rtp.Packet | None, size: int, *, first: bool) -> Tracked:
        """Track what was last framed: a packet, or for None a probe with no content."""
        if self._seal:
            key = self.index, self._number % rtp.SEQUENCE_SPAN
        else:
            assert packet
            key = packet.ssrc, packet.sequence % rtp.SEQUENCE_SPAN
        tracked = self.history.add(now, key, packet, size, first=first, link=self.index)
        self.sent_at = now
        if self._seal:
            self.gauge.on_sent(tracked)
        if packet:
            self.carried_at = now
            if self.governor:
                self.governor.on_sent(tracked)
        return tracked

    def hear(self, now: float, report: rtcp.Arrivals, round_trip_s: float) -> Feedback | None:
        if self._seal:
            report = report._replace(runs=[run for run in report.runs if run.source == self.index])
            if self.gauge.heard:
                round_trip_s = self.gauge.delay_s
        feedback = self.history.hear(now, report, round_trip_s)
        if feedback and self._seal:
            self.gauge.hear(feedback, self.history.in_flight())
        if feedback and self.governor:
            self.governor.hear(feedback)
        return feedback
