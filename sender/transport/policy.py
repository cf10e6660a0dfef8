"""What a scheme decides when it listens: how to protect the next frame, and what to send again.

`Policy` itself answers NACKs as libwebrtc does. `auto/listener.py` and `backoff.py` refine it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...common.wire import rtcp
from .links.bond import Bond
from .reports import RoundTrip
from .retransmit import Sent


class Fec(NamedTuple):
    """The amount of FEC and the packet size that a `Steering` asks for."""

    share: float  # of the wire bytes
    packet_bytes: int


class Steering(NamedTuple):
    """How the next frame is to be coded and protected."""

    key: bool = False
    copies: int = 1  # of each payload of a block codec; 0 leaves the frame out
    gop: int | None = None  # a key-frame interval, in place of the scenario's
    fec: Fec | None = None  # None leaves it as it is
    unheard: bool = False  # this was chosen without feedback, since none came


class Report(NamedTuple):
    """What an RTCP datagram from the receiver tells of the packets that were sent."""

    now: float
    round_trip: RoundTrip
    nacked: Sequence[Sent] = ()
    block: rtcp.Reception | None = None  # has the highest sequence number that arrived
    # When the newest packet that is known to have arrived was sent. It is None unless the link
    # queues or has stopped.
    delivered_until: float | None = None
    bond: Bond | None = None  # the links, if there are several


class Response(NamedTuple):
    """What to do about a `Report`."""

    resend: Sequence[Sent] = ()  # a packet that is listed twice goes twice
    probe: bool = False  # send a small datagram, which the receiver answers at once
    hold_until: float = -math.inf  # no new packet leaves before this, or the next response
    key: bool = False  # give up all that was sent, and send a key frame


class Policy:
    """A scheme's decisions on what it hears. The back channel calls it. Times are in seconds from
    the stream's start."""

    def steer(self, frame: int) -> Steering:
        """Decide how this frame is coded and protected. It is called before each frame."""
        return Steering()

    def on_sent(self, sent: Sent) -> None:
        """Note that a packet has left for the first time."""

    def on_key_request(self) -> None:
        """Note that a key frame was granted, so all that was sent before it is given up."""

    def on_watermark_report(self, frame: int, errors: float) -> None:
        """Note the share of a frame's watermark bits that the receiver found wrong."""

    def respond(self, report: Report) -> Response:
        """Resend what was NACKed, but no packet within a round trip of its last copy."""
        trip_s = report.round_trip.seconds
        return Response(
            [
                sent
                for sent in report.nacked
                if not sent.copies or report.now - sent.last_at >= trip_s
            ]
        )
