"""Redundancy packets (RED, RFC 2198): one payload that holds several, each with its own type.

Browsers wrap their video and its ULPFEC in them, so that the two share one payload type.
"""

from typing import NamedTuple

from ..errors import Malformed

# A block's header (RFC 2198, section 3). The last block's is one byte, without these.
_MORE_BLOCKS = 0x80
_HEADER_BYTES = 4
_LENGTH = 0x3FF


class Block(NamedTuple):
    """One of the payloads in a redundancy packet."""

    payload_type: int
    data: bytes


def blocks(payload: bytes) -> list[Block]:
    """Return the redundant blocks, and last the primary one."""
    headers: list[tuple[int, int]] = []
    at = 0
    while at < len(payload) and payload[at] & _MORE_BLOCKS:
        length = int.from_bytes(payload[at + 2 : at + _HEADER_BYTES]) & _LENGTH
        headers.append((payload[at] & ~_MORE_BLOCKS, length))
        at += _HEADER_BYTES
    if at + sum(length for _, length in headers) >= len(payload):
        raise Malformed("a redundancy packet is shorter than its headers say")
    primary_type = payload[at]
    at += 1
    found = []
    for payload_type, length in headers:
        found.append(Block(payload_type, payload[at : at + length]))
        at += length
    return [*found, Block(primary_type, payload[at:])]


def alone(block: Block) -> bytes:
    """Return the payload of a redundancy packet that has only this primary block."""
    return bytes([block.payload_type]) + block.data
