"""Runs a congestion controller for `Sender`, within bounds that hold whatever it answers."""

import math
from collections.abc import Sequence

from .base import LEAST_RATE, Allowance, Controller, Feedback, Terms, Tracked
from .history import History

_MAX_SKIPPED_S = 1.0  # then a frame goes anyway: less fills a stalled link, more freezes longer
_USUAL_MEMORY_S = 2.0  # of `usual_rate`: less starves repairs after a dip, more floods a slow link
# A tail probe is the last packet again. The wait for it doubles each time, between these.
_FIRST_TAIL_PROBE_S = 0.05  # less adds to a queue that is only slow; more finds a loss later
_MAX_TAIL_PROBE_S = 0.4  # less fills a stalled link; more is slow to see it return


class Governor:
    """Holds a controller and its latest `allowance`. Its `Link` tells it of
    each packet and report, and the sender asks it before each frame."""

    def __init__(self, controller: Controller, terms: Terms, history: History) -> None:
        self._history = history
        self.allowance = Allowance(terms.ceiling)
        self.ceiling = terms.ceiling
        self.usual_rate = terms.ceiling  # the last few seconds' highest
        self.needs_whole_frames = controller.needs_whole_frames
        self._controller = controller
        self._usual_keep = math.exp(-terms.interval_s / _USUAL_MEMORY_S)  # at each frame
        self._allowed_at = 0.0  # when a frame last was
        self._sent_at = 0.0
        self._tail_probe_s = _FIRST_TAIL_PROBE_S

    def on_sent(self, packet: Tracked) -> None:
        packet.probe = self._controller.probe
        self._controller.on_sent(packet)
        self._sent_at = packet.sent_s
        self._tail_probe_s = min(2 * self._tail_probe_s, _MAX_TAIL_PROBE_S)

    def hear(self, feedback: Feedback) -> None:
        arrived, lost = _with_content(feedback.arrived), _with_content(feedback.lost)
        self._controller.on_feedback(feedback._replace(arrived=arrived, lost=lost))

    def allow(self, now: float, waiting: float) -> Allowance:
        """Return the allowance of the frame that is captured now. `waiting` bytes have yet to leave
        the sender."""
        answer = self._controller.allow(now, _with_content(self._history.in_flight()), waiting)
        rate = answer.rate
        if rate > 0 or now - self._allowed_at >= _MAX_SKIPPED_S:
            rate = min(max(rate, LEAST_RATE), self.ceiling)
            self._allowed_at = now
        if rate or not self._skipping:
            self._tail_probe_s = _FIRST_TAIL_PROBE_S
        self.usual_rate = max(self._usual_keep * self.usual_rate, rate)
        self.allowance = answer._replace(rate=rate, pace=max(answer.pace, LEAST_RATE))
        return self.allowance

    def delivered_until(self, now: float) -> float | None:
        """Return when the newest packet known to have arrived was sent, or None unless the link
        queues or has stopped."""
        # While frames are skipped, an overdue packet is taken to wait on any link.
        if self._controller.queues(now) or self._skipping:
            return self._history.delivered_until
        return None

    @property
    def pace(self) -> float:
        probe = self._controller.probe
        return probe.rate if probe else self.allowance.pace

    @property
    def is_probing(self) -> bool:
        return self._controller.probe is not None

    def pads_at(self, *, ended: bool) -> float:
        """Return when to send the last packet again, if nothing else waits: to fill a probe, or,
        while no frame follows those in flight, to learn whether they were lost."""
        if ended:
            # On a link that queues, only a later packet shows that the last frames are lost.
            queues = self.delivered_until(self._sent_at) is not None
            wants_tail_probe = queues and bool(self._history.in_flight())
        elif self._controller.probe:
            return self._sent_at
        else:
            # No frame will show that the link is back, or that those in flight are lost.
            wants_tail_probe = self._skipping
        return self._sent_at + self._tail_probe_s if wants_tail_probe else math.inf

    @property
    def _skipping(self) -> bool:
        return not self.allowance.rate


def _with_content(packets: Sequence[Tracked]) -> list[Tracked]:
    return [packet for packet in packets if not packet.is_empty]
