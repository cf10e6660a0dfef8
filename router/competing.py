"""Traffic that competes for a link. It exists only there: it takes room in the queue and time on
the link, and goes no further."""

import heapq
import math
from collections.abc import Callable
from typing import Protocol

from ..common.settings.scenario import ChannelSettings
from ..common.wire.rtp import UDP_IP_BYTES
from .packet import RoutedPacket

_PACKET_BYTES = 1500
_DATAGRAM = bytes(_PACKET_BYTES - UDP_IP_BYTES)
_FIRST_WINDOW, _LEAST_WINDOW, _MAX_WINDOW = 10, 2, 1000  # packets
_LEAST_ROUND_TRIP_S = 0.01


class CompetingPacket(RoutedPacket):
    __slots__ = ("flow", "waited_s")

    def __init__(self, flow: "Flow") -> None:
        super().__init__(_DATAGRAM, None)
        self.flow = flow
        self.waited_s = 0.0  # if it was dropped, how long it would have


Offer = Callable[[float, CompetingPacket], bool]  # False if the queue is full


class Flow(Protocol):
    """`Link` calls `act` at each `next_at`."""

    @property
    def next_at(self) -> float: ...

    def act(self, now: float, offer: Offer) -> None: ...

    def on_sent(self, left_at: float) -> None:
        """One of its packets will have left the link then."""


def flows_of(channel: ChannelSettings, now: float) -> list[Flow]:
    flows: list[Flow] = [_Tcp(now, 2 * channel.delay_ms / 1000) for _ in range(channel.tcp_flows)]
    return flows + [_Constant(now, channel.cross_kbps)] * (channel.cross_kbps > 0)


class _Constant(Flow):
    def __init__(self, now: float, kbps: float) -> None:
        self._next_at, self._kbps = now, kbps

    @property
    def next_at(self) -> float:
        return self._next_at

    def act(self, now: float, offer: Offer) -> None:
        offer(now, CompetingPacket(self))
        self._next_at += _PACKET_BYTES / (self._kbps * 125)


class _Tcp(Flow):
    """An endless download with Reno's window (RFC 5681): slow start, then a packet more each round
    trip, and half as many after a round trip with a loss."""

    def __init__(self, now: float, round_trip_s: float) -> None:
        self._round_trip_s = max(round_trip_s, _LEAST_ROUND_TRIP_S)
        self._window, self._threshold, self._in_flight = _FIRST_WINDOW - 1.0, math.inf, 1
        self._news: list[tuple[float, float]] = [(now, math.inf)]  # when; when a lost one was sent
        self._halved_at = -math.inf

    @property
    def next_at(self) -> float:
        return self._news[0][0] if self._news else math.inf

    def act(self, now: float, offer: Offer) -> None:
        _, lost_at = heapq.heappop(self._news)
        self._in_flight -= 1
        if lost_at == math.inf:
            growth = 1 if self._window < self._threshold else 1 / self._window
            self._window = min(self._window + growth, _MAX_WINDOW)
        elif lost_at > self._halved_at:
            self._window = self._threshold = max(self._window / 2, _LEAST_WINDOW)
            self._halved_at = now
        while self._in_flight + 1 <= self._window:
            self._in_flight += 1
            packet = CompetingPacket(self)
            if not offer(now, packet):  # it shows when the packets behind it are acknowledged
                heapq.heappush(self._news, (now + packet.waited_s + self._round_trip_s, now))

    def on_sent(self, left_at: float) -> None:
        heapq.heappush(self._news, (left_at + self._round_trip_s, math.inf))
