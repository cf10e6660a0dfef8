"""The lesser of a delay-based and a loss-based rate, pushed back by a congestion window."""

from collections.abc import Sequence

from .....common.units import BYTES_PER_KBIT
from ..base import PACING_FACTOR, Allowance, Controller, Feedback, Terms, Tracked
from ..window import Window
from .aimd import Acknowledged, Aimd
from .loss import LossBased
from .probing import Prober
from .trend import Trend, Usage

# As in libwebrtc.
_FIRST_KBPS = 300
_PROBE_FLOOR = 0.85  # of the acknowledged rate, below which no probe takes it
_MAX_QUEUE_S = 2.0  # in the pacer


class Gcc(Controller):
    """Holds the estimators, and passes each packet and report on to them."""

    def __init__(self, terms: Terms) -> None:
        ceiling_kbps = terms.ceiling / BYTES_PER_KBIT
        self._trend = Trend()
        self._acked = Acknowledged()
        self._window = Window()
        self._delay_based = Aimd(min(_FIRST_KBPS, ceiling_kbps), ceiling_kbps)
        self._loss_based = LossBased(ceiling_kbps)
        self._prober = Prober(self._delay_based.kbps * BYTES_PER_KBIT, terms.ceiling)
        self.probe = self._prober.due

    def on_sent(self, packet: Tracked) -> None:
        self._prober.on_sent(packet)
        self.probe = self._prober.due

    def on_feedback(self, feedback: Feedback) -> None:
        now = feedback.now
        self._window.on_feedback(feedback)
        probed_rate = None
        for packet in feedback.arrived:
            self._acked.add(packet)
            self._trend.add(packet)
            if rate := self._prober.on_arrived(now, packet):
                probed_rate = rate
        self.probe = self._prober.due

        usage = self._trend.usage
        if probed_rate and usage is not Usage.OVER:
            self._jump_to(now, probed_rate / BYTES_PER_KBIT)
        elif feedback.arrived:
            self._delay_based.update(now, usage, self._acked.kbps, feedback.round_trip_s)
        self._loss_based.update(feedback, self._delay_based.kbps, self._acked.kbps)

    def allow(self, now: float, in_flight: Sequence[Tracked], waiting: float) -> Allowance:
        rate = min(self._delay_based.kbps, self._loss_based.kbps) * BYTES_PER_KBIT
        pace = max(PACING_FACTOR * rate, waiting / _MAX_QUEUE_S)
        return Allowance(self._window.limit(now, rate, in_flight, waiting), pace=pace)

    def _jump_to(self, now: float, probed_kbps: float) -> None:
        floor = min(self._delay_based.kbps, _PROBE_FLOOR * (self._acked.kbps or 0))
        self._delay_based.set(now, max(probed_kbps, floor))
        self._loss_based.restart(self._delay_based.kbps)
