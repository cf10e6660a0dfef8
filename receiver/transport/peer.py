"""The sender, as the receiver knows it: its address, and the way back to it.

The sender's address changes when a router is restarted, so another is heard once the old one has
been silent for a while. A heartbeat, which bears the session's nonce, takes the session back from
an address that has sent no message. A sender with several links has an address for each, which
`links.py` follows.
"""

from ...common.udp import Address
from ...common.wire import messages, rtp
from .counts import ReceiverCounts
from .links import Links

# Shorter lets a stray take the session in a gap between packets. Longer loses more at a restart.
_MOVE_AFTER_S = 0.3

Outbox = list[tuple[bytes, Address | None]]


class Peer:
    """Holds the sender's address. `Transport` tells it whence each good datagram came. Every reply
    is sent through it."""

    def __init__(self, outbox: Outbox, counts: ReceiverCounts) -> None:
        self.address: Address | None = None
        self.last_heard: float | None = None
        self.links: Links | None = None  # of a sender that has several
        self._proven: Address | None = None  # whence the last good message came
        self._outbox = outbox
        self._counts = counts

    def is_at(self, source: Address | None) -> bool:
        return self.links.has(source) if self.links else source == self.address

    def may_move(self, now: float, message: messages.Message | None) -> bool:
        """Whether a datagram from another address is heard. `message` is None for RTP or RTCP."""
        if now >= (self.last_heard or 0) + _MOVE_AFTER_S:
            return True
        return isinstance(message, messages.Session) and self.address != self._proven

    def heard(self, now: float, source: Address | None) -> None:
        self.last_heard = now
        self.address = source

    def proved(self, source: Address | None) -> None:
        """Note that a message of the session came from there, which says more than a packet
        does."""
        self._proven = source

    def send(self, message: messages.Message) -> None:
        self._counts.signalling_bytes_back += self._send(messages.pack(message))

    def send_rtcp(self, datagram: bytes) -> None:
        self._counts.rtcp_bytes_back += self._send(datagram)

    def answer(self, source: Address | None, message: messages.Message) -> None:
        """Answer a message of the session, which came from there."""
        if self.links:
            self.send(message)
        else:
            self.send_to(source, message)

    def send_to(self, address: Address | None, message: messages.Message) -> None:
        datagram = messages.pack(message)
        self._outbox.append((datagram, address))
        self._counts.signalling_bytes_back += rtp.wire_bytes(datagram)

    def _send(self, datagram: bytes) -> int:
        """Send a datagram on every link, and return the wire bytes of that."""
        copies = self.links.on_each(datagram) if self.links else [(datagram, self.address)]
        self._outbox += copies
        return sum(rtp.wire_bytes(copy) for copy, _ in copies)
