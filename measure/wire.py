"""The datagrams of a measurement: a prefix byte, a kind byte, then fields in network order.

near end                          far end
Hello          ------------>
               <------------      Challenge: a cookie, made from the near end's address
Start, with it ------------>
               <------------      Accept: a token, which all that follows carries
Probe, Order   <----------->      Probe, Order
Fetch          ------------>
               <------------      Piece, of its log
Bye            <----------->      Bye
"""

import struct
from typing import NamedTuple

from ..common.errors import Malformed

VERSION = 2
TICKS_PER_S = 100_000  # of a probe's time, whose field then lasts for eleven hours
_PREFIX = 0xFB  # outside 128-191, so RTP tools pass over these datagrams
_MOST_BYTES = 1400


class Hello(NamedTuple):
    """The near end's first message, which asks for a `Challenge`."""

    version: int = VERSION
    padding: bytes = b""  # so that no answer is larger


class Challenge(NamedTuple):
    """The far end's cookie, by which the near end can prove its address."""

    version: int
    cookie: bytes


class Start(NamedTuple):
    """The near end's request to measure, with the cookie and the terms that it asks for."""

    cookie: bytes
    kbps: int
    duration_ms: int
    padding: bytes = b""


class Accept(NamedTuple):
    """The far end's answer to `Start`, with the terms that it grants."""

    token: int
    kbps: int
    duration_ms: int


class Busy(NamedTuple):
    """The far end's refusal while another measurement is under way."""


class Probe(NamedTuple):
    """A numbered and timed packet from either end, alone or in a train."""

    token: int
    number: int
    sent_ticks: int
    train: int  # counts from 1; 0 outside a train
    filler: bytes = b""  # in the far end's trains it starts with a `Piece`


class Order(NamedTuple):
    """How the other end is to probe. It is repeated, and each train is sent once."""

    token: int
    probe_gap_us: int
    train: int
    kbps: int
    duration_ms: int
    packet_bytes: int  # on the wire
    # From the near end: the bytes of the log that it has, with no gap. From the far end: how many
    # probes had been sent up to the latest that it has heard.
    progress: int


class Fetch(NamedTuple):
    """The near end's request for a piece of the log of arrivals. It ends the probing too."""

    token: int
    offset: int


class Piece(NamedTuple):
    """A part of the far end's log of arrivals."""

    token: int
    offset: int
    total: int  # the log's bytes so far
    size: int
    data: bytes = b""  # the first `size` of these count


class Bye(NamedTuple):
    """Either end's notice that the measurement is over."""

    token: int


Message = Hello | Challenge | Start | Accept | Busy | Probe | Order | Fetch | Piece | Bye

# By kind. A field beyond the layout takes the rest of the datagram.
_LAYOUTS: dict[type[Message], struct.Struct] = {
    kind: struct.Struct("!" + layout)
    for kind, layout in {
        Hello: "B15s",
        Challenge: "B8s",
        Start: "8sII8s",
        Accept: "III",
        Busy: "",
        Probe: "IIIH",
        Order: "IHHIHHI",
        Fetch: "II",
        Piece: "IIIH",
        Bye: "I",
    }.items()
}
_KINDS = [*_LAYOUTS]
_WITH_REST = (Probe, Piece)


def pack(message: Message) -> bytes:
    head, layout = bytes([_PREFIX, _KINDS.index(type(message))]), _LAYOUTS[type(message)]
    if isinstance(message, _WITH_REST):
        return head + layout.pack(*message[:-1]) + message[-1]
    return head + layout.pack(*message)


def parse(datagram: bytes) -> Message:
    if not 2 <= len(datagram) <= _MOST_BYTES or datagram[0] != _PREFIX:
        raise Malformed("it is not of a measurement")
    if datagram[1] >= len(_KINDS):
        raise Malformed("its kind is unknown")
    kind = _KINDS[datagram[1]]
    layout = _LAYOUTS[kind]
    if len(datagram) < 2 + layout.size:
        raise Malformed("it is cut short")
    fields = layout.unpack_from(datagram, 2)
    if kind in _WITH_REST:
        fields = (*fields, datagram[2 + layout.size :])
    return kind._make(fields)
