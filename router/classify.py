"""What the router needs to know about a datagram, ours or not."""

from typing import NamedTuple

from ..common.errors import Malformed
from ..common.wire import messages
from ..common.wire.rtp import PRIORITY_KEY, PRIORITY_OTHER, Packet


class Parcel(NamedTuple):
    datagram: bytes
    priority: int = PRIORITY_OTHER
    description: int = 0
    frame: int | None = None
    message: messages.Message | None = None


def classify(datagram: bytes) -> Parcel:
    """Whatever does not parse as ours is foreign: it has the lowest rank and the first path."""
    try:
        if messages.is_message(datagram):
            return Parcel(datagram, PRIORITY_KEY, message=messages.parse(datagram))
        label = Packet.parse(datagram).label
    except Malformed:
        label = None
    if label is None:
        return Parcel(datagram)
    return Parcel(datagram, max(label.priority_byte, PRIORITY_KEY), label.description, label.frame)
