"""How much may be sent: the scenario's budget, or what a congestion controller allows of it."""

import math
from collections import deque
from typing import Protocol

from ...common.units import BYTES_PER_KBIT
from ...common.wire import rtcp, rtp
from ..interface import RateLimit, Request
from .congestion.governor import Governor
from .counts import SenderCounts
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

    def on_sent(self, now: float, packet: rtp.Packet, size: int, *, first: bool) -> None:
        """Note that a packet has left, for the `first` time or as a copy."""

    def on_arrivals(self, now: float, report: rtcp.Arrivals, round_trip_s: float) -> None:
        """Take the receiver's report of when packets came."""

    def copy_at(self, size: int) -> float:
        """Return when a retransmission of this size may leave."""
        ...

    def padding_at(self, size: int, *, ended: bool) -> float:
        """Return when a copy that nobody asked for is to leave, if nothing else waits."""
        ...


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

    def padding_at(self, size: int, *, ended: bool) -> float:
        return math.inf


class ControlledRate(SendingRate):
    """Passes a congestion controller's answers on to rate control, the pacer and retransmission."""

    def __init__(
        self, governor: Governor, pacer: Pacer, retransmitter: Retransmitter, counts: SenderCounts
    ) -> None:
        self._governor = governor
        self._pacer = pacer
        self._retransmitter = retransmitter
        self._counts = counts
        self._targets_kbps: deque[float] = deque()  # of frames that are not yet released

    def limit(self, request: Request, now: float) -> Request:
        governor = self._governor
        waiting_bytes = self._pacer.backlog_bytes + self._retransmitter.backlog_bytes
        allowance = governor.allow(now, waiting_bytes)
        self.hold_s = allowance.hold_s
        self._pacer.rate = governor.pace
        self._retransmitter.allowed_per_s = governor.usual_rate
        self._targets_kbps.append(allowance.rate / BYTES_PER_KBIT)
        frame_bytes = request.target_bytes * (allowance.rate / governor.ceiling)
        limit = RateLimit(frame_bytes, allowance.room, allowance.burst)
        return request._replace(limit=limit, copies=1 if allowance.rate > 0 else 0)

    def take_target_kbps(self) -> float | None:
        return self._targets_kbps.popleft() if self._targets_kbps else None

    def on_sent(self, now: float, packet: rtp.Packet, size: int, *, first: bool) -> None:
        self._governor.on_sent(now, packet, size, first=first)
        self._pacer.rate = self._governor.pace

    def on_arrivals(self, now: float, report: rtcp.Arrivals, round_trip_s: float) -> None:
        self._governor.hear(now, report, round_trip_s)
        self._counts.arrival_reports += 1
        self._pacer.rate = self._governor.pace
        self.delivered_until = self._governor.delivered_until(now)

    def copy_at(self, size: int) -> float:
        """Return when a copy may leave. That is no later than the next new packet, which could
        otherwise overtake it by being smaller."""
        return min(self._pacer.free_for(size), self._pacer.deadline)

    def padding_at(self, size: int, *, ended: bool) -> float:
        return max(self._governor.pads_at(ended=ended), self._pacer.free_for(size))
