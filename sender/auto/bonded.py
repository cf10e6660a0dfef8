"""`auto` on several links: when a packet goes again.

Links of unlike delay reorder packets, so a gap at the receiver no longer shows a loss. But each
link numbers its own packets, and the reports say which of those have come. So the sender knows of
every copy of a packet whether it has arrived, is lost, or is still on its link:

- `_is_lost`: a packet that no link holds any more goes again.
- `_is_better_moved`: so does one whose link has stalled, or will deliver it too late while another
  link would not.
- `_is_hopeless`: where the other links cannot take all that in time, it is given up for a key
  frame.
- `_are_all_full`: nothing goes again while every link has more queued than the delay allows.

While a single link is usable and has all the packets, `Listener`'s rules hold unchanged. They also
choose the FEC, and the copies at a last chance.
"""

import math
from collections import deque
from collections.abc import Sequence

from ...common.wire import rtp
from ..transport.congestion.base import Tracked
from ..transport.links.bond import Bond
from ..transport.policy import Policy, Report, Response, Steering
from ..transport.retransmit import Sent
from .listener import Listener

# Of the play-out delay, for the time between reports and for a prediction's error. Less moves
# packets too late; more moves some that would have been in time.
_MARGIN_SHARE = 0.25
# Of the play-out delay, that the packets to be moved may take. More freezes the picture while a
# weak link catches up; less spends key frames where a copy would have done.
_HOPELESS_SHARE = 0.6
_COARSE_KEY_BITS = 0.3  # for each pixel: about what a key frame needs to be worth seeing
_MAX_UNSETTLED = 20_000  # packets; bounds the memory while no report comes
_USEFUL_BEYOND_S = 1.0  # the play-out delay; later the receiver asks for what it can still use


class BondedListener(Listener):
    """`auto`'s policy on several links. It also holds the packets of which no copy has arrived."""

    def __init__(
        self,
        one_way: Steering,
        fps: float,
        delay_s: float,
        packet_bytes: int,
        pixels: int,
        *,
        freezes: bool = False,
    ) -> None:
        super().__init__(one_way, fps, delay_s, packet_bytes, pixels, freezes=freezes)
        self._unsettled: deque[Sent] = deque(maxlen=_MAX_UNSETTLED)
        self._tried_silent_link = False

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
        self._forget_dead_start(bond)
        if self._is_as_on_one_link(bond):
            return super().respond(report)
        self._learn(report)
        if not bond.scheduler.moves_late_packets:
            return Policy.respond(self, report)
        if not bond.health.usable:
            return Response()

        older = [sent for sent in report.nacked if sent.first_at <= oldest]
        lost, moved = self._lost_and_moved(report, bond, [*older, *self._unsettled])
        if not (lost or moved):
            return Response()
        if self._is_hopeless(bond, lost + moved + [s for s in self._unsettled if s.queued]):
            return Response(key=True)
        if self._are_all_full(report.now, bond):
            return Response()
        if self._choice.fec_share:
            lost = self._not_covered_by_fec(report, lost)
        else:
            lost += self._last_chances(report, lost)
        return Response(resend=sorted(lost + moved, key=lambda sent: sent.first_at))

    def _forget_dead_start(self, bond: Bond) -> None:
        """Measure the path afresh once the packets are in that were first sent on a link which has
        never been heard from. Their loss says nothing of the links that are used."""
        silent = {link.index for link in bond.links if not link.gauge.heard}
        if any(sent.flights[0].link in silent for sent in self._unsettled):
            self._tried_silent_link = True
        elif self._tried_silent_link:
            self._tried_silent_link = False
            if silent:
                self._path.forget_losses()

    def _is_as_on_one_link(self, bond: Bond) -> bool:
        """Whether the busiest link is the only choice, and has the last copy of every packet."""
        busiest = bond.health.busiest
        if any(link is not busiest for link in bond.health.usable):
            return False
        return all(sent.flights[-1].link == busiest.index for sent in self._unsettled)

    def _lost_and_moved(
        self, report: Report, bond: Bond, missing: Sequence[Sent]
    ) -> tuple[list[Sent], list[Sent]]:
        nacked = {id(sent) for sent in report.nacked}
        lost, moved = [], []
        for sent in missing:
            if sent.queued:
                continue
            if on_way := [flight for flight in sent.flights if bond.is_on_its_way(flight)]:
                if self._is_better_moved(report.now, bond, sent, on_way):
                    moved.append(sent)
            elif id(sent) in nacked or self._is_lost(bond, sent):
                lost.append(sent)
        return lost, moved

    def _is_lost(self, bond: Bond, sent: Sent) -> bool:
        """Whether a packet that no link holds is surely missing. Only a NACK tells that if FEC may
        have rebuilt it, if its link reorders, or if the reports that had it were lost."""
        last = sent.flights[-1]
        if self._choice.fec_share or bond.links[last.link].gauge.reorders:
            return False
        return last.misses > 0

    def _is_better_moved(self, now: float, bond: Bond, sent: Sent, on_way: list[Tracked]) -> bool:
        assert sent.packet.extension
        health, margin_s = bond.health, _MARGIN_SHARE * self._delay_s
        due_s = sent.packet.extension.frame / self._fps + health.least_delay_s + self._delay_s
        expected_s = min(flight.expected_s for flight in on_way)
        holding = [bond.links[flight.link] for flight in on_way]
        is_heard = any(link.gauge.heard for link in holding)
        needed_by_s = math.inf  # from a link that has stalled or is dead, at any time
        if any(link in health.working for link in holding):
            if expected_s <= due_s - margin_s:
                return False
            needed_by_s = min(expected_s, due_s)
        elif now < on_way[-1].sent_s + health.least_delay_s + margin_s and not is_heard:
            return False  # a link that has not been heard from may only be a little slower
        others = (link for link in health.usable if link not in holding)
        return any(link.gauge.arrival_s(now, sent.size) < needed_by_s for link in others)

    def _are_all_full(self, now: float, bond: Bond) -> bool:
        """Whether every usable link has over a play-out delay of queue. A copy would only lengthen
        that, or be dropped from it."""
        health = bond.health
        full_s = now + health.least_delay_s + self._delay_s
        return all(link.gauge.arrival_s(now, 0) > full_s for link in health.usable)

    def _is_hopeless(self, bond: Bond, resend: Sequence[Sent]) -> bool:
        """Whether the usable links would take so long over these packets that a key frame, which
        replaces them all, gives a picture sooner."""
        size = sum(sent.size for sent in resend)
        rate = sum(link.gauge.usual_rate for link in bond.health.usable)
        is_slow = size / rate > _HOPELESS_SHARE * self._delay_s
        return is_slow and size > _COARSE_KEY_BITS * self._pixels / 8


def _has_arrived(sent: Sent) -> bool:
    return any(flight.arrived_s < math.inf for flight in sent.flights)
