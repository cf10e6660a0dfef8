"""What a scheduler is told, and what it answers. Times are in seconds from the stream's start."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .....common.wire import rtp
from ...congestion.base import Feedback, Tracked
from ..health import Health
from ..link import Link


class Leaving(NamedTuple):
    """A packet that is about to leave."""

    packet: rtp.Packet
    size: int  # on the wire
    is_first: bool = True  # and not a retransmission or padding
    flights: list[Tracked] | None = None  # its sendings so far; None if no report will tell of them


class Scheduler:
    """Picks each packet's links. `Bond` calls it. A subclass must say how in `pick`."""

    # Whether `auto` moves a packet to another link when its own is late. If not, the packet goes
    # again only when the receiver asks for it.
    moves_late_packets = False

    def __init__(self, links: Sequence[Link], health: Health) -> None:
        self._links = links
        self._health = health

    def pick(self, now: float, leaving: Leaving) -> Sequence[Link]:
        """Return at least one link."""
        raise NotImplementedError

    def combine(self, amounts: Sequence[float]) -> float:
        """Return the rate or the bytes that the usable links take together, given each one's."""
        return sum(amounts)

    def on_feedback(self, link: Link, feedback: Feedback) -> None:
        """Learn from what a report says of a link."""


MakeScheduler = Callable[[Sequence[Link], Health], Scheduler]
