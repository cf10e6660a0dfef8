"""`auto` on several links: when a packet goes again.

Links of unlike delay reorder packets, so a gap at the receiver no longer shows a loss. But each
link numbers its own packets, and the reports say which of those have come. So the sender knows of
every copy of a packet whether it has arrived, is lost, or is still on its link:

- `_is_lost`: a packet that no link holds any more goes again.
- `_is_better_moved`: so does one whose link has stalled, or will deliver it too late, if another
  link would be sooner.

While a single link is usable and has all the packets, `Listener`'s rules hold unchanged. They also
choose the FEC, and the copies at a last chance.
"""

import math
from collections import deque

from ...common.wire import rtp
from ..transport.congestion.base import Tracked
from ..transport.links.bond import Bond
from ..transport.policy import Policy, Report, Response, Steering
from ..transport.retransmit import Sent
from .listener import Listener

# Of the play-out delay, for the time between reports and for a prediction's error. Less moves
# packets too late; more moves some that would have been in time.
_MARGIN_SHARE = 0.25
_MAX_UNSETTLED = 20_000  # packets; bounds the memory while no report comes
_USEFUL_BEYOND_S = 1.0  # the play-out delay; later the receiver asks for what it can still use


class BondedListener(Listener):
    """`auto`'s policy on several links. It also holds the packets of which no copy has arrived."""

    def __init__(
        self, one_way: Steering, fps: float, delay_s: float, packet_bytes: int, pixels: int
    ) -> None:
        super().__init__(one_way, fps, delay_s, packet_bytes, pixels)
        self._unsettled: deque[Sent] = deque(maxlen=_MAX_UNSETTLED)

    def on_sent(self, sent: Sent) -> None:
        super().on_sent(sent)
        if sent.packet.kind != rtp.FEC:
            self._unsettled.append(sent)

    def on_key_request(self) -> None:
        super().on_key_request()
        self._unsettled.clear()

    def respond(self, report: Report) -> Response:
        bond = report.bond
        assert bond
        oldest = report.now - self._delay_s - _USEFUL_BEYOND_S
        kept = (s for s in self._unsettled if s.first_at > oldest and not _has_arrived(s))
        self._unsettled = deque(kept, _MAX_UNSETTLED)
        report = report._replace(nacked=[sent for sent in report.nacked if not _has_arrived(sent)])
        if self._is_as_on_one_link(bond):
            return super().respond(report)
        self._learn(report)
        if not bond.scheduler.moves_late_packets:
            return Policy.respond(self, report)
        if not bond.health.usable:
            return Response()

        nacked = {id(sent) for sent in report.nacked}
        older = [sent for sent in report.nacked if sent.first_at <= oldest]
        lost, moved = [], []
        for sent in (*older, *self._unsettled):
            if sent.queued:
                continue
            if on_way := [flight for flight in sent.flights if bond.is_on_its_way(flight)]:
                if self._is_better_moved(report.now, bond, sent, on_way):
                    moved.append(sent)
            elif self._is_lost(bond, sent, is_nacked=id(sent) in nacked):
                lost.append(sent)
        if self._choice.fec_share:
            lost = self._not_covered_by_fec(report, lost)
        else:
            lost += self._last_chances(report, lost)
        return Response(resend=sorted(lost + moved, key=lambda sent: sent.first_at))

    def _is_as_on_one_link(self, bond: Bond) -> bool:
        """Whether the busiest link is the only choice, and has the last copy of every packet."""
        busiest = bond.health.busiest
        if any(link is not busiest for link in bond.health.usable):
            return False
        return all(sent.flights[-1].link == busiest.index for sent in self._unsettled)

    def _is_lost(self, bond: Bond, sent: Sent, *, is_nacked: bool) -> bool:
        """Whether a packet that no link holds is to go again. Only a NACK tells that if FEC may
        have rebuilt it, if its link reorders, or if the reports that had it were lost."""
        last = sent.flights[-1]
        is_sure = last.misses and not (
            self._choice.fec_share or bond.links[last.link].gauge.reorders
        )
        return is_nacked or bool(is_sure)

    def _is_better_moved(self, now: float, bond: Bond, sent: Sent, on_way: list[Tracked]) -> bool:
        health = bond.health
        expected_s = min(flight.expected_s for flight in on_way)
        due_s = sent.first_at + health.least_delay_s + (1 - _MARGIN_SHARE) * self._delay_s
        if expected_s <= due_s and any(bond.links[f.link] in health.usable for f in on_way):
            return False
        holding = {flight.link for flight in on_way}
        others = (link for link in health.usable if link.index not in holding)
        soonest_s = min((link.gauge.arrival_s(now, sent.size) for link in others), default=math.inf)
        return soonest_s < expected_s


def _has_arrived(sent: Sent) -> bool:
    return any(flight.arrived_s < math.inf for flight in sent.flights)
