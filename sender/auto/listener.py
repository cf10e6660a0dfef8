"""`auto`, listening: its mix of retransmission, FEC and key frames, from what it measures.

Retransmission is the cheapest repair, since it costs only what was lost, and with late repair
even a packet that misses its frame is worth having. So most of `auto` is about when to send a
packet again. `Listener.respond` decides that, on each report from the receiver.

A report has a *horizon*: a packet that left before then should have arrived in time to be in it.
A packet is *overdue* if it left before the horizon and the receiver has said nothing of it. Each
rule is one method:

- `_nacked`: what the receiver asks for goes again, unless a copy may still be on its way.
- `_overdue`: so does an overdue packet, without waiting for a gap to show at the receiver.
- `_link_queues`: while the link queues or has stopped, an overdue packet is probably waiting. It
  goes again only on a NACK, once a later one has arrived.
- `_is_path_down`: if losses last long against the round trip, the outage probably goes on. Only
  small probes are sent into it, not even what was NACKed. All goes once a probe gets through.
- `_horizon_over_outage`: where a copy is too late anyway and losses come in outages, the packets
  just after the overdue ones go again too.
- `_last_chances`: under scattered loss, the last copy that can be in time goes more than once.
- `_choose`: FEC is added where `choice.py` expects it to save more than it costs: too few copies
  can be in time, and no outage outlasts what it spans.
- `_packet_bytes_with_fec`: under heavy scattered loss, a stream of few packets gets smaller ones.
- `_not_covered_by_fec`: what that FEC will bring back is not sent again.
- `_opening_copies`: the *opening* is what left before the round trip was known, and so without FEC.
  Where a copy is late anyway and loss is heavy, its lost packets go several times at once.
- `steer`: with no reports at all, the stream is protected as `one_way/` plans it.

A packet's deadline never stops it going again. While reports come, key frames go on request only.
`transport/repairs.py` carries out the `Response`, and `transport/retransmit.py` drops any copy
beyond half of the budget.

These measured no better, and so are no rules: answering a NACK with FEC symbols, a last try into an
outage just before the deadline, and extra FEC or unasked copies just after the opening. FEC on the
opening itself gains 0.9 dB over 5 s at 34 % loss, but costs a clean path 0.2 to 0.3 dB.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import takewhile

from ...common.wire import rtp
from ..transport.policy import Fec, Policy, Report, Response, Steering
from ..transport.retransmit import Sent
from . import choice
from .choice import NOTICE_S, Choice
from .keys import LISTENING_WINDOW_MS
from .measure import SCATTERED_S, LossPattern, PathMeasure

# The horizon lies back by this many times the lateness seen. Less resends packets that were only
# slow; more delays real repairs.
_LATENESS_FACTOR = 2

# A packet that is still missing this long after its round trip goes again, whatever FEC may do.
# Shorter sends what FEC was about to rebuild; longer lets damage spread.
_FEC_PATIENCE_S = 0.1
_MAX_IN_FLIGHT = 5000  # packets; bounds the memory while no report comes

# The share that is lost of a few packets varies widely, and FEC has to cover the worst of it.
_SMALL_PACKET_BYTES = 620  # half a usual one; less goes on headers, and more evens out too little
_SMALL_PACKETS_LOSS = 0.16  # below it the headers cost more than they save; higher forgoes the gain
# Full packets in the play-out delay. More pays for headers where the loss is even already; fewer
# leaves FEC to cover wide swings.
_FEW_PACKETS = 16

# A packet of the opening goes so often that all its copies are lost about this seldom. Less spends
# bytes at a light loss; more leaves the first key frame damaged for another round trip.
_OPENING_RISK = 0.04
_MAX_OPENING_COPIES = 3  # more take from the next second's picture what they give to the first

# An outage counts as still going on if outages last this many round trips. Lower holds frames
# back on a path that is up again; higher wastes bytes on one that is down.
_LASTING_ROUND_TRIPS = 0.35  # where a copy can be in time, so that waiting costs little
_LASTING_ROUND_TRIPS_IF_LATE = 1.0  # elsewhere, since waiting makes whole frames late
# An outage that has gone on for a while is expected to last this share of that again.
_REMAINING_SHARE = 0.5
# Under scattered loss, overdue packets show an outage only if chance would lose so many in a row
# less often than this. More holds frames back for nothing; less is slow to see a first outage.
_UNLIKELY = 0.01
# New packets wait this long on one report. It outlasts the 10 to 20 ms between an eager receiver's
# reports, and is short so that a lost way back holds nothing up.
_HOLD_S = 0.03
_EDGE_S = 0.01  # an outage's ends are known only to about the time between two reports
_MAX_GUESS_S = 0.08  # of packets resent on a guess; further on, most of them have arrived

# The way back is taken for gone after this long a silence. Shorter spends key frames on a pause
# in the reports; longer leaves a one-way stream unprotected.
_FIRST_SILENCE_S = 0.4  # at the start, when the receiver answers every 0.1 s
_SILENCE_S = 1.5  # later, when it may report only once a second


class Listener(Policy):
    """`auto`'s policy. It holds what is known of the path, and the `Choice` in force."""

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
        """Start with no knowledge of the path. `one_way` is what it falls back on. `delay_s` is the
        play-out delay, and `pixels` are those of a picture. The receiver of a stream of whole
        frames `freezes` where another would conceal."""
        self._one_way = one_way
        self._fps = fps
        self._delay_s = delay_s
        self._packet_bytes = packet_bytes
        self._pixels = pixels
        self._freezes = freezes
        self._path = PathMeasure()
        self._in_flight: deque[Sent] = deque(maxlen=_MAX_IN_FLIGHT)  # of every kind, FEC too
        self._copy_can_be_in_time = True
        self._round_trip_s: float | None = None
        self._opening_until = -math.inf  # when the opening's last packet left
        self._choice = Choice()
        self._unheard = False  # the last frame was protected one way
        self._fall_back_at = _FIRST_SILENCE_S

    # Protecting the next frame

    def steer(self, frame: int) -> Steering:
        was_unheard = self._unheard
        self._unheard = frame / self._fps > self._fall_back_at
        if self._unheard:
            # Losses so far may never be repaired, so the fallback begins with a key frame.
            self._opening_until = -math.inf
            return self._one_way._replace(key=not was_unheard, unheard=True)
        self._choice = self._choose()
        share = self._choice.fec_share
        packet_bytes = self._packet_bytes_with_fec() if share else self._packet_bytes
        return Steering(fec=Fec(share, packet_bytes))

    def _packet_bytes_with_fec(self) -> int:
        path = self._path
        is_heavy = path.loss > _SMALL_PACKETS_LOSS and not path.beyond_chance_s  # and scattered
        packets = path.sending.bytes_per_s * self._delay_s / self._packet_bytes
        if is_heavy and packets < _FEW_PACKETS and not self._copy_can_be_in_time:
            return min(self._packet_bytes, _SMALL_PACKET_BYTES)
        return self._packet_bytes

    def _choose(self) -> Choice:
        path, sending = self._path, self._path.sending
        if self._round_trip_s is None or not sending.packets_per_s:
            return Choice()
        traffic = choice.Traffic(
            fps=self._fps,
            delay_s=self._delay_s,
            fec_window_s=LISTENING_WINDOW_MS / 1000,
            packets_per_s=sending.packets_per_s,
            bits_per_pixel=8 * sending.bytes_per_s / self._fps / self._pixels,
            freezes=self._freezes,
        )
        outage_s = path.beyond_chance_s
        if outage_s:  # it began before the first packet that it took, and ended after the last
            outage_s += sending.media_gap_s
        return choice.best(choice.Path(path.loss, outage_s, self._round_trip_s), traffic)

    # Keeping track

    def on_sent(self, sent: Sent) -> None:
        self._path.on_sent(sent)
        self._in_flight.append(sent)
        if self._round_trip_s is None and not self._unheard:
            self._opening_until = sent.first_at

    def on_key_request(self) -> None:
        self._path.forget()

    def _learn(self, report: Report) -> None:
        trip = report.round_trip
        self._fall_back_at = report.now + _SILENCE_S
        self._copy_can_be_in_time = not trip.measured or trip.seconds + NOTICE_S < self._delay_s
        if trip.measured:
            self._round_trip_s = trip.seconds + self._jitter_s(report)
        self._path.hear(report)
        if not trip.measured:
            self._round_trip_s = self._early_round_trip_s()
        landed_before = self._horizon_by_round_trip(report)
        while self._in_flight and self._in_flight[0].first_at < landed_before:
            self._in_flight.popleft()

    def _early_round_trip_s(self) -> float | None:
        """Return the round trip by the packets' own reports, for when a sender report was lost."""
        quickest_s = self._path.quickest_report_s
        return quickest_s if quickest_s < math.inf else None

    def _jitter_s(self, report: Report) -> float:
        """Return what jitter adds to the round trip. A loss shows only once the slowest packets are
        in, so each copy takes that much longer. Lateness in a queue is the congestion controller's
        to remove, and FEC would add to it."""
        return 0.0 if self._link_queues(report) else self._path.lateness_s

    # Sending packets again

    def respond(self, report: Report) -> Response:
        self._learn(report)
        if self._link_queues(report):
            assert report.delivered_until is not None
            horizon = report.delivered_until
            overdue = []
        else:
            horizon = self._horizon_by_round_trip(report)
            overdue = self._overdue(report, horizon)

        if overdue:
            if self._is_path_down(report, overdue) and not self._may_be_chance(overdue):
                self._path.down_at = horizon - _EDGE_S
                return Response(probe=True, hold_until=report.now + _HOLD_S)
            horizon = self._horizon_over_outage(horizon, overdue)
            overdue = self._overdue(report, horizon)

        # A packet's `last_at` is after the horizon while its latest copy may be on its way.
        wanted = self._nacked(report, horizon)
        wanted += [sent for sent in overdue if sent.last_at < horizon]
        opening = self._opening_copies(report, wanted)
        if opening:
            wanted = [sent for sent in wanted if sent.first_at > self._opening_until]
        if self._choice.fec_share:
            wanted = self._not_covered_by_fec(report, wanted)
        else:
            wanted += self._last_chances(report, wanted)
        # A new rule that adds copies belongs here, where FEC cannot be counted against them.
        return Response(resend=opening + wanted)

    def _link_queues(self, report: Report) -> bool:
        """Whether packets wait for the link. The congestion controller judges that."""
        return report.delivered_until is not None

    def _horizon_by_round_trip(self, report: Report) -> float:
        return report.now - report.round_trip.timeout_s - _LATENESS_FACTOR * self._path.lateness_s

    def _nacked(self, report: Report, horizon: float) -> list[Sent]:
        return [sent for sent in report.nacked if not sent.copies or sent.last_at < horizon]

    def _overdue(self, report: Report, horizon: float) -> list[Sent]:
        """Return the unreported packets that left before the horizon. Only a report block tells
        what has not arrived. After a silence, what is unreported is too old to be worth sending."""
        if report.block is None or not report.round_trip.measured or self._unheard:
            return []
        return list(takewhile(lambda sent: sent.first_at < horizon, self._path.unreported))

    def _is_path_down(self, report: Report, overdue: Sequence[Sent]) -> bool:
        so_far_s = max(overdue[-1].first_at, self._path.down_at) - overdue[0].first_at
        expected_s = max(self._path.outage_s, _REMAINING_SHARE * so_far_s)
        trips = _LASTING_ROUND_TRIPS if self._copy_can_be_in_time else _LASTING_ROUND_TRIPS_IF_LATE
        return expected_s > max(trips * report.round_trip.seconds, SCATTERED_S)

    def _may_be_chance(self, overdue: Sequence[Sent]) -> bool:
        path = self._path
        return path.pattern is LossPattern.SCATTERED and path.loss ** len(overdue) > _UNLIKELY

    def _horizon_over_outage(self, horizon: float, overdue: Sequence[Sent]) -> float:
        """Move the horizon on to where a usual outage would end, which saves the packets up to
        there the wait for another report."""
        if self._copy_can_be_in_time or self._path.pattern is LossPattern.SCATTERED:
            return horizon
        guess_s = min(self._path.outage_s + _EDGE_S, _MAX_GUESS_S)
        return max(horizon, overdue[-1].first_at + guess_s)

    def _opening_copies(self, report: Report, wanted: Sequence[Sent]) -> list[Sent]:
        """Return the wanted packets of the opening several times each, or none if they need no
        more than any other. Every frame predicts from them, and a second try takes a round trip."""
        path, trip_s = self._path, self._round_trip_s
        if trip_s is None or trip_s + NOTICE_S < self._delay_s or self._link_queues(report):
            return []
        if path.pattern is LossPattern.OUTAGES or not 0 < path.loss < 1:
            return []
        copies = min(round(math.log(_OPENING_RISK, path.loss)), _MAX_OPENING_COPIES)
        if copies < 2:
            return []
        return [sent for sent in wanted if sent.first_at <= self._opening_until] * copies

    def _last_chances(self, report: Report, wanted: Sequence[Sent]) -> list[Sent]:
        """Return extra copies of the packets that have time for only one more try. One that has
        failed twice is rare, and always gets a second. An outage would take them all."""
        if self._path.pattern is LossPattern.OUTAGES:
            return []
        last = []
        for sent in wanted:
            left_s = self._delay_s - (report.now - sent.first_at)
            if 0 < left_s < report.round_trip.seconds:
                copies = max(self._choice.last_copies, 2 if sent.copies else 1)
                last += [sent] * (copies - 1)
        return last

    def _not_covered_by_fec(self, report: Report, wanted: Sequence[Sent]) -> list[Sent]:
        """Return the wanted packets that FEC will not bring back. The FEC on its way covers the
        losses among the packets that travel with it. What it has to spare covers the newest of
        those that are wanted."""
        spare_bytes = sum(map(self._spare_fec_bytes, self._in_flight))
        too_old = report.now - report.round_trip.seconds - _FEC_PATIENCE_S
        uncovered = []
        for sent in reversed(wanted):
            if spare_bytes >= sent.size and sent.first_at > too_old:
                spare_bytes -= sent.size
            else:
                uncovered.append(sent)
        uncovered.reverse()
        return uncovered

    def _spare_fec_bytes(self, sent: Sent) -> float:
        """Return what a packet adds to the spare FEC on average. An FEC packet brings the share of
        its bytes that arrives, and any other uses up the share that is lost."""
        if sent.packet.kind == rtp.FEC:
            return sent.size * (1 - self._path.loss)
        return sent.size * -self._path.loss
