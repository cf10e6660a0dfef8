"""A router's accounts: what became of each packet, and how much memory those in it take."""

from dataclasses import dataclass, field
from typing import Literal

from .packet import RoutedPacket

Cause = Literal["address", "queue", "loss", "stopped"]

# On all that a router holds. It is the only limit that queue 1 has, and keeps a flood from
# exhausting the host.
_MEMORY_CAP_BYTES = 256 << 20
_OVERHEAD_BYTES = 400  # what Python adds to each datagram


@dataclass
class RouterCounts:
    """A router's figures so far. Drivers store them, and reports read them."""

    received: int = 0
    wire_bytes: int = 0  # received
    forwarded: int = 0
    duplicated: int = 0
    at_risk: int = 0  # packets that came off the link and were not spared
    bursts: int = 0  # runs of them lost, on one path
    payload_bits: int = 0  # that were exposed to bit errors
    flipped_bits: int = 0
    dropped: dict[str, dict[str, int]] = field(default_factory=dict)  # by cause, then priority

    def add_drop(self, cause: Cause, packet: RoutedPacket) -> None:
        by_priority = self.dropped.setdefault(cause, {})
        priority = str(packet.priority)
        by_priority[priority] = by_priority.get(priority, 0) + 1

    def drops(self, cause: Cause) -> int:
        return sum(self.dropped.get(cause, {}).values())

    @property
    def measured_loss(self) -> float:
        """The share of packets that were lost, to the loss model or to a full queue."""
        overflowed = self.drops("queue")
        return (self.drops("loss") + overflowed) / max(self.at_risk + overflowed, 1)

    @property
    def measured_burst(self) -> float:
        return self.drops("loss") / max(self.bursts, 1)


class MemoryCap:
    """Holds the bytes that a router's packets take, queued or delayed. `Router` tells it of each
    that comes, is duplicated or goes."""

    def __init__(self, cap_bytes: int = _MEMORY_CAP_BYTES) -> None:
        self._free_bytes = cap_bytes

    def reserve(self, packet: RoutedPacket) -> bool:
        """Reserve a packet's memory, or return False once the cap has been passed."""
        if self._free_bytes < 0:
            return False
        self._free_bytes -= len(packet.datagram) + _OVERHEAD_BYTES
        return True

    def add_copies(self, packet: RoutedPacket, copies: int) -> None:
        """Duplicates are never refused."""
        self._free_bytes -= copies * (len(packet.datagram) + _OVERHEAD_BYTES)

    def release(self, packet: RoutedPacket) -> None:
        self._free_bytes += len(packet.datagram) + _OVERHEAD_BYTES

    def release_all(self, packets: list[RoutedPacket]) -> None:
        for packet in packets:
            self._free_bytes += len(packet.datagram) + _OVERHEAD_BYTES
