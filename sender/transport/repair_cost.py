"""What repairs and RTCP cost, so that the encoder leaves room for them."""

import math

from ...common.wire import rtp
from ..interface import Request

# The share of repairs is averaged over this long. Shorter makes the picture's quality follow each
# outage; longer overspends while the loss rises.
_MEMORY_S = 3.0


class RepairCost:
    """Holds the bytes of repairs and RTCP until rate control is charged for them. The back channel
    tells it of all that it sends beside the frames."""

    def __init__(self, target_bytes: float, interval_s: float, copies: int) -> None:
        """Where every packet is sent in `copies`, all bytes here are those of one copy."""
        self._copies = copies
        self._uncharged = 0.0  # bytes that rate control has not heard of
        self._once = 0  # and those that say nothing of the repairs to come
        self._keep = math.exp(-interval_s / _MEMORY_S)
        # Half a second of video with no repairs, so that the first few do not look like a lot.
        self._media = target_bytes / interval_s / 2
        self._repair = 0.0

    def add(self, datagrams: list[bytes]) -> list[bytes]:
        """Note the cost of these datagrams, and hand them on."""
        self._uncharged += sum(map(rtp.wire_bytes, datagrams)) / self._copies
        return datagrams

    def add_extra_copies(self, datagrams: list[bytes], *, may_recur: bool) -> None:
        """Note the cost of a frame's packet that took more links than every packet does. Room is
        left for the like in later frames only if it `may_recur`."""
        extra = datagrams[self._copies :]
        if may_recur:
            self.add(extra)
        else:
            self._once += sum(map(rtp.wire_bytes, extra))

    def refund(self, wire_bytes: int) -> None:
        """Give back the bytes of a frame's packets that were given up before they left."""
        self._uncharged -= wire_bytes

    def charge(self, request: Request) -> Request:
        """Return the request with repairs added to the last frame's cost, and to the overhead."""
        if request.last is None:
            return request
        self._media = self._keep * self._media + request.last.media
        self._repair = self._keep * self._repair + max(self._uncharged, 0)
        last = request.last._replace(charged=request.last.charged + self._uncharged + self._once)
        self._once = 0
        self._uncharged = 0.0
        repair = self._repair / max(self._media, 1)
        overhead = {priority: share + repair for priority, share in request.overhead.items()}
        return request._replace(last=last, overhead=overhead)
