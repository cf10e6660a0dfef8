"""Traffic that competes for a link. It exists only there: it takes room in the queue and time on
the link, and goes no further."""

import heapq
import math
from collections.abc import Callable
from typing import Protocol

from ..common.settings.channel import ChannelSettings
from ..common.units import BYTES_PER_KBIT
from ..common.wire.rtp import UDP_IP_BYTES
from .packet import RoutedPacket

_PACKET_BYTES = 1500  # Ethernet's maximum transmission unit
_DATAGRAM = bytes(_PACKET_BYTES - UDP_IP_BYTES)
_INITIAL_WINDOW = 10  # packets (RFC 6928)
_LEAST_WINDOW = 2  # packets, after a loss (RFC 5681, equation 4)
_MAX_WINDOW = 1000  # packets. More fills a faster or longer link, and costs the router more time
_LEAST_ROUND_TRIP_S = 0.01  # with none, a full queue would be tried again for ever at one moment
_NOT_LOST = math.inf


class CompetingPacket(RoutedPacket):
    """A packet of a `Flow`. `Link` tells the flow when it has left, and passes it no further."""

    __slots__ = ("flow", "waited_s")

    def __init__(self, flow: "Flow") -> None:
        super().__init__(_DATAGRAM, None)
        self.flow = flow
        self.waited_s = 0.0  # if it was dropped, how long it would have


Offer = Callable[[float, CompetingPacket], bool]  # False if the queue is full


class Flow(Protocol):
    """One competing sender. `Link` calls `act` at each `next_at`."""

    @property
    def next_at(self) -> float: ...

    def act(self, now: float, offer: Offer) -> None: ...

    def on_sent(self, left_at: float) -> None:
        """Tell the flow when one of its packets will have left the link."""


def flows_of(channel: ChannelSettings, now: float) -> list[Flow]:
    flows: list[Flow] = [_Tcp(now, 2 * channel.delay_ms / 1000) for _ in range(channel.tcp_flows)]
    if channel.cross_kbps > 0:
        flows.append(_Constant(now, channel.cross_kbps))
    return flows


class _Constant(Flow):
    def __init__(self, now: float, kbps: float) -> None:
        self._next_at = now
        self._kbps = kbps

    @property
    def next_at(self) -> float:
        return self._next_at

    def act(self, now: float, offer: Offer) -> None:
        offer(now, CompetingPacket(self))
        self._next_at += _PACKET_BYTES / (self._kbps * BYTES_PER_KBIT)


class _Tcp(Flow):
    """An endless download with Reno's window (RFC 5681): slow start, then a packet more each round
    trip, and half as many after a round trip with a loss."""

    def __init__(self, now: float, round_trip_s: float) -> None:
        self._round_trip_s = max(round_trip_s, _LEAST_ROUND_TRIP_S)
        self._threshold = math.inf  # of slow start
        self._halved_at = -math.inf
        # A heap of when the sender learns of each packet in flight, and when it was sent if it was
        # lost. It starts with one made-up acknowledgement, which opens the initial window.
        self._acks: list[tuple[float, float]] = [(now, _NOT_LOST)]
        self._in_flight = 1
        self._window = _INITIAL_WINDOW - 1.0

    @property
    def next_at(self) -> float:
        if not self._acks:
            return math.inf
        learns_at, _ = self._acks[0]
        return learns_at

    def act(self, now: float, offer: Offer) -> None:
        _, lost_at = heapq.heappop(self._acks)
        self._in_flight -= 1
        if lost_at == _NOT_LOST:
            growth = 1 if self._window < self._threshold else 1 / self._window
            self._window = min(self._window + growth, _MAX_WINDOW)
        elif lost_at > self._halved_at:
            self._window = self._threshold = max(self._window / 2, _LEAST_WINDOW)
            self._halved_at = now
        while self._in_flight + 1 <= self._window:
            self._in_flight += 1
            packet = CompetingPacket(self)
            if not offer(now, packet):  # it shows when the packets behind it are acknowledged
                heapq.heappush(self._acks, (now + packet.waited_s + self._round_trip_s, now))

    def on_sent(self, left_at: float) -> None:
        heapq.heappush(self._acks, (left_at + self._round_trip_s, _NOT_LOST))
