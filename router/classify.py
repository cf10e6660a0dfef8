"""What the router needs to know about a datagram, ours or not."""

from typing import TYPE_CHECKING

from ..common.errors import Malformed
from ..common.udp import Address
from ..common.wire import h264, messages, payload, rtp
from ..common.wire.rtp import PRIORITY_KEY, PRIORITY_MARKED, PRIORITY_OTHER, Label, Packet

if TYPE_CHECKING:
    from .impairment import Impairment

_DSCP_CS1, _DSCP_CS5 = 8, 40
_FIRST_DYNAMIC_TYPE = 96


class Parcel:
    """A datagram on its way."""

    __slots__ = (
        "client",
        "datagram",
        "frame",
        "grid",
        "impairment",
        "lost",
        "message",
        "path",
        "priority",
    )

    def __init__(self, datagram: bytes, client: Address | None) -> None:
        self.datagram = datagram
        self.client = client  # who sent it, or who gets it if it is a reply
        self.priority = PRIORITY_OTHER
        self.path = 0
        self.frame: int | None = None  # only ours have one
        self.message: messages.Message | None = None
        self.grid: tuple[int, int] = (0, 0)  # rows and columns of blocks in its stream's pictures
        self.impairment: Impairment | None = None  # that awaits it; None if it is spared
        self.lost = False

    @property
    def packet(self) -> Packet | None:
        try:
            return Packet.parse(self.datagram)
        except Malformed:
            return None

    @property
    def label(self) -> Label | None:
        return packet.label if (packet := self.packet) else None

    @property
    def header_bytes(self) -> int:
        """Bit errors spare these."""
        return len(self.datagram) - len(packet.payload) if (packet := self.packet) else 0


def classify(datagram: bytes, client: Address | None, foreign_by: str, dscp: int) -> Parcel:
    """Whatever is not ours takes the first path, and the lowest rank unless `foreign_by` says."""
    parcel = Parcel(datagram, client)
    if routing := rtp.routing(datagram):
        parcel.priority, parcel.path, parcel.frame = routing
    elif messages.is_message(datagram):
        try:
            parcel.message, parcel.priority = messages.parse(datagram), PRIORITY_KEY
        except Malformed:
            return parcel
    elif foreign_by == "dscp":
        parcel.priority -= (dscp > _DSCP_CS1) + (dscp >= _DSCP_CS5)
    elif foreign_by == "nal" and (packet := parcel.packet):
        parcel.priority = _rank_of_h264(packet)
    return parcel


def _rank_of_h264(packet: Packet) -> int:
    """Key frames and parameter sets first, then frames that others are predicted from."""
    try:
        headers = (
            payload.headers(packet.payload) if packet.payload_type >= _FIRST_DYNAMIC_TYPE else []
        )
    except Malformed:
        return PRIORITY_OTHER
    if any(header & 0x1F in (h264.IDR_SLICE, h264.SPS, h264.PPS) for header in headers):
        return PRIORITY_KEY
    return PRIORITY_MARKED if any(header & 0x60 for header in headers) else PRIORITY_OTHER
