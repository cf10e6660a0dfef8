"""What a router counts."""

from dataclasses import dataclass, field
from typing import Literal

Cause = Literal["address", "queue", "loss", "stopped"]


@dataclass
class RouterCounts:
    received: int = 0
    wire_bytes: int = 0  # received
    forwarded: int = 0
    duplicated: int = 0
    at_risk: int = 0  # packets that came off the link and were not spared
    bursts: int = 0  # runs of them lost, on one path
    payload_bits: int = 0  # that were exposed to bit errors
    flipped_bits: int = 0
    dropped: dict[str, dict[str, int]] = field(default_factory=dict)  # by cause, then priority

    def drops(self, cause: Cause) -> int:
        return sum(self.dropped.get(cause, {}).values())

    @property
    def measured_loss(self) -> float:
        return self.drops("loss") / max(self.at_risk, 1)

    @property
    def measured_burst(self) -> float:
        return self.drops("loss") / max(self.bursts, 1)
