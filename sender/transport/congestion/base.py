"""What a congestion controller is told, and what it answers. Rates are in wire bytes a second, and
times in seconds from the stream's start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ....common.units import BYTES_PER_KBIT
from ....common.wire.rtp import PRIORITY_OTHER

# Less carries little but headers; more overruns a very slow link.
LEAST_RATE = 30.0 * BYTES_PER_KBIT
PACING_FACTOR = 2.5  # as in WebRTC: a frame leaves this much faster than it lasts


class Terms(NamedTuple):
    """What a controller is told before the stream starts."""

    ceiling: float  # the budget
    interval_s: float  # between frames
    delay_s: float  # of play-out, without the encoder's look-ahead
    seed: int = 0
    reaction_s: float = 0.0  # that the encoder takes to follow a change of rate


@dataclass(slots=True)
class Probe:
    """A burst at a rate to be tried. Copies of sent packets fill it where there is no video."""

    rate: float
    packets: int = 0  # sent so far
    size: int = 0  # their bytes


@dataclass(slots=True)
class Tracked:
    """A packet that was sent. `History` makes it, and fills in what the reports say."""

    index: int  # in the order sent on its link, not counting those that are empty
    sent_s: float
    size: int
    frame: int | None = None  # None for a retransmission
    priority: int = PRIORITY_OTHER  # a link may let it overtake packets with a higher number
    link: int = 0
    order: int = 0  # like `index`, but counting all
    is_empty: bool = False  # a link header alone, which no controller hears of
    probe: Probe | None = None
    arrived_s: float = math.inf  # by the receiver's clock, so only differences mean anything
    expected_s: float = math.inf  # its arrival, as the link's `Gauge` last predicted it
    misses: int = 0  # reports that lacked it


class Feedback(NamedTuple):
    """What one report added. Each packet is told of once at most."""

    now: float
    reported_s: float  # by the receiver's clock: nothing else had come by then
    arrived: Sequence[Tracked]  # in the order in which they did
    lost: Sequence[Tracked]
    round_trip_s: float


class Allowance(NamedTuple):
    """A controller's answer for one frame."""

    rate: float  # for all that is sent; 0 skips the frame
    pace: float = math.inf  # the rate at which packets may leave
    # With it, the most bytes for this one frame. The controller then allows for overspending
    # itself; without it, the encoder pays that back.
    room: float | None = None
    hold_s: float = 0.0  # before this frame leaves
    burst: float = math.inf  # bytes that the link takes at once with ease, for a finer frame


class Controller(Protocol):
    """A congestion controller, which sets each frame's rate from the reports. `Governor` calls it,
    and keeps its answers within the ceiling."""

    probe: Probe | None = None  # to be sent now; the controller takes it back when it is whole
    # It misjudges a link that carries only some packets of each frame, as one among several does.
    needs_whole_frames: bool = False

    def queues(self, now: float) -> bool:
        """Whether an overdue packet is more likely waiting than lost."""
        return True

    def on_sent(self, packet: Tracked) -> None:
        """Note that a packet has left."""

    def on_feedback(self, feedback: Feedback) -> None:
        """Learn from a report of arrivals and losses."""
        ...

    def allow(self, now: float, in_flight: Sequence[Tracked], waiting: float) -> Allowance:
        """Return the next frame's allowance. `waiting` bytes have yet to leave the sender."""
        ...
