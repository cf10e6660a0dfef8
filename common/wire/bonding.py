"""The link header, which goes in front of every datagram of a stream that has several links.

It names the link, numbers the datagrams on it, and proves that they belong to the session. The
proof is a hash of the rest of the header, keyed with the session's nonce. So a receiver can take
a link from any address at any time, and a host that cannot see the stream cannot add one. The
header lies outside all that FEC covers. A stream with one link has none, and stays plain RTP.
"""

import hmac
from hashlib import blake2s
from typing import NamedTuple

from ..errors import Malformed

MAX_LINKS = 8
HEADER_BYTES = 8
KEY_BYTES = 16
NUMBER_SPAN = 1 << 21

_FIRST_BYTE = 0xFB  # outside RTP's 128 to 191, and not that of our messages
_PROOF_AT = 4
_LINK_SHIFT = 21


class Sealed(NamedTuple):
    """A datagram with a link header, as `parse` reads it."""

    link: int
    number: int
    header: bytes
    content: bytes  # RTP, RTCP or a message; empty in a probe


class Seal:
    """Holds a session's key, and makes and checks the headers of one direction."""

    def __init__(self, key: bytes, *, back: bool) -> None:
        """The way `back` has proofs of its own, so that no datagram can be reflected."""
        person = b"back" if back else b"there"
        self._keyed = blake2s(key=key, digest_size=HEADER_BYTES - _PROOF_AT, person=person)

    def header(self, link: int, number: int) -> bytes:
        start = bytes([_FIRST_BYTE]) + (link << _LINK_SHIFT | number % NUMBER_SPAN).to_bytes(3)
        proof = self._keyed.copy()
        proof.update(start)
        return start + proof.digest()

    def check(self, sealed: Sealed) -> None:
        if not hmac.compare_digest(sealed.header, self.header(sealed.link, sealed.number)):
            raise Malformed("a link with no proof that it belongs to the session")


def is_sealed(datagram: bytes) -> bool:
    return len(datagram) >= HEADER_BYTES and datagram[0] == _FIRST_BYTE


def link_of(datagram: bytes) -> int:
    """Return the number of a datagram's link. One without a link header takes the first."""
    return datagram[1] >> _LINK_SHIFT - 16 if is_sealed(datagram) else 0


def content_of(datagram: bytes) -> bytes:
    """Return a datagram without its link header, if it has one."""
    return datagram[HEADER_BYTES:] if is_sealed(datagram) else datagram


def parse(datagram: bytes) -> Sealed:
    if not is_sealed(datagram):
        raise Malformed("no link header")
    link, number = divmod(int.from_bytes(datagram[1:_PROOF_AT]), NUMBER_SPAN)
    return Sealed(link, number, datagram[:HEADER_BYTES], datagram[HEADER_BYTES:])
