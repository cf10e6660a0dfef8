"""A datagram inside the router."""

from typing import Protocol

from ..common.errors import Malformed
from ..common.udp import Address
from ..common.wire import bonding, messages
from ..common.wire.rtp import PRIORITY_OTHER, Extension, Packet


class Effects(Protocol):
    """What awaits a packet at the link's far end. See `Impairment`."""

    alters: bool
    is_even: bool

    def alter(self, packet: "RoutedPacket") -> tuple[int, int]: ...
    def delays_s(self) -> list[float]: ...
    def delay_s(self) -> float | None: ...


class RoutedPacket:
    """Holds a datagram and what the router has found out or decided about it. `classify` makes
    it, and a driver gets it from `Router.poll`."""

    __slots__ = (
        "client",
        "datagram",
        "fails_checksum",
        "frame",
        "grid",
        "impairment",
        "is_delayed",
        "lost",
        "message",
        "priority",
        "traffic_class",
    )

    def __init__(self, datagram: bytes, client: Address | None, traffic_class: int = 0) -> None:
        self.datagram = datagram
        self.client = client  # who sent it, or who gets it if it is a reply
        self.traffic_class = traffic_class  # the IP header's byte of DSCP and ECN
        self.priority = PRIORITY_OTHER
        self.frame: int | None = None  # only ours have one
        self.message: messages.Message | None = None
        self.grid: tuple[int, int] = (0, 0)  # rows and columns of blocks in its stream's pictures
        self.impairment: Effects | None = None  # that awaits it; None if it is spared
        self.is_delayed = False  # it has its delay in front of the link, in netem's queue
        self.lost = False
        self.fails_checksum = False  # so it uses the link, and is lost at the far end

    @property
    def is_bonded_heartbeat(self) -> bool:
        return isinstance(self.message, messages.Session) and bonding.is_sealed(self.datagram)

    @property
    def parsed(self) -> Packet | None:
        try:
            return Packet.parse(bonding.content_of(self.datagram))
        except Malformed:
            return None

    @property
    def extension(self) -> Extension | None:
        return packet.extension if (packet := self.parsed) else None

    @property
    def header_bytes(self) -> int:
        """The length of the packet's headers, which bit errors spare."""
        packet = self.parsed
        exposed = packet.payload if packet else bonding.content_of(self.datagram)
        return len(self.datagram) - len(exposed)
