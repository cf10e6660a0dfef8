"""What the router needs to know about a datagram, ours or not."""

from ..common.errors import Malformed
from ..common.udp import Address
from ..common.wire import bonding, h264, messages, payload, rtp
from ..common.wire.rtp import PRIORITY_KEY, PRIORITY_MARKED, PRIORITY_OTHER, Packet
from .packet import RoutedPacket

_ECN_BITS = 2  # below the code point, in the IP header's traffic class (RFC 3168, section 5)
# Class selectors among the differentiated services code points (RFC 2474, section 4.2.2).
_DSCP_CS1 = 8  # up to here: best effort, and below it
_DSCP_CS5 = 40  # from here: expedited forwarding and network control
_FIRST_DYNAMIC_TYPE = 96  # of RTP payload (RFC 3551, section 3); H.264 has no static one
# In the header of a network abstraction layer (NAL) unit (RFC 6184, section 1.3).
_NAL_TYPE_BITS = 0x1F
_NAL_REFERENCE_BITS = 0x60
_KEY_NAL_TYPES = (h264.IDR_SLICE, h264.SPS, h264.PPS)


def classify(
    datagram: bytes,
    client: Address | None,
    third_party_by: str,
    traffic_class: int,
    opaque: bool = False,
) -> RoutedPacket:
    """Return the datagram as a packet with its priority. Other programs' packets have the
    lowest, unless `third_party_by` says otherwise."""
    packet = RoutedPacket(datagram, client, traffic_class)
    content = b"" if opaque else bonding.content_of(datagram)
    if routing := rtp.routing(content):
        packet.priority, packet.frame = routing
    elif messages.is_message(content):
        try:
            packet.message = messages.parse(content)
        except Malformed:
            return packet
        packet.priority = PRIORITY_KEY
    elif third_party_by == "dscp":
        packet.priority = _priority_of_dscp(traffic_class >> _ECN_BITS)
    elif third_party_by == "nal" and (parsed := packet.parsed):
        packet.priority = _priority_of_h264(parsed)
    return packet


def _priority_of_dscp(dscp: int) -> int:
    if dscp >= _DSCP_CS5:
        return PRIORITY_KEY
    if dscp > _DSCP_CS1:
        return PRIORITY_MARKED
    return PRIORITY_OTHER


def _priority_of_h264(packet: Packet) -> int:
    """Rank key frames and parameter sets first, then frames that others are predicted from."""
    if packet.payload_type < _FIRST_DYNAMIC_TYPE:
        return PRIORITY_OTHER
    try:
        headers = payload.headers(packet.payload)
    except Malformed:
        return PRIORITY_OTHER
    if any(header & _NAL_TYPE_BITS in _KEY_NAL_TYPES for header in headers):
        return PRIORITY_KEY
    if any(header & _NAL_REFERENCE_BITS for header in headers):
        return PRIORITY_MARKED
    return PRIORITY_OTHER
