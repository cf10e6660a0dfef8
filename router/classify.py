"""What the router needs to know about a datagram, ours or not."""

from ..common.errors import Malformed
from ..common.udp import Address
from ..common.wire import h264, messages, payload, rtp
from ..common.wire.rtp import PRIORITY_KEY, PRIORITY_MARKED, PRIORITY_OTHER, Packet
from .packet import RoutedPacket

_DSCP_CS1, _DSCP_CS5 = 8, 40
_FIRST_DYNAMIC_TYPE = 96


def classify(
    datagram: bytes, client: Address | None, third_party_by: str, dscp: int, opaque: bool = False
) -> RoutedPacket:
    """Others' packets take the first path, and the lowest rank unless `third_party_by` says."""
    packet = RoutedPacket(datagram, client)
    if not opaque and (routing := rtp.routing(datagram)):
        packet.priority, packet.path, packet.frame = routing
    elif not opaque and messages.is_message(datagram):
        try:
            packet.message, packet.priority = messages.parse(datagram), PRIORITY_KEY
        except Malformed:
            return packet
    elif third_party_by == "dscp":
        packet.priority -= (dscp > _DSCP_CS1) + (dscp >= _DSCP_CS5)
    elif third_party_by == "nal" and (parsed := packet.parsed):
        packet.priority = _rank_of_h264(parsed)
    return packet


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
