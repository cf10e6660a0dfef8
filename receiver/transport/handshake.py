"""The receiver's part in the handshake: it says Preparing, and then Ready until the stream starts.

The sender's part is in `sender/transport/signalling.py`.
"""

import math

from ...common.udp import Address
from ...common.wire import messages
from .peer import Peer

_READY_EVERY_S = 0.25  # longer delays the start after a lost Ready; shorter sends more in vain
_READY_TRIES = 40  # ten seconds; after that only the sender's next handshake brings a Ready


class Handshake:
    """Answers the sender's handshake. `OwnStream` tells it when the picture half is ready, and when
    the stream starts."""

    def __init__(self, peer: Peer) -> None:
        self.deadline = math.inf  # of the next Ready
        self._peer = peer
        self._tries = 0

    def answer(self, source: Address | None, *, ready: bool) -> None:
        self._peer.answer(source, messages.Ready() if ready else messages.Preparing())

    def start_repeating(self, now: float) -> None:
        self.deadline = now

    def stop_repeating(self) -> None:
        self.deadline = math.inf

    def poll(self, now: float) -> None:
        if now < self.deadline:
            return
        self._tries += 1
        self.deadline = now + _READY_EVERY_S if self._tries < _READY_TRIES else math.inf
        self._peer.send(messages.Ready())
