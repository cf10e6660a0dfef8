"""The packets that were sent lately, and sending them again (RFC 4588) within half the budget."""

import math
from collections import Counter, OrderedDict, deque
from collections.abc import Iterable
from dataclasses import dataclass

from ...common.wire import rtp, rtx

_MIN_HISTORY_S, _HISTORY_ROUND_TRIPS, _MAX_HISTORY_S = 1.0, 3, 10.0
_MAX_PACKETS = 30_000  # under half of the sequence numbers
_SHARE, _WINDOW_S = 0.5, 2.0


@dataclass(slots=True)
class Sent:
    packet: rtp.Packet
    size: int  # on the wire
    first_at: float
    last_at: float
    copies: int = 0  # that were sent since
    queued: bool = False


class Retransmitter:
    def __init__(self, bytes_per_s: float, delay_s: float, *, two_paths: bool) -> None:
        """With no budget in `bytes_per_s`, the stream's own rate stands for it."""
        self.queue: deque[Sent] = deque()
        self.newest: Sent | None = None
        self._bytes_per_s, self._two_paths = bytes_per_s, two_paths
        self.allowed_per_s = math.inf  # by a congestion controller
        self._least_s = max(_MIN_HISTORY_S, delay_s)
        self._history: OrderedDict[tuple[int, int], Sent] = OrderedDict()
        self._sequences = Counter[int]()  # by SSRC
        self._recent: deque[tuple[float, int]] = deque()
        self._recent_bytes = self._resent_bytes = self._original_bytes = 0

    def keep(self, sent: Sent, round_trip_s: float) -> None:
        history, now = self._history, sent.first_at
        history[sent.packet.ssrc, sent.packet.sequence % rtp.SEQUENCE_SPAN] = sent
        self.newest, self._original_bytes = sent, self._original_bytes + sent.size
        kept_s = min(max(self._least_s, _HISTORY_ROUND_TRIPS * round_trip_s), _MAX_HISTORY_S)
        while len(history) > _MAX_PACKETS or next(iter(history.values())).first_at < now - kept_s:
            history.popitem(last=False)

    def find(self, ssrc: int, sequences: Iterable[int]) -> list[Sent]:
        return [sent for each in sequences if (sent := self._history.get((ssrc, each)))]

    def ask(self, packets: Iterable[Sent]) -> None:
        fresh = [sent for sent in packets if not sent.queued]
        for sent in fresh:
            sent.queued = True
        self.queue += fresh

    def forget(self) -> None:
        """A key frame has made them all useless."""
        self._history.clear()
        self.queue.clear()

    def take(self, now: float, streamed_s: float) -> rtp.Packet | None:
        """The next in the queue, or None if it would be over the limit: the receiver asks again.

        The limit holds in any two seconds, and over the `streamed_s` seconds of video so far.
        """
        sent = self.queue.popleft()
        sent.queued, size, seconds = False, sent.size + rtp.RTX_BYTES, max(streamed_s, 1.0)
        while self._recent and self._recent[0][0] <= now - _WINDOW_S:
            self._recent_bytes -= self._recent.popleft()[1]
        limit = _SHARE * (self._bytes_per_s or self._original_bytes / seconds)
        lately = min(limit, _SHARE * self.allowed_per_s) * _WINDOW_S
        if self._recent_bytes + size > lately or self._resent_bytes + size > limit * seconds:
            return None
        self._recent.append((now, size))
        self._recent_bytes, self._resent_bytes = (
            self._recent_bytes + size,
            self._resent_bytes + size,
        )
        sent.last_at, sent.copies = now, sent.copies + 1
        return self.copy_of(sent)

    def copy_of(self, sent: Sent) -> rtp.Packet:
        self._sequences[sent.packet.ssrc] += 1
        other_path = self._two_paths and sent.copies % 2 == 1
        return rtx.wrap(sent.packet, self._sequences[sent.packet.ssrc], other_path=other_path)
