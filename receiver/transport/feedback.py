"""What the receiver tells the sender while a stream runs.

Each stream has one `FeedbackSender`, chosen when the stream is made. A packet's `frame` is
infinite where the packet does not tell it, as a third party's does not.
"""

import math
from collections.abc import Iterable
from typing import Protocol

from ...common.wire import rtcp, rtp
from ..interface import Progress
from .counts import PacketForm


class FeedbackSender(Protocol):
    """Hears what happens to a stream, and answers the sender through the `Peer`. A class that
    inherits from it ignores whatever it does not override."""

    is_prompt: bool = False  # whether to `poll` it after every datagram

    @property
    def deadline(self) -> float:
        """The time at which `poll` is next to be called."""
        return math.inf

    def poll(self, now: float, *, stream_done: bool) -> None:
        """Send what is due."""

    def on_start(self, now: float, frame: int) -> None:
        """Note that our stream was joined at this frame."""

    def on_arrival(self, now: float, packet: rtp.Packet) -> None:
        """Note that a packet of our stream has come. A retransmission is still in its own SSRC."""

    def on_link_arrival(self, now: float, link: int, number: int) -> None:
        """Note that a datagram of any kind has come on one of several links."""

    def on_first_original(self, now: float, frame: float) -> None:
        """Note that an original of this frame has come, and no copy of it had."""

    def on_media(self, now: float, packet: rtp.Packet, frame: float, form: PacketForm) -> None:
        """Note that a packet other than FEC is here for the first time, or its original is."""

    def on_rtcp(self, now: float, parts: Iterable[rtcp.Part]) -> None:
        """Take the sender's RTCP."""

    def on_shown(self, now: float, shown: Progress) -> None:
        """Note that the picture half has shown a frame."""

    def on_end(self, frames: int) -> None:
        """Note how many frames the sender says there were."""


class NoFeedback(FeedbackSender):
    """The feedback to a sender that does not listen: nothing is sent."""
