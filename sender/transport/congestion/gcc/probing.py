"""Finding the link's rate at the start, by short bursts at 3 and 6 times the first rate, and then
at twice each result for as long as the link keeps up."""

from collections import deque

from ..base import Probe, Tracked

# All as in libwebrtc.
_FIRST_FACTORS = (3, 6)  # times the first rate
_NEXT_FACTOR = 2  # times a result
_KEPT_UP = 0.7  # of the highest rate tried, for a result to earn another probe
_PATIENCE_S = 1.0  # for that result, and the longest that a probe may take
_LEAST_PACKETS = 5  # in a probe
_LEAST_S = 0.015  # that it lasts
_ENOUGH = 0.8  # of its packets and its bytes must arrive
_MAX_SPEED_UP = 2  # a probe that arrives faster than this times its rate was bunched on the way
_SATURATED = 0.9  # one that arrives slower than this has found the link's rate
_MARGIN = 0.95  # and so much of that is taken


class Prober:
    """Holds the probes yet to be sent. `Gcc` tells it of each packet that leaves or arrives."""

    def __init__(self, rate: float, ceiling: float) -> None:
        rates = sorted({min(factor * rate, ceiling) for factor in _FIRST_FACTORS})
        self._waiting = deque(Probe(each) for each in rates if each > rate)
        self._ceiling = ceiling
        self._highest = max(rates)  # that has been tried
        self._gives_up_at = _PATIENCE_S
        self._arrived: list[Tracked] = []  # of one probe

    @property
    def due(self) -> Probe | None:
        return self._waiting[0] if self._waiting else None

    def on_sent(self, packet: Tracked) -> None:
        if probe := packet.probe:
            probe.packets += 1
            probe.size += packet.size
            if probe.packets >= _LEAST_PACKETS and probe.size >= probe.rate * _LEAST_S:
                self._waiting.popleft()
                self._gives_up_at = packet.sent_s + _PATIENCE_S

    def on_arrived(self, now: float, packet: Tracked) -> float | None:
        """Note an arrival. Return the link's rate once most of this packet's probe has arrived."""
        if not (probe := packet.probe):
            return None
        self._arrived = [each for each in self._arrived if each.probe is probe]
        self._arrived.append(packet)
        rate = _measured_rate(probe, self._arrived)
        if rate is not None and self._earns_another(now, rate):
            self._highest = min(_NEXT_FACTOR * rate, self._ceiling)
            self._waiting.append(Probe(self._highest))
        return rate

    def _earns_another(self, now: float, rate: float) -> bool:
        kept_up = rate > _KEPT_UP * self._highest
        return kept_up and self._highest < self._ceiling and now < self._gives_up_at


def _measured_rate(probe: Probe, arrived: list[Tracked]) -> float | None:
    size = sum(each.size for each in arrived)
    if len(arrived) < _ENOUGH * max(probe.packets, _LEAST_PACKETS) or size < _ENOUGH * probe.size:
        return None
    first, last = arrived[0], arrived[-1]
    sending_s = last.sent_s - first.sent_s
    arriving_s = last.arrived_s - first.arrived_s
    if not (0 < sending_s <= _PATIENCE_S and 0 < arriving_s <= _PATIENCE_S):
        return None
    # Our pacer waits before a packet by its size, as a link does, so neither counts the first.
    send_rate = (size - first.size) / sending_s
    arrival_rate = (size - first.size) / arriving_s
    if arrival_rate > _MAX_SPEED_UP * send_rate:
        return None
    if arrival_rate < _SATURATED * send_rate:
        return _MARGIN * arrival_rate
    return min(send_rate, arrival_rate)
