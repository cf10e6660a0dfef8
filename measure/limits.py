"""How much one end of a measurement may send, and the other figures that both ends go by."""

from typing import NamedTuple

from ..common.units import BYTES_PER_KBIT
from ..common.wire.rtp import UDP_IP_BYTES

LEAST_KBPS, MOST_KBPS = 50, 200_000
LEAST_S, MOST_S = 2, 3600
PROBE_BYTES = 16 + UDP_IP_BYTES
LEAST_TRAIN_PACKET_BYTES = 400  # with fewer, the link's own headers take over 4 % of its rate
MOST_TRAIN_PACKET_BYTES = 1200  # as a video packet
LEAST_PROBE_GAP_S, MOST_PROBE_GAP_S = 0.005, 0.05
FIRST_PROBE_GAP_S = 0.02  # until the link's rate is known: 18 kbit/s
LEAST_PROBE_S = 2e-5  # from one to the next, on average: bounds the memory, whatever is sent
CATCH_UP_S = 0.005  # sent at once after a late timer: less leaves trains slow, more makes bursts
# After this long without a word from the other end, which may be gone, probes are sent sparsely.
SILENCE_S = 20.0
BYE_COPIES = 3

_TRAIN_SHARE = 0.35  # of the time, at the most, if all trains are at the highest rate
_PROBE_SHARE = 0.15  # of the link's rate: more makes probes queue, fewer miss short outages
_OTHER_BYTES_PER_S = 1000  # for orders, and the log
_PACKET_GAP_S = 0.008  # in a train, where its rate allows: longer misses short outages


class Terms(NamedTuple):
    """The rate and the duration that each direction may use. The near end asks for them, and the
    far end grants them."""

    kbps: int
    seconds: float

    @property
    def bytes_per_s(self) -> float:
        return self.kbps * BYTES_PER_KBIT

    @property
    def burst_bytes(self) -> float:
        return 2 * train_packet_bytes(self.bytes_per_s) + CATCH_UP_S * self.bytes_per_s

    @property
    def steady_bytes_per_s(self) -> float:
        """The rate at which the bucket fills. With a burst on top, a second still holds no more
        than `kbps`."""
        return self.bytes_per_s - self.burst_bytes

    @property
    def train_bytes(self) -> float:
        """The bytes that all trains together may use."""
        return _TRAIN_SHARE * self.bytes_per_s * self.seconds

    @property
    def most_bytes(self) -> float:
        others_per_s = PROBE_BYTES / probe_gap_s(self.bytes_per_s) + _OTHER_BYTES_PER_S
        return self.train_bytes + others_per_s * (self.seconds + 1)


def probe_gap_s(link_bytes_per_s: float) -> float:
    gap_s = PROBE_BYTES / (_PROBE_SHARE * link_bytes_per_s)
    return min(max(gap_s, LEAST_PROBE_GAP_S), MOST_PROBE_GAP_S)


def train_packet_bytes(bytes_per_s: float) -> int:
    size = round(_PACKET_GAP_S * bytes_per_s)
    return min(max(size, LEAST_TRAIN_PACKET_BYTES), MOST_TRAIN_PACKET_BYTES)


def piece_room(terms: Terms) -> int:
    """Return the bytes of a datagram that answers a `Fetch`."""
    return train_packet_bytes(terms.bytes_per_s) - UDP_IP_BYTES


class Bucket:
    """A token bucket, which every datagram of a measurement must pass."""

    def __init__(self, terms: Terms, now: float) -> None:
        self._rate = terms.steady_bytes_per_s
        self._depth_s = terms.burst_bytes / self._rate
        self._empty_at = now

    def allows_at(self, wire_bytes: int) -> float:
        return self._empty_at + wire_bytes / self._rate

    def take(self, now: float, wire_bytes: int) -> bool:
        if now < self.allows_at(wire_bytes):
            return False
        self._empty_at = max(self._empty_at, now - self._depth_s) + wire_bytes / self._rate
        return True
