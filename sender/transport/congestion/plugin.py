"""A user's controller: function(ceiling_kbps) -> update(now_s, packets, round_trip_s) -> kbit/s."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

from ....common import plugins
from ....common.errors import BadInput
from .base import LEAST_RATE, PACING_FACTOR, Allowance, Controller, Feedback, Terms, Tracked
from .window import Window


class Packet(NamedTuple):
    sent_s: float
    arrived_s: float | None
    wire_bytes: int


def adapt(reference: str) -> Callable[[Terms], Controller]:
    return lambda terms: _Theirs(reference, terms)


class _Theirs(Controller):
    def __init__(self, reference: str, terms: Terms) -> None:
        self._reference, self._ceiling, self._window = reference, terms.ceiling, Window()
        self._reports: deque[tuple[float, list[Packet], float]] = deque(maxlen=1000)
        make = plugins.load(reference)
        with plugins.blame(reference, BadInput):
            self._update = make(terms.ceiling / 125)
            if not callable(self._update):
                raise TypeError("it must return a function of (now_s, packets, round_trip_s)")
        self._ask(0.0, [], 0.1)

    def on_feedback(self, feedback: Feedback) -> None:
        self._window.on_feedback(feedback)
        packets = [Packet(each.sent_s, each.arrived_s, each.size) for each in feedback.arrived]
        packets += [Packet(each.sent_s, None, each.size) for each in feedback.lost]
        if packets:
            packets.sort(key=attrgetter("sent_s"))
            self._reports.append((feedback.now, packets, feedback.round_trip_s))

    def allow(self, now: float, in_flight: Sequence[Tracked], waiting: int) -> Allowance:
        while self._reports:  # here, since an error would go unseen in a socket's callback
            self._ask(*self._reports.popleft())
        rate = self._window.limit(now, self._rate, in_flight, waiting)
        return Allowance(rate, PACING_FACTOR * self._rate)

    def _ask(self, now: float, packets: list[Packet], round_trip_s: float) -> None:
        with plugins.blame(self._reference):
            kbps = self._update(now, packets, round_trip_s)
            if kbps is None or math.isnan(kbps):
                raise ValueError(f"it must return a rate in kbit/s, not {kbps}")
        self._rate = min(max(float(kbps) * 125, LEAST_RATE), self._ceiling)
