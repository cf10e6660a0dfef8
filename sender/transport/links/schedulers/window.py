"""`window`, a model of BELABOX's srtla.

Each packet takes the link with the highest window / (packets in flight + 1). A window shrinks with
each loss and grows with each acknowledgement, and a link that has been silent for a while is left
out. The constants are srtla's. It sends no copies, and a packet goes again only on a NACK.
"""

import math
from collections.abc import Sequence

from ...congestion.base import Feedback
from ..health import Health
from ..link import Link
from .base import Leaving, Scheduler

_FIRST_WINDOW, _LEAST_WINDOW, _MAX_WINDOW = 20.0, 1.0, 60.0  # packets
_LOSS_STEP = 0.1
_FULL_STEP = 0.029  # for a link's own packet, while more than its window is in flight
_ANY_STEP = 0.001  # for a packet on any link
_TIMEOUT_S = 4.0


class Window(Scheduler):
    """Holds each link's window, its packets in flight, and when it was last heard from."""

    def __init__(self, links: Sequence[Link], health: Health) -> None:
        super().__init__(links, health)
        self._windows = [_FIRST_WINDOW] * len(links)
        self._in_flight = [0] * len(links)
        self._heard_at = [-math.inf] * len(links)

    def pick(self, now: float, leaving: Leaving) -> Sequence[Link]:
        # srtla uses a link only once it has registered, so one that is dead at the start gets none.
        alive = [link for link in self._links if now - self._heard_at[link.index] < _TIMEOUT_S]
        link = max(alive or self._links, key=self._score)
        self._in_flight[link.index] += 1
        return [link]

    def _score(self, link: Link) -> float:
        return self._windows[link.index] / (self._in_flight[link.index] + 1)

    def on_feedback(self, link: Link, feedback: Feedback) -> None:
        index, windows = link.index, self._windows
        if feedback.arrived:
            if feedback.now - self._heard_at[index] >= _TIMEOUT_S:
                windows[index] = _FIRST_WINDOW
            self._heard_at[index] = feedback.now
        arrived = sum(not packet.is_empty for packet in feedback.arrived)
        windows[index] -= _LOSS_STEP * sum(not packet.is_empty for packet in feedback.lost)
        if self._in_flight[index] > windows[index]:
            windows[index] += _FULL_STEP * arrived
        self._windows = [
            min(max(window + _ANY_STEP * arrived, _LEAST_WINDOW), _MAX_WINDOW) for window in windows
        ]
        self._in_flight[index] = sum(not packet.is_empty for packet in link.history.in_flight())
