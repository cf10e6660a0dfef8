"""How much may be sent: the scenario's budget, or what a congestion controller allows of it."""

import math
from collections import deque
from typing import Protocol

from ...common.units import BYTES_PER_KBIT
from ..interface import RateLimit, Request
from .counts import SenderCounts
from .links.capacity import Capacity
from .links.link import Link
from .pacer import Pacer
from .retransmit import Retransmitter


class SendingRate(Protocol):
    """Limits what is coded, and times the copies. `Sender` and its back channel call it, with times
    from the stream's start."""

    hold_s: float = 0.0  # that a frame waits before it begins to leave
    delivered_until: float | None = None  # for `policy.Report`

    def limit(self, request: Request, now: float) -> Request:
        """Return a frame's request with any limit added. Ask once for each, before it is coded."""
        ...

    def take_target_kbps(self) -> float | None:
        """Return the controller's rate that a frame was coded for. Ask once as each is released."""
        ...

    def on_sent(self) -> None:
        """Note that a packet has left."""

    def on_arrivals(self, now: float) -> None:
        """Note that the links have heard a report of when packets came."""

    def copy_at(self, size: int) -> float:
        """Return when a retransmission of this size may leave."""
        ...

    def padding(self, size: int, *, ended: bool) -> tuple[float, Link | None]:
        """Return when a copy that nobody asked for is to leave if nothing else waits, and on which
        link."""
        return math.inf, None


class FixedRate(SendingRate):
    """The sending rate with no congestion controller: only the budget and the peak rate hold."""

    def __init__(self, pacer: Pacer) -> None:
        self._pacer = pacer

    def limit(self, request: Request, now: float) -> Request:
        return request

    def take_target_kbps(self) -> float | None:
        return None

    def copy_at(self, size: int) -> float:
        return self._pacer.free_for(size)


class ControlledRate(SendingRate):
    """Passes the congestion controllers' answers on to rate control, the pacer and
    retransmission."""

    def __init__(
        self, capacity: Capacity, pacer: Pacer, retransmitter: Retransmitter, counts: SenderCounts
    ) -> None:
        self._capacity = capacity
        self._pacer = pacer
        self._retransmitter = retransmitter
        self._counts = counts
        self._targets_kbps: deque[float] = deque()  # of frames that are not yet released

    def limit(self, request: Request, now: float) -> Request:
        capacity = self._capacity
        waiting_bytes = self._pacer.backlog_bytes + self._retransmitter.backlog_bytes
        allowance = capacity.allow(now, waiting_bytes)
        self.hold_s = allowance.hold_s
        self._pacer.rate = capacity.pace
        self._retransmitter.allowed_per_s = capacity.usual_rate
        self._targets_kbps.append(allowance.rate * capacity.copies / BYTES_PER_KBIT)
        frame_bytes = request.target_bytes * (allowance.rate / capacity.ceiling)
        limit = RateLimit(frame_bytes, allowance.room, allowance.burst)
        return request._replace(limit=limit, copies=1 if allowance.rate > 0 else 0)

    def take_target_kbps(self) -> float | None:
        return self._targets_kbps.popleft() if self._targets_kbps else None

    def on_sent(self) -> None:
        self._pacer.rate = self._capacity.pace

    def on_arrivals(self, now: float) -> None:
        self._counts.arrival_reports += 1
        self._pacer.rate = self._capacity.pace
        self.delivered_until = self._capacity.delivered_until(now)

    def copy_at(self, size: int) -> float:
        """Return when a copy may leave. That is no later than the next new packet, which could
        otherwise overtake it by being smaller."""
        return min(self._pacer.free_for(size), self._pacer.deadline)

    def padding(self, size: int, *, ended: bool) -> tuple[float, Link | None]:
        at, link = self._capacity.padding(ended=ended)
        return max(at, self._pacer.free_for(size)), link
