"""What the reports tell of one link among several, and when it would deliver the next packet.

A link is taken for a queue in front of a transmitter, followed by a delay. A packet starts to leave
when it gets there or when the one before it has left, so arrival times give the link's rate even
while it is mostly idle. The packets in flight then give the time at which it will be free.

A link whose oldest packet in flight is overdue has stalled or lost it. Nothing tells which until a
later packet arrives, and either way it is no place for the next one.

Arrival times are on the sender's clock, and include the quickest way back. So they compare between
links, and the delay of an idle link is about its round trip.
"""

import math
from collections.abc import Sequence

from ..congestion.base import Feedback, Terms, Tracked
from ..congestion.filters import FadingRatio, WindowedMin
from .jitter import Jitter

_BASE_WINDOW_S = 3.0  # less takes a queue for the path; more is slow to see a longer path
_RATE_MEMORY_S = 0.3  # less follows each gap of a radio link; more is slow to see it recover
# A fall must show sooner than a rise, so the rate of the last moment counts if it is lower.
_MOMENT_S = 0.04  # less shuns a radio link after each gap; more goes on feeding one that has faded
_MAX_FADING = 0.5  # at one packet, so that a link with little traffic still rests on a few
_OVERDUE_MEMORY_S = 10.0  # less takes a radio link's gaps for stalls; more is slow to trust it
_MAX_SERVICE_S = 0.06  # that one packet counts, or twice the usual: a stall says little of the rate
_RESOLUTION_S = 0.001  # of reported times
_LEAST_MEASURED_BYTES = 2000  # fewer trust one packet's luck
_SMALL_BYTES = 200  # a smaller packet's time on the link is mostly its wait for a turn
_LOSS_MEMORY_S = 2.0  # less is noisy; more shuns a link for long after an outage
_PRIOR_PACKETS = 10  # taken to have arrived, so that the first loss is not taken for a rate
_REORDERED_FOR_S = 5.0  # less forgets slight jitter between its signs
_MARGIN_S = 0.004  # for the rounding of times and the host's timers, before a packet is overdue
# A stall is expected to go on for this many times as long again. Less goes on feeding a link that
# has stopped; more leaves a radio link idle after each of its usual gaps.
_STALL_FACTOR = 2.0


class Gauge:
    """Holds a link's delay, rate and loss. `Link` tells it of each packet and report, and
    schedulers ask it."""

    def __init__(self, terms: Terms) -> None:
        self.overdue_s = 0.0  # of the oldest packet in flight, at the last report
        self.usual_overdue_s = 0.0  # the most of late, after which the link went on
        self.in_flight_bytes = 0
        # In bytes a second. Until they are measured, the link is taken to carry the budget.
        self.usual_rate = terms.ceiling or math.inf
        self.rate = self.usual_rate  # or that of the last moment, if it is lower
        self._jitter = Jitter()
        self._base = WindowedMin(_BASE_WINDOW_S)
        self._rate = FadingRatio()
        self._latest_rate = FadingRatio()
        self._measured_bytes = 0
        self._lost = FadingRatio()
        self._last: Tracked | None = None  # to arrive
        self._reordered_at = -math.inf
        self._reported_s = -math.inf
        self._free_at = -math.inf  # when all that is in flight will have arrived

    @property
    def heard(self) -> bool:
        """Whether anything has arrived."""
        return self._last is not None

    @property
    def delay_s(self) -> float:
        """The delay of the idle link. It is infinite until something has arrived."""
        return self._base.value

    @property
    def is_measured(self) -> bool:
        return self._measured_bytes >= _LEAST_MEASURED_BYTES

    @property
    def jitter_s(self) -> float:
        """The most by which jitter alone delays a packet."""
        return self._jitter.range_s

    @property
    def loss(self) -> float:
        return self._lost.value(prior=_PRIOR_PACKETS)

    @property
    def reorders(self) -> bool:
        return self._reported_s - self._reordered_at < _REORDERED_FOR_S

    def arrival_s(self, now: float, size: int) -> float:
        """Predict when a packet that is sent now would arrive. It is infinite until one has."""
        return max(now + self._base.value, self._free_at) + size / self.rate

    def on_sent(self, packet: Tracked) -> None:
        self.in_flight_bytes += packet.size
        self._free_at = self.arrival_s(packet.sent_s, packet.size)
        packet.expected_s = self._free_at

    def hear(self, feedback: Feedback, in_flight: Sequence[Tracked]) -> None:
        for packet in feedback.arrived:
            self._add(packet)
        if feedback.lost:
            self._lost.add(len(feedback.lost), len(feedback.lost), 0)
        since_s = min(max(feedback.reported_s - self._reported_s, 0), _OVERDUE_MEMORY_S)
        self._reported_s = feedback.reported_s
        self.usual_overdue_s *= math.exp(-since_s / _OVERDUE_MEMORY_S)
        if feedback.arrived:
            self.usual_overdue_s = max(self.usual_overdue_s, self.overdue_s)
        if feedback.arrived and self.is_measured:
            proven = self._jitter.proven_rate
            usual = self._rate.value(prior=_RESOLUTION_S)
            self.usual_rate = max(usual, proven)
            self.rate = max(min(usual, self._latest_rate.value(prior=_RESOLUTION_S)), proven)
        self._predict(in_flight)

    def _add(self, packet: Tracked) -> None:
        self._base.add(packet.sent_s, packet.arrived_s - packet.sent_s)
        self._jitter.add(packet, packet.arrived_s - packet.sent_s - self._base.value)
        last = self._last
        if last and packet.order < last.order:
            if packet.priority >= last.priority:
                self._reordered_at = packet.arrived_s
                self._jitter.on_overtaken(packet, by=last)
            return
        self._last = packet
        if last is None:
            return
        gap_s = max(packet.arrived_s - last.arrived_s, 0)
        self._lost.add(0, 1, gap_s / _LOSS_MEMORY_S)
        if packet.size < _SMALL_BYTES or packet.order != last.order + 1:
            return
        ready_s = max(last.arrived_s, packet.sent_s + self._base.value)
        most_s = max(_MAX_SERVICE_S, 2 * packet.size / self.rate) if self.is_measured else math.inf
        service_s = min(max(packet.arrived_s - ready_s, 0), most_s)
        self._rate.add(packet.size, service_s, min(gap_s / _RATE_MEMORY_S, _MAX_FADING))
        self._latest_rate.add(packet.size, service_s, min(gap_s / _MOMENT_S, 2 * _MAX_FADING))
        self._measured_bytes += packet.size

    def _predict(self, in_flight: Sequence[Tracked]) -> None:
        """Give each packet in flight its expected arrival, in the order in which they queue."""
        base_s, rate = self._base.value, self.rate
        free_at = self._last.arrived_s if self._last else -math.inf
        margin_s = _MARGIN_S + self._jitter.range_s
        self.overdue_s = 0.0
        self.in_flight_bytes = 0
        for place, packet in enumerate(in_flight):
            free_at = max(free_at, packet.sent_s + base_s) + packet.size / rate
            if place == 0 and self._reported_s > free_at + margin_s:
                self.overdue_s = self._reported_s - free_at - margin_s
                free_at = self._reported_s + _STALL_FACTOR * self.overdue_s
            packet.expected_s = free_at
            self.in_flight_bytes += packet.size
        self._free_at = free_at
