"""Only to repeat results of formats 1 and 2: rate control, `auto` and `drain` with
`sender.revision = 2`.

Each class puts back what revision 3 changed or dropped. `Stream` is the one caller. Stored results
pin all of this, constants included.
"""

import math
from collections.abc import Sequence

from ..common.settings.scenario import Scenario
from .auto import listener, measure
from .auto.choice import Choice
from .coding import rate
from .transport.congestion import CONTROLLERS, bottleneck, drain, standing
from .transport.congestion.base import Allowance, Controller, Feedback, Terms, Tracked
from .transport.policy import Steering
from .transport.retransmit import Sent

_RESERVE_S = 0.2
_FEC_FROM_LOSS = 0.075
_FEC_MARGIN = 0.45  # times the root of the loss, on top of the loss
_MAX_FEC_SHARE = 0.6
_CALM_S = 3.0  # at the budget, until the link is no limit again
_MAX_BURST_GAP_S = 0.12  # the most that the gap between two packets of a frame counts


def applies(scenario: Scenario) -> bool:
    return scenario.sender.revision == 2


def controller(name: str, terms: Terms) -> Controller:
    return _Drain(terms) if name == "drain" else CONTROLLERS[name](terms)


class Budget(rate.Budget):
    """Keeps back for repairs on a limited link too, and for all of its FEC. The first frame is
    no finer at a high budget."""

    def _reserve(self, repair_share: float) -> float:
        return _RESERVE_S * self._fps * self._target_bytes * repair_share

    def _sure_first_bytes(self) -> float:
        return 0.0


class _PathMeasure(measure.PathMeasure):
    """Makes no allowance for chance in the runs of loss."""

    @property
    def beyond_chance_s(self) -> float:
        return self.outage_s


class Listener(listener.Listener):
    """Adds FEC only where no copy can be in time, and losses are frequent and scattered."""

    def __init__(
        self, one_way: Steering, fps: float, delay_s: float, packet_bytes: int, pixels: int
    ) -> None:
        super().__init__(one_way, fps, delay_s, packet_bytes, pixels)
        self._path = _PathMeasure()

    def _lasting_round_trips(self) -> float:
        return super()._lasting_round_trips() if self._copy_can_be_in_time else 2.0

    def _choose(self) -> Choice:
        loss, in_outages = self._path.loss, self._path.pattern is measure.LossPattern.OUTAGES
        if self._copy_can_be_in_time or in_outages or loss <= _FEC_FROM_LOSS:
            return Choice()
        return Choice(min(loss + _FEC_MARGIN * math.sqrt(loss), _MAX_FEC_SHARE))

    def _may_be_chance(self, overdue: Sequence[Sent]) -> bool:
        return False


class _Pairs(bottleneck.Pairs):
    def _add_to_burst(self, packet: Tracked, apart_s: float) -> None:
        super()._add_to_burst(packet, min(apart_s, _MAX_BURST_GAP_S))


class _Bottleneck(bottleneck.Bottleneck):
    def __init__(self, paths: int) -> None:
        super().__init__(paths)
        self._pairs = _Pairs()


class _Standing(standing.Standing):
    """Takes no delay for the path's own while packets are lost."""

    _lost_at = -math.inf

    def update(self, feedback: Feedback) -> None:
        if feedback.lost:
            self._lost_at = feedback.now
        super().update(feedback)

    def _is_flat(self, delays_s: list[float]) -> bool:
        return super()._is_flat(delays_s) and self._lost_at < self._trial[0].at


class _Drain(drain.Drain):
    """Forgets a limit that it has not met for a while, and goes by service times alone."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms, _Bottleneck(terms.paths))
        self._standing = _Standing(self._link)
        self._now = 0.0
        self._limited_until = -math.inf

    def queues(self, now: float) -> bool:
        self._limited = now < self._limited_until
        return super().queues(now)

    def allow(self, now: float, in_flight: Sequence[Tracked], waiting: int) -> Allowance:
        self._now = now
        self._limited = now < self._limited_until
        return super().allow(now, in_flight, waiting)

    def _proven_rate(self) -> float:
        return 0.0

    def _note_limit(self) -> None:
        super()._note_limit()
        self._limited_until = self._now + _CALM_S

    def _while_deaf(self) -> Allowance:
        if self._limited:
            self._note_limit()
        return super()._while_deaf()
