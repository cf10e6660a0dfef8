"""Retransmissions (RFC 4588): a packet again, behind its old sequence number, in its own SSRC.

The copy keeps our header extension, with a higher priority. The
original can be told from it bit for bit, as the FEC decoder needs.
"""

from ..errors import Malformed
from . import rtp

PAYLOAD_TYPE = 97
_SSRC_BIT = 8  # above the kinds of packet
_KIND_TYPES = 4  # added to the payload type of a packet that is not media
_OTHER_PATH = 2  # in captures up to format 4, added to the flipped path of a copy
_ORIGINAL_TYPES = {
    PAYLOAD_TYPE: rtp.PAYLOAD_TYPE,
    **{rtp.BLOCKS_PAYLOAD_TYPE + k + _KIND_TYPES: rtp.BLOCKS_PAYLOAD_TYPE + k for k in (1, 3)},
}
_TYPES = {original: own for own, original in _ORIGINAL_TYPES.items()}


def ssrc_for(ssrc: int) -> int:
    return ssrc ^ _SSRC_BIT


def is_ours(packet: rtp.Packet) -> bool:
    return packet.extension is not None and packet.payload_type in _ORIGINAL_TYPES


def wrap(packet: rtp.Packet, sequence: int) -> rtp.Packet:
    extension = packet.extension
    assert extension
    extension = extension._replace(priority_byte=min(extension.priority_byte, rtp.PRIORITY_MARKED))
    payload = (packet.sequence % rtp.SEQUENCE_SPAN).to_bytes(rtp.RTX_BYTES) + packet.payload
    head = ssrc_for(packet.ssrc), sequence, packet.timestamp, packet.last_of_frame
    return rtp.Packet(*head, extension, payload, _TYPES[packet.payload_type])


def unwrap(packet: rtp.Packet, source: tuple[int, int] | None = None) -> rtp.Packet:
    """Return the packet that this repeats. `source` is its SSRC and payload type, unless ours."""
    if len(packet.payload) <= rtp.RTX_BYTES:
        raise Malformed("a retransmission of nothing")
    ssrc, payload_type = source or (ssrc_for(packet.ssrc), _ORIGINAL_TYPES[packet.payload_type])
    if extension := packet.extension:
        has_own_rank = extension.marked or extension.referenced
        raised = extension.priority_byte == rtp.PRIORITY_MARKED and not has_own_rank
        path = extension.path % 2
        extension = extension._replace(
            priority_byte=rtp.PRIORITY_OTHER if raised else extension.priority_byte,
            path=1 - path if extension.path >= _OTHER_PATH else path,
        )
    sequence, payload = int.from_bytes(packet.payload[:2]), packet.payload[rtp.RTX_BYTES :]
    head = ssrc, sequence, packet.timestamp, packet.last_of_frame
    return rtp.Packet(*head, extension, payload, payload_type, packet.one_byte_elements)
