"""The rate that a link has proved to carry, where jitter hides how fast it is.

`Bottleneck` takes all of a packet's delay above the least for the link's work on it. Under heavy
jitter the link then seems busy all the time, and so no faster than whatever we send. Sending less
would only lower that estimate again. But a queue grows beyond what jitter explains. While the mean
wait does not, the link keeps up.
"""

import math

from .base import Tracked
from .filters import FadingRatio

_WAIT_MEMORY_S = 0.15  # less leaves jitter in the mean; more sees a queue late
_RATE_MEMORY_S = 0.5  # less follows single frames; more is slow to grow
# A mean wait beyond these is a queue: less takes jitter for one, more lets one grow.
_QUEUE_S = 0.01
_QUEUE_JITTERS = 12  # about seven standard deviations, which is from the least delay to the most
_MOST_IN_ORDER_S = 0.045  # whatever the jitter: more floods a cellular link at the start
_PRIOR_S = 0.03  # of sending nothing, so that the first frame's burst is not taken for a rate
_LEAST_PROOF_S = 0.3  # of sending: less takes our own rate for the link's, before its queue shows
_REORDERED_FOR_S = 5.0  # less forgets slight jitter between its signs; more outlasts a change


class Carried:
    """Holds the rate sent and the packets' mean wait. `Bottleneck` tells it of each packet that
    arrives, and `Drain` asks it for the rate."""

    def __init__(self) -> None:
        self._wait_s = FadingRatio()
        self._longest_wait_s = 0.0  # of those means
        self._sent = FadingRatio()  # bytes over seconds, of packets up to the newest that arrived
        self._sent_for_s = 0.0  # from the first of those to the newest
        self._newest_sent_s = -math.inf
        self._overtaken_sent_s = -math.inf  # of the last packet that one of its kind overtook
        self._highest_by_priority: dict[int, int] = {}  # the index

    def add(self, packet: Tracked, wait_s: float, *, missing: int, overtaken: bool) -> None:
        """Count a packet that has arrived. The `missing` ones before it are taken to be of its
        size."""
        since_s = 0.0
        if packet.index < self._highest_by_priority.get(packet.priority, -1):
            self._overtaken_sent_s = packet.sent_s
        else:
            self._highest_by_priority[packet.priority] = packet.index
        if not overtaken:
            if self._newest_sent_s > -math.inf:
                since_s = packet.sent_s - self._newest_sent_s
                self._sent.add(packet.size * (1 + missing), since_s, since_s / _RATE_MEMORY_S)
                self._sent_for_s += since_s
            self._newest_sent_s = packet.sent_s
        self._wait_s.add(wait_s, 1, since_s / _WAIT_MEMORY_S)
        self._longest_wait_s = max(self._longest_wait_s, self.mean_wait_s)

    @property
    def mean_wait_s(self) -> float:
        """The mean wait of recent packets, in a queue or by jitter."""
        return self._wait_s.value(prior=0)

    def rate(self, jitter_s: float) -> float:
        """Return the rate that the link has carried with no queue, or 0 if nothing is proved. Once
        a queue has shown, the link's own changes of rate may pass for jitter. Only reordering is
        then a sure sign of it, as a queue keeps packets in order."""
        reorders = self._newest_sent_s - self._overtaken_sent_s < _REORDERED_FOR_S
        allowed_s = _QUEUE_S + _QUEUE_JITTERS * jitter_s
        if reorders:
            keeps_up = self.mean_wait_s <= allowed_s
        else:
            never_queued = self._longest_wait_s <= min(allowed_s, _MOST_IN_ORDER_S)
            keeps_up = never_queued and self._sent_for_s >= _LEAST_PROOF_S
        return self._sent.value(prior=_PRIOR_S) if keeps_up else 0.0
