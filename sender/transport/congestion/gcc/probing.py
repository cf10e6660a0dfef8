"""Finding the link's rate at the start, by short bursts at 3 and 6 times the first rate, and then
at twice each result for as long as the link keeps up."""

from collections import deque

from ..base import Probe, Tracked

_FIRST_FACTORS, _NEXT_FACTOR, _KEPT_UP = (3, 6), 2, 0.7
_LEAST_PACKETS, _LEAST_S, _ENOUGH = 5, 0.015, 0.8
_SATURATED, _MARGIN, _MAX_SPEED_UP, _PATIENCE_S = 0.9, 0.95, 2, 1.0


class Prober:
    def __init__(self, rate: float, ceiling: float) -> None:
        rates = dict.fromkeys(min(factor * rate, ceiling) for factor in _FIRST_FACTORS)
        self.waiting = deque(Probe(each) for each in rates if each > rate)
        self._ceiling, self._highest, self._until = ceiling, max(rates), _PATIENCE_S
        self._arrived: list[Tracked] = []

    def on_sent(self, packet: Tracked) -> None:
        if probe := packet.probe:
            probe.packets, probe.size = probe.packets + 1, probe.size + packet.size
            if probe.packets >= _LEAST_PACKETS and probe.size >= probe.rate * _LEAST_S:
                self.waiting.popleft()
                self._until = packet.sent_s + _PATIENCE_S

    def add(self, now: float, packet: Tracked) -> float | None:
        """The link's rate, once most of this packet's probe has arrived."""
        if not (probe := packet.probe):
            return None
        same = self._arrived = [*(each for each in self._arrived if each.probe is probe), packet]
        size = sum(each.size for each in same)
        if len(same) < _ENOUGH * max(probe.packets, _LEAST_PACKETS) or size < _ENOUGH * probe.size:
            return None
        sending_s, arriving_s = (
            same[-1].sent_s - same[0].sent_s,
            packet.arrived_s - same[0].arrived_s,
        )
        if not (0 < sending_s <= _PATIENCE_S and 0 < arriving_s <= _PATIENCE_S):
            return None
        # Our pacer waits before a packet by its size, as a link does, so neither counts the first.
        sent, arrived = ((size - same[0].size) / seconds for seconds in (sending_s, arriving_s))
        if arrived > _MAX_SPEED_UP * sent:
            return None
        rate = _MARGIN * arrived if arrived < _SATURATED * sent else min(sent, arrived)
        if _KEPT_UP * self._highest < rate and self._highest < self._ceiling and now < self._until:
            self._highest = min(_NEXT_FACTOR * rate, self._ceiling)
            self.waiting.append(Probe(self._highest))
        return rate
