"""The delay line: packets that have left the link, and have not yet reached the far end."""

import math
from heapq import heappop, heappush

from .channel import Channel
from .direction import Direction
from .packet import RoutedPacket
from .path import Path


class DelayLine:
    """Holds each packet until its time. `Router` adds them, and takes those that are due."""

    def __init__(self, channel: Channel, direction: Direction) -> None:
        self.deadline = math.inf  # when the first is due
        self._channel = channel
        self._direction = direction
        self._heap: list[tuple[float, int, RoutedPacket]] = []
        self._added = 0  # breaks ties, so that packets due together keep their order

    def add(self, sent_at: float, packet: RoutedPacket, path: Path) -> int:
        """Hold a packet until its arrival, and return how many duplicates of it were added too."""
        channel, impairment = self._channel, packet.impairment
        settings = channel.settings
        traced = self._direction.delay_traced_by(path)
        if packet.is_delayed:
            delays_s = [0.0]
        elif impairment and not impairment.is_even:
            delays_s = impairment.delays_s()
        elif traced or settings.keep_order:
            delays_s = [channel.delay_s]
        else:
            self.hold_until(sent_at + channel.delay_s, packet)
            return 0

        # A trace's falling delay reorders nothing, unless the scenario asks for reordering.
        may_reorder = settings.jitter_ms or settings.reorder
        in_order = settings.keep_order or (traced and not may_reorder)
        if packet.is_delayed:  # netem's queue has settled the order
            in_order = traced and not settings.reorder
        for delay_s in delays_s:
            due_at = sent_at + delay_s
            if traced:
                due_at += traced.trace_delay_s(sent_at, of_reply=traced is not path)
            if in_order:
                due_at = path.in_order(due_at)
            self.hold_until(due_at, packet)
        return len(delays_s) - 1

    def hold_until(self, due_at: float, packet: RoutedPacket) -> None:
        self._added += 1
        heappush(self._heap, (due_at, self._added, packet))
        if due_at < self.deadline:
            self.deadline = due_at

    def take_due(self, now: float) -> list[RoutedPacket]:
        due, heap = [], self._heap
        while heap:
            due_at, _, packet = heap[0]
            if due_at > now:
                self.deadline = due_at
                return due
            heappop(heap)
            due.append(packet)
        self.deadline = math.inf
        return due

    def take_all(self) -> list[RoutedPacket]:
        packets = [packet for _, _, packet in self._heap]
        self._heap = []
        self.deadline = math.inf
        return packets
