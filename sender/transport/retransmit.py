"""The packets that were sent lately, and sending them again (RFC 4588) within half the budget."""

import math
from collections import Counter, OrderedDict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...common.wire import rtp, rtx
from .congestion.base import Tracked

# libwebrtc keeps a second of packets, or three round trips if that is longer.
_MIN_HISTORY_S = 1.0
_HISTORY_ROUND_TRIPS = 3
_MAX_HISTORY_S = 10.0  # bounds the memory, whatever a report says of the round trip
_MAX_PACKETS = 30_000  # under half of the sequence numbers
_SHARE = 0.5  # of the budget, at which libwebrtc also caps its repairs
# That share holds over any stretch of this length. Shorter refuses the burst after an outage;
# longer lets a flood of NACKs fill the link for longer.
_WINDOW_S = 2.0
# A stream counts as at least this long. With less, an outage at its very start uses up the share
# before the first key frame is whole.
_MIN_STREAMED_S = _WINDOW_S


@dataclass(slots=True)
class Sent:
    """A packet that has left. Times are in seconds from the stream's start."""

    packet: rtp.Packet  # its `extension`, which ours always have, tells the frame and if it is key
    size: int  # on the wire
    first_at: float  # when the original left
    last_at: float  # when it or its latest copy did
    copies: int = 0  # that have left, without the original
    queued: bool = False  # a copy waits to leave
    flights: list[Tracked] = field(default_factory=list)  # its sendings that reports will tell of


class _Quota:
    """Keeps copies within their share: in any `_WINDOW_S`, and over the stream so far."""

    def __init__(self, bytes_per_s: float) -> None:
        self.original_bytes = 0
        self._bytes_per_s = bytes_per_s
        self._resent_bytes = 0
        self._recent: deque[tuple[float, int]] = deque()  # the time and size of each copy
        self._recent_bytes = 0

    def spend(self, now: float, size: int, streamed_s: float, allowed_per_s: float) -> bool:
        """Spend a copy's bytes. Return False, and spend nothing, if that would be too much."""
        while self._recent and self._recent[0][0] <= now - _WINDOW_S:
            _, old_size = self._recent.popleft()
            self._recent_bytes -= old_size
        seconds = max(streamed_s, _MIN_STREAMED_S)
        per_s = _SHARE * (self._bytes_per_s or self.original_bytes / seconds)
        if self._recent_bytes + size > min(per_s, _SHARE * allowed_per_s) * _WINDOW_S:
            return False
        if self._resent_bytes + size > per_s * seconds:
            return False
        self._recent.append((now, size))
        self._recent_bytes += size
        self._resent_bytes += size
        return True


class Retransmitter:
    """Holds the history and the copies that wait to leave. `Repairer` calls it."""

    def __init__(self, bytes_per_s: float, useful_s: float) -> None:
        """With no budget in `bytes_per_s`, the stream's own rate stands for it. Packets are kept
        for at least `useful_s`."""
        self.queue: deque[Sent] = deque()
        self.newest: Sent | None = None
        self.allowed_per_s = math.inf  # by a congestion controller
        self._quota = _Quota(bytes_per_s)
        self._least_kept_s = max(_MIN_HISTORY_S, useful_s)
        self._history: OrderedDict[tuple[int, int], Sent] = OrderedDict()  # by SSRC and sequence
        self._sequences = Counter[int]()  # of the copies, by SSRC

    @property
    def backlog_bytes(self) -> int:
        return sum(sent.size for sent in self.queue)

    def keep(self, sent: Sent, round_trip_s: float) -> None:
        history = self._history
        history[sent.packet.ssrc, sent.packet.sequence % rtp.SEQUENCE_SPAN] = sent
        self.newest = sent
        self._quota.original_bytes += sent.size
        kept_s = min(max(self._least_kept_s, _HISTORY_ROUND_TRIPS * round_trip_s), _MAX_HISTORY_S)
        too_old = sent.first_at - kept_s
        while len(history) > _MAX_PACKETS or next(iter(history.values())).first_at < too_old:
            history.popitem(last=False)

    def find(self, ssrc: int, sequences: Iterable[int]) -> list[Sent]:
        return [sent for each in sequences if (sent := self._history.get((ssrc, each)))]

    def ask(self, packets: Iterable[Sent]) -> None:
        """Queue those that are not waiting already. One that is listed twice is queued twice."""
        fresh = [sent for sent in packets if not sent.queued]
        for sent in fresh:
            sent.queued = True
        self.queue += fresh

    def forget(self) -> None:
        """Drop the history and the queue, which a key frame has made useless."""
        self._history.clear()
        self.queue.clear()

    def take(self, now: float, streamed_s: float) -> rtp.Packet | None:
        """Return the next copy, or None if it would be over the quota: the receiver asks again."""
        sent = self.queue.popleft()
        sent.queued = False
        if not self._quota.spend(now, sent.size + rtp.RTX_BYTES, streamed_s, self.allowed_per_s):
            return None
        sent.last_at = now
        sent.copies += 1
        return self.copy_of(sent)

    def copy_of(self, sent: Sent) -> rtp.Packet:
        self._sequences[sent.packet.ssrc] += 1
        return rtx.wrap(sent.packet, self._sequences[sent.packet.ssrc])
