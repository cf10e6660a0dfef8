"""What a sender counts."""

from dataclasses import dataclass, field
from typing import Self

from ...common.wire import rtp

_KINDS = ("media", "fec", "retransmission", "padding", "rtcp", "signalling")


@dataclass
class SenderCounts:
    """The totals that the transport half keeps. Drivers store them, and reports show them."""

    frames: int = 0
    packets: int = 0
    wire_bytes: int = 0
    worst_lag_ms: float = 0.0  # how far behind its schedule a packet left
    media_packets: int = 0
    bytes_by_kind: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_KINDS, 0))
    round_trip_ms: float | None = None
    feedback_packets: int = 0  # that came
    arrival_reports: int = 0  # among them
    frames_unheard: int = 0  # that `auto` protected one way, for want of feedback
    frames_dropped: int = 0  # that were not coded, since the sender had fallen behind
    key_frames_requested: int = 0  # and granted
    started_at: float | None = None  # the first picture's capture, by the driver's clock
    # These have an entry for each link that it sends on.
    link_packets: list[int] = field(default_factory=list)
    link_bytes: list[int] = field(default_factory=list)
    link_round_trips_ms: list[float | None] = field(default_factory=list)  # the least, of several

    @classmethod
    def for_links(cls, links: int) -> Self:
        return cls(
            link_packets=[0] * links, link_bytes=[0] * links, link_round_trips_ms=[None] * links
        )

    def add(self, datagram: bytes, kind: str, link: int) -> bytes:
        size = rtp.wire_bytes(datagram)
        self.packets += 1
        self.wire_bytes += size
        self.bytes_by_kind[kind] += size
        self.link_packets[link] += 1
        self.link_bytes[link] += size
        return datagram

    def note_lag(self, seconds: float) -> None:
        self.worst_lag_ms = max(self.worst_lag_ms, seconds * 1000)
