"""A destination, and the way by which to leave this host for it."""

from typing import NamedTuple, Self

from .errors import BadInput
from .udp import Address


class Route(NamedTuple):
    """Where one link's datagrams go, and from which address or interface of this host."""

    to: Address
    local: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse HOST:PORT, or HOST:PORT@LOCAL."""
        to, at, local = text.partition("@")
        local = local.strip().strip("[]")
        if at and not local:
            raise BadInput(f'"{text}" names nothing after the @; give an address or an interface')
        return cls(Address.parse(to), local or None)

    def __str__(self) -> str:
        return f"{self.to}@{self.local}" if self.local else str(self.to)
