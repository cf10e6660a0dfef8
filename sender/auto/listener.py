"""`auto`, listening: its mix of retransmission, FEC and key frames, from what it measures.

Retransmission is the cheapest repair, since it costs only what was lost, and with late repair
even a packet that misses its frame is worth having. The rest is about when to send it again:

- A packet that is overdue is sent again without waiting for a gap to show at the receiver.
  Where that is too late anyway and losses come in outages, so are the packets just after it.
- But if losses last long against the round trip, the path is probably still down. Then nothing is
  sent into it but small probes, and all that waits goes once one gets through.
- On a link that queues, an overdue packet is probably waiting. It is sent again only once a later
  one has arrived, and the congestion controller sees to a link that has stopped.
- FEC is added only where a retransmission cannot come in time and losses are frequent and
  scattered. What the FEC on its way will bring back is then not sent again.
- Key frames go on request, or regularly if nothing comes back at all.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import takewhile

from ...common.wire import rtcp, rtp
from ..transport.feedback import Control, Steering
from ..transport.packetizer import PacketizedFrame
from ..transport.reports import RoundTrip
from ..transport.retransmit import Sent
from .measure import PathMeasure
from .model import Protection

_MARGIN_S = 0.02  # for noticing a loss, and for coding
_SCATTERED_S = 0.012  # runs of loss that are shorter than this on average are no outages
_FEC_FROM_LOSS, _FEC_MARGIN, _MAX_SHARE = 0.075, 0.45, 0.6
_FEC_PATIENCE_S = 0.1  # beyond a round trip, before a packet is sent again whatever FEC may do
# Outages count as still going on if they last this many round trips. Waiting costs little where a
# retransmission can be in time; otherwise it makes whole frames late.
_LASTING, _LASTING_IF_LATE = 0.35, 2.0
_MAX_GUESS_S = 0.08
_HOLD_S = 0.03  # on one report, so that a lost way back holds nothing up for long
_FIRST_SILENCE_S, _SILENCE_S = 0.4, 1.5  # after which it takes the way back for gone


class Listener(Control):
    def __init__(self, one_way: Protection, fps: float, delay_s: float, packet_bytes: int) -> None:
        """`one_way` is what it falls back on."""
        super().__init__()
        self._one_way, self._fps, self._delay_s = one_way, fps, delay_s
        self._packet_bytes = packet_bytes
        self._path = PathMeasure()
        self._in_flight: deque[tuple[Sent, bool]] = deque(maxlen=5000)  # and whether it is FEC
        self._in_time = True  # a retransmission can be
        self._share = 0.0
        self._unheard_at, self._unheard = _FIRST_SILENCE_S, False

    def steer(self, frame: int, last: PacketizedFrame | None) -> Steering:
        was_unheard, self._unheard = self._unheard, frame / self._fps > self._unheard_at
        if self._unheard:
            share, packet_bytes, *_, gop = self._one_way
            return Steering(not was_unheard, gop=gop, unheard=True, fec=(share, packet_bytes))
        loss, scattered = self._path.loss, self._path.outage_s < _SCATTERED_S
        wanted = scattered and loss > _FEC_FROM_LOSS and not self._in_time
        self._share = min(loss + _FEC_MARGIN * math.sqrt(loss), _MAX_SHARE) * wanted
        return Steering(fec=(self._share, self._packet_bytes))

    def on_sent(self, sent: Sent, kind: int) -> None:
        if kind == rtp.MEDIA:
            self._path.unreported.append(sent)
        self._in_flight.append((sent, kind == rtp.FEC))

    def on_key_request(self) -> None:
        self._path.forget()

    def resend(
        self, now: float, trip: RoundTrip, nacked: Sequence[Sent], block: rtcp.Reception | None
    ) -> Iterable[Sent]:
        path = self._path
        self._unheard_at, self.hold_until = now + _SILENCE_S, -math.inf
        self._in_time = not trip.measured or trip.seconds + _MARGIN_S < self._delay_s
        path.hear(now, trip, nacked, block)
        horizon = now - trip.timeout_s - 2 * path.extra_s  # this report tells of what left before
        while self._in_flight and self._in_flight[0][0].first_at < horizon:
            self._in_flight.popleft()

        if self.delivered_until is not None:
            horizon, block = self.delivered_until, None
        known = block is not None and trip.measured and not self._unheard
        overdue = list(takewhile(lambda sent: known and sent.first_at < horizon, path.unreported))
        if overdue and self._is_down(trip, overdue):
            self.wants_probe, self.hold_until, path.down_at = True, now + _HOLD_S, horizon - 0.01
            return ()
        if overdue and not self._in_time and path.outage_s > _SCATTERED_S:
            horizon = max(horizon, overdue[-1].first_at + min(path.outage_s + 0.01, _MAX_GUESS_S))
            overdue = list(takewhile(lambda sent: sent.first_at < horizon, path.unreported))
        wanted = [sent for sent in nacked if not sent.copies or sent.last_at < horizon]
        wanted += [sent for sent in overdue if sent.last_at < horizon]
        if self._share:
            return self._beyond_fec(wanted, now - trip.seconds - _FEC_PATIENCE_S)
        # The last chance before the deadline goes twice, where the two are lost independently.
        left_s = ((sent, self._delay_s - (now - sent.first_at)) for sent in wanted if sent.copies)
        last = [sent for sent, seconds in left_s if 0 < seconds < trip.seconds]
        return wanted + last * (path.outage_s < _SCATTERED_S)

    def _is_down(self, trip: RoundTrip, overdue: Sequence[Sent]) -> bool:
        so_far_s = max(overdue[-1].first_at, self._path.down_at) - overdue[0].first_at
        lasting_s = (_LASTING if self._in_time else _LASTING_IF_LATE) * trip.seconds
        return max(self._path.outage_s, so_far_s / 2) > max(lasting_s, _SCATTERED_S)

    def _beyond_fec(self, wanted: Sequence[Sent], too_old: float) -> list[Sent]:
        """The FEC on its way covers the losses among its own companions, and then the newest."""
        loss, rest = self._path.loss, []
        spare = sum(sent.size * (is_fec - loss) for sent, is_fec in self._in_flight)
        for sent in reversed(wanted):
            if spare >= sent.size and sent.first_at > too_old:
                spare -= sent.size
            else:
                rest.append(sent)
        return rest[::-1]
