"""The lesser of a delay-based and a loss-based rate, pushed back by a congestion window."""

from collections.abc import Sequence

from ..base import PACING_FACTOR, Allowance, Controller, Feedback, Terms, Tracked
from ..window import Window
from .aimd import Acknowledged, Aimd
from .loss import LossBased
from .probing import Prober
from .trend import Trend

_FIRST_KBPS = 300
_PROBE_FLOOR = 0.85  # of the acknowledged rate, below which no probe takes it
_MAX_QUEUE_S = 2.0  # in the pacer


class Gcc(Controller):
    def __init__(self, terms: Terms) -> None:
        ceiling_kbps = terms.ceiling / 125
        self._trend, self._acked, self._window = Trend(), Acknowledged(), Window()
        self._delay_based = Aimd(min(_FIRST_KBPS, ceiling_kbps), ceiling_kbps)
        self._loss_based = LossBased(ceiling_kbps)
        self._prober = Prober(self._delay_based.kbps * 125, terms.ceiling)
        self.probe = next(iter(self._prober.waiting), None)

    def on_sent(self, packet: Tracked) -> None:
        self._prober.on_sent(packet)
        self.probe = next(iter(self._prober.waiting), None)

    def on_feedback(self, feedback: Feedback) -> None:
        now, aimd, probed = feedback.now, self._delay_based, None
        self._window.on_feedback(feedback)
        for packet in feedback.arrived:
            self._acked.add(packet)
            self._trend.add(packet)
            probed = self._prober.add(now, packet) or probed
        self.probe, acked = next(iter(self._prober.waiting), None), self._acked.kbps
        if probed and self._trend.usage != "over":
            aimd.set(now, max(probed / 125, min(aimd.kbps, _PROBE_FLOOR * (acked or 0))))
            self._loss_based.restart(aimd.kbps)
        elif feedback.arrived:
            aimd.update(now, self._trend.usage, acked, feedback.round_trip_s)
        self._loss_based.update(feedback, aimd.kbps, acked)

    def allow(self, now: float, in_flight: Sequence[Tracked], waiting: int) -> Allowance:
        rate = min(self._delay_based.kbps, self._loss_based.kbps) * 125
        pace = max(PACING_FACTOR * rate, waiting / _MAX_QUEUE_S)
        return Allowance(self._window.limit(now, rate, in_flight, waiting), pace)
