"""What the router needs to know about a datagram, ours or not."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..common.errors import Malformed
from ..common.wire import messages
from ..common.wire.rtp import PRIORITY_KEY, PRIORITY_OTHER, Label, Packet

if TYPE_CHECKING:
    from .impairment import Impairment


@dataclass(slots=True)
class Parcel:
    datagram: bytes
    priority: int = PRIORITY_OTHER
    header_bytes: int = 0  # bit errors spare them
    label: Label | None = None
    message: messages.Message | None = None
    grid: tuple[int, int] = (0, 0)  # rows and columns of blocks in its stream's pictures
    impairment: "Impairment | None" = None  # that awaits it; None if it is spared


def classify(datagram: bytes) -> Parcel:
    """Whatever does not parse as ours is foreign: it has the lowest rank and the first path."""
    try:
        if messages.is_message(datagram):
            return Parcel(datagram, PRIORITY_KEY, message=messages.parse(datagram))
        packet = Packet.parse(datagram)
    except Malformed:
        return Parcel(datagram)
    priority = max(packet.label.priority_byte, PRIORITY_KEY) if packet.label else PRIORITY_OTHER
    return Parcel(datagram, priority, len(datagram) - len(packet.payload), packet.label)
