"""The links of a sender that has several: which belong to the session, and where each is now."""

import math
from dataclasses import dataclass

from ...common.errors import Malformed
from ...common.udp import Address
from ...common.wire import bonding, rtp

# A link that has been silent this much longer than another gets no replies. Less takes them from
# one that only stalls on the way here; more sends them to an address that is no longer the
# sender's.
_SILENT_S = 5.0


@dataclass(slots=True)
class _Link:
    address: Address | None
    newest: int  # number
    heard_at: float


class Links:
    """Holds the address of each link that has proved itself. `Transport` shows it every link
    header, and `Peer` has it address the replies."""

    def __init__(self, key: bytes) -> None:
        if len(key) != bonding.KEY_BYTES:
            raise Malformed("a session on several links, without a key")
        self._there = bonding.Seal(key, back=False)
        self._back = bonding.Seal(key, back=True)
        self._links: dict[int, _Link] = {}
        self._heard_at = -math.inf
        self._replies = 0

    def has(self, source: Address | None) -> bool:
        return any(link.address == source for link in self._links.values())

    def hear(self, now: float, sealed: bonding.Sealed, source: Address | None) -> None:
        """Take a link header, or raise Malformed if it has no proof. Only a link's newest datagram
        moves its address, so neither a straggler nor a replayed copy draws the replies away."""
        self._there.check(sealed)
        link = self._links.setdefault(sealed.link, _Link(source, sealed.number, now))
        number = rtp.unwrap(sealed.number, link.newest, bonding.NUMBER_SPAN)
        if number > link.newest:
            link.newest = number
            link.address = source
            link.heard_at = now
        self._heard_at = max(self._heard_at, link.heard_at)

    def on_each(self, reply: bytes) -> list[tuple[bytes, Address | None]]:
        """Return a reply for each link, with its address. All bear one number, by which the sender
        knows the copies."""
        self._replies += 1
        return [
            (self._back.header(index, self._replies) + reply, link.address)
            for index, link in self._links.items()
            if link.heard_at > self._heard_at - _SILENT_S
        ]
