"""What a sender counts."""

from dataclasses import dataclass, field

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
    started_at: float | None = None  # by the driver's clock

    def add(self, datagram: bytes, kind: str) -> bytes:
        self.packets += 1
        self.wire_bytes += rtp.wire_bytes(datagram)
        self.bytes_by_kind[kind] += rtp.wire_bytes(datagram)
        return datagram

    def note_lag(self, seconds: float) -> None:
        self.worst_lag_ms = max(self.worst_lag_ms, seconds * 1000)
