"""What the receiver's reports tell of the path: how much is lost, and how long losses last."""

import math
from collections import deque
from collections.abc import Sequence

from ...common.wire import rtcp, rtp
from ..transport.reports import RoundTrip
from ..transport.retransmit import Sent

_MEMORY_S = 10.0
_PRIOR_PACKETS, _PRIOR_LOSS = 20, 0.1
_PRIOR_OUTAGE_S, _LONGEST_OUTAGE_S = 0.015, 0.3  # one very long one says little of the next
_KEEP = 0.95  # of the earlier runs of loss, at each new one
_EXTRA_KEEP = 0.995  # at each packet
_MAX_UNREPORTED = 20_000


class PathMeasure:
    def __init__(self) -> None:
        self.unreported: deque[Sent] = deque(maxlen=_MAX_UNREPORTED)  # media, in the order sent
        self.down_at = -math.inf  # the latest time at which not even a probe got through
        self._expected, self._lost = float(_PRIOR_PACKETS), _PRIOR_PACKETS * _PRIOR_LOSS
        self.extra_s = 0.0  # by which packets that did arrive have lately outlasted the round trip
        self._reported_at = -math.inf
        self._block: tuple[float, rtcp.Reception] | None = None
        self._runs, self._runs_s = 1.0, _PRIOR_OUTAGE_S
        self._run: tuple[float, float] | None = None  # when its first and last packets left

    @property
    def loss(self) -> float:
        return min(max(self._lost / max(self._expected, 1), 0), 1)

    @property
    def outage_s(self) -> float:
        """The mean length of a run of losses. Where they are independent, that is next to none."""
        return self._runs_s / self._runs

    def hear(
        self, now: float, trip: RoundTrip, nacked: Sequence[Sent], block: rtcp.Reception | None
    ) -> None:
        if block:
            self._count(now, block)
        before, self._reported_at = self._reported_at, now if block else self._reported_at
        if not self.unreported:
            return
        first = self.unreported[0].packet
        lost = {sent.packet.sequence for sent in nacked if sent.packet.ssrc == first.ssrc}
        highest = rtp.unwrap(block.highest, first.sequence, rtp.SEQUENCE_SPAN) if block else -1
        reach = max([highest, *lost])
        while self.unreported and self.unreported[0].packet.sequence <= reach:
            sent = self.unreported.popleft()
            if sent.copies or sent.packet.sequence in lost:
                self._run = self._run[0] if self._run else sent.first_at, sent.first_at
                continue
            # The report before this one did not have it yet: it was in a queue, or jittered.
            slow_s = before - sent.first_at - trip.seconds if trip.measured else 0
            self.extra_s = max(_EXTRA_KEEP * self.extra_s, min(slow_s, _LONGEST_OUTAGE_S))
            if self._run:
                length_s = min(max(self._run[1], self.down_at) - self._run[0], _LONGEST_OUTAGE_S)
                self._runs, self._runs_s = _KEEP * self._runs + 1, _KEEP * self._runs_s + length_s
                self._run = None

    def forget(self) -> None:
        """What is unreported will never be."""
        self.unreported.clear()
        self._run = self._block = None

    def _count(self, now: float, block: rtcp.Reception) -> None:
        then, before = self._block = self._block or (now, block)
        if 0 < (more := block.highest - before.highest) < _MAX_UNREPORTED:
            keep, lost = math.exp((then - now) / _MEMORY_S), block.lost - before.lost
            self._expected = keep * self._expected + more
            self._lost = keep * self._lost + min(lost, more)
            self._block = now, block
        elif now - then > _MEMORY_S:  # the earlier one may have been nonsense
            self._block = now, block
