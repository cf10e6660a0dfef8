"""A user's controller: function(ceiling_kbps) -> update(now_s, packets, round_trip_s) -> kbit/s."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

from ....common import plugins
from ....common.errors import BadInput
from ....common.units import BYTES_PER_KBIT
from .base import LEAST_RATE, PACING_FACTOR, Allowance, Controller, Feedback, Terms, Tracked
from .window import Window

_FIRST_ROUND_TRIP_S = 0.1  # a guess, for the call that gives the starting rate
_MAX_REPORTS = 1000  # between two frames, which only bounds the memory


class Packet(NamedTuple):
    """A sent packet, as a user's congestion controller sees it."""

    sent_s: float
    arrived_s: float | None  # None if it was lost
    wire_bytes: int


class _Report(NamedTuple):
    now: float
    packets: list[Packet]
    round_trip_s: float


def adapt(reference: str) -> Callable[[Terms], Controller]:
    return lambda terms: _UserController(reference, terms)


class _UserController(Controller):
    """A controller whose rate the user's function picks. The window and the pace are those of
    `Gcc`."""

    def __init__(self, reference: str, terms: Terms) -> None:
        self._reference = reference
        self._ceiling = terms.ceiling
        self._window = Window()
        self._reports: deque[_Report] = deque(maxlen=_MAX_REPORTS)
        make = plugins.load(reference)
        try:
            with plugins.blame(reference, BadInput):
                self._update = make(terms.ceiling / BYTES_PER_KBIT)
                if not callable(self._update):
                    raise TypeError("it must return a function of (now_s, packets, round_trip_s)")
        except BadInput as error:
            raise BadInput(
                f"{error}. It was called as a congestion controller; for a scheduler, write "
                "SCHEME+scheduler=FILE.py:FUNCTION"
            ) from None
        self._rate = self._ask(_Report(0.0, [], _FIRST_ROUND_TRIP_S))

    def on_feedback(self, feedback: Feedback) -> None:
        self._window.on_feedback(feedback)
        packets = [Packet(each.sent_s, each.arrived_s, each.size) for each in feedback.arrived]
        packets += [Packet(each.sent_s, None, each.size) for each in feedback.lost]
        if packets:
            packets.sort(key=attrgetter("sent_s"))
            self._reports.append(_Report(feedback.now, packets, feedback.round_trip_s))

    def allow(self, now: float, in_flight: Sequence[Tracked], waiting: float) -> Allowance:
        while self._reports:  # here, since an error would go unseen in a socket's callback
            self._rate = self._ask(self._reports.popleft())
        rate = self._window.limit(now, self._rate, in_flight, waiting)
        return Allowance(rate, pace=PACING_FACTOR * self._rate)

    def _ask(self, report: _Report) -> float:
        with plugins.blame(self._reference):
            kbps = self._update(report.now, report.packets, report.round_trip_s)
            if kbps is None or math.isnan(kbps):
                raise ValueError(f"it must return a rate in kbit/s, not {kbps}")
        return min(max(float(kbps) * BYTES_PER_KBIT, LEAST_RATE), self._ceiling)
