"""What a receiver counts, whoever's stream it is."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from ...common.wire import rtp


class PacketForm(StrEnum):
    """How a media packet reached the receiver."""

    ORIGINAL = "original"
    RETRANSMISSION = "retransmission"
    FEC = "fec"  # rebuilt from FEC packets


# A driver's hook, called when a media packet first comes: its form, and whether it is late.
OnMedia = Callable[[rtp.Packet, PacketForm, bool], None]


@dataclass
class ReceiverCounts:
    """The totals that the transport half keeps. Drivers store them, and reports are built from
    them."""

    received: int = 0  # every datagram, of use or not
    duplicates: int = 0
    late: int = 0
    recovered: int = 0  # not received, but brought back by FEC
    stray: int = 0  # damaged, or no part of the session
    from_elsewhere: int = 0  # strays that did not even come from the sender's address
    wire_bytes: int = 0
    frames_skipped: int = 0  # by joining late
    frames_sent: int = 0  # as far as is known here
    packets_sent: int | None = None  # these two are told at the end of the stream
    wire_bytes_sent: int | None = None
    originals: int = 0  # media packets whose first copy to come was the original;
    by_fec: int = 0  # those repaired before their frame was shown;
    by_retransmission: int = 0
    repaired_late: int = 0  # and those repaired after
    restarts: int = 0  # of a third party's numbering
    rtcp_bytes_back: int = 0
    signalling_bytes_back: int = 0
