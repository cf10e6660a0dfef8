"""netem's queue, after `netem_enqueue` in Linux's net/sched/sch_netem.c.

netem gives a packet its time to leave as it comes in. Without a rate that is its own delay from
now. With one, it is the later of that and the time of the packet before, plus its own time on the
link. So the delay comes first and the link second, and jitter reorders nothing. A packet that
`reorder` picks leaves at once. Until it leaves, every packet counts towards `limit`.
"""

import math
from heapq import heappop, heappush

from .link import Link, OnSent
from .packet import RoutedPacket


class NetemQueue:
    """Holds one path's packets for their delay, in front of its link, and counts them until they
    have left that too. `Router` adds them, and has it release them as time passes."""

    def __init__(self, link: Link, on_sent: OnSent) -> None:
        self.deadline = math.inf  # when the first is to be released
        self._link = link
        self._on_sent = on_sent
        self._delayed: list[tuple[float, int, RoutedPacket]] = []  # a heap
        self._added = 0  # breaks ties, so that packets due together keep their order
        self._last_ready_at = -math.inf
        self._unsent = 0  # packets that are delayed, or wait for the link
        self._leaving_at: list[float] = []  # a heap, of those that have started to leave

    def held(self, now: float) -> int:
        """Return the number of packets that count towards the limit."""
        self.release(now)
        self._link.transmit_until(now)
        while self._leaving_at and self._leaving_at[0] <= now:
            heappop(self._leaving_at)
        return self._unsent + len(self._leaving_at)

    def add(self, now: float, packet: RoutedPacket, delay_s: float | None, in_order: bool) -> None:
        """Take a packet. With no delay at all, it passes the link and all that waits for it."""
        packet.is_delayed = True
        self._unsent += 1
        if delay_s is None:
            return self._on_sent(now, packet)
        ready_at = now + delay_s
        if in_order or self._link.is_limited:
            ready_at = self._last_ready_at = max(ready_at, self._last_ready_at)
        self._added += 1
        heappush(self._delayed, (ready_at, self._added, packet))
        self.deadline = min(self.deadline, ready_at)

    def release(self, now: float) -> None:
        """Hand the link each packet whose delay is over, as of the time at which it was."""
        while self.deadline <= now:
            ready_at, _, packet = heappop(self._delayed)
            self.deadline = self._delayed[0][0] if self._delayed else math.inf
            self._link.offer(ready_at, packet)

    def note_sent(self, sent_at: float) -> None:
        """Hear that one of its packets will have left the link at that time."""
        self._unsent -= 1
        heappush(self._leaving_at, sent_at)

    def take_all(self) -> list[RoutedPacket]:
        """Return the packets that are still delayed, and forget all."""
        packets = [packet for _, _, packet in self._delayed]
        self._delayed, self._leaving_at = [], []
        self._unsent = 0
        self.deadline = math.inf
        return packets
