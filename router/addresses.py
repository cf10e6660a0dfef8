"""Where the router listens and forwards to, and who may send through it."""

from dataclasses import dataclass

from ..common.udp import Address
from .packet import RoutedPacket

_ANY_PORT = 0


@dataclass(frozen=True)
class Addresses:
    """Holds where a router listens and where it forwards to. A driver hands it to
    `process.serve`."""

    listen: Address
    to: Address
    source: Address | None = None  # the only sender that is admitted; port 0 stands for any
    first_only: bool = False  # the first to send one of our messages becomes the only sender


class AddressCheck:
    """Holds who may send. `Router` asks it about each packet."""

    def __init__(self, addresses: Addresses) -> None:
        """Take addresses whose hosts are numeric, and whose `listen` has the port that was
        bound."""
        self._ends = addresses.listen, addresses.to
        self._source = addresses.source
        self._awaits_first = addresses.first_only
        self._last_admitted: Address | None = None  # so that a stream's packets pass quickly

    def admits(self, packet: RoutedPacket) -> bool:
        client = packet.client
        if client == self._last_admitted or client is None:
            return True
        if client in self._ends:  # it would circle for ever
            return False
        host, _ = client
        if self._source not in (None, client, Address(host, _ANY_PORT)):
            return False
        if self._awaits_first:
            if packet.message is None:
                return False
            self._source = client
            self._awaits_first = False
        self._last_admitted = client
        return True
