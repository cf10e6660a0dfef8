"""Who may send through the router."""

from dataclasses import dataclass

from ..common.udp import Address


@dataclass
class Route:
    """The one way through the router. A source's port 0 stands for any port."""

    own: Address
    destination: Address
    source: Address | None = None
    first_only: bool = False  # the first sender to greet becomes the only source

    def admits(self, source: Address, handshake: bool) -> bool:
        if source in (self.destination, self.own):  # it would circle for ever
            return False
        admitted = self.source in (None, source, Address(source[0], 0)) and (
            handshake or not self.first_only
        )
        if admitted and self.first_only:
            self.source, self.first_only = source, False
        return admitted
