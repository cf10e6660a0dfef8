"""Where the sender's halves meet: a `Request` goes up for each frame, a `CodedFrame` comes down.

Both are plain values, so a driver may run the two halves on different threads.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from ..common.codecs.base import Slice
from ..common.wire.rtp import PRIORITY_KEY, PRIORITY_MARKED, PRIORITY_OTHER


class Role(NamedTuple):
    """What sets a frame apart in cost and priority. `Schedule` gives each frame one."""

    key: bool = False
    marked: bool = False
    after_mark: bool = False  # predicted from a marked frame, whose watermark costs bytes to undo

    @property
    def priority_byte(self) -> int:
        if self.key:
            return PRIORITY_KEY
        return PRIORITY_MARKED if self.marked else PRIORITY_OTHER


class Cost(NamedTuple):
    """What a frame took, in wire bytes."""

    media: int
    charged: float  # against the target: with the FEC that it earned, and retransmissions since
    sent: int
    side_stream: int = 0  # the side stream's bytes, without what FEC adds to their headers
    with_side_stream: int = 0  # both streams' bytes, counted likewise; 0 without a side stream


class RateLimit(NamedTuple):
    """What a congestion controller allows, where that is less than the budget."""

    frame_bytes: float = math.inf  # for each frame from now on
    # The most for this one. With it, the controller allows for what was overspent.
    room_bytes: float | None = None
    burst_bytes: float = math.inf  # the most that a frame is to be given on purpose


class Request(NamedTuple):
    """What the transport half asks of the picture half for the next frame."""

    target_bytes: float  # on the wire, for each frame
    overhead: Mapping[int, float]  # repair bytes expected for each byte of a frame, by its priority
    last: Cost | None  # of the frame before
    key: bool = False
    copies: int = 1  # of each payload of a block codec; 0 leaves the frame out
    gop: int | None = None  # the key-frame interval from now on, in place of the scenario's
    backlog_bytes: int | None = None  # that wait for the peak rate, where the frame is to leave now
    limit: RateLimit | None = None  # under congestion control
    behind: bool = False  # `copies` is 0 since coding has fallen behind, and not for the link


class CodedFrame(NamedTuple):
    """The picture half's answer to a `Request`, which the transport half packetizes."""

    number: int  # in the order of sending and decoding
    role: Role
    qp: int | None
    slices: Sequence[Slice] = ()  # none if the frame is left out. A whole frame's name no blocks
    watermark: Sequence[bytes] = ()  # payloads that travel beside the picture
    side_stream: Sequence[Slice] = ()
    side_stream_key: bool = False
    last: bool = False
    # These three are for a stream of whole frames.
    shown_after: int = 0  # frames: its picture's number less its own. B-frames have less than 0
    referenced: bool = False  # later frames may depend on it
    repeats: bool = False  # it was coded from the picture before it again
    haste_s: float = 0.0  # by which the next frame's time comes early, to follow a live source

    @property
    def picture(self) -> int:
        """Its number in the order of capture and display."""
        return self.number + self.shown_after

    @property
    def priority_byte(self) -> int:
        """Its rank, by what depends on it. A stream in slices has no `referenced` frames, so that
        the middle rank is left to its watermarks."""
        return min(self.role.priority_byte, PRIORITY_MARKED if self.referenced else PRIORITY_OTHER)


def as_slices(units: Iterable[bytes]) -> list[Slice]:
    """Wrap the units of a whole frame for `CodedFrame`."""
    return [Slice(0, 0, unit) for unit in units]


Code = Callable[[Request], CodedFrame | None]  # the picture half; None ends the stream


def replaying(frames: Iterable[CodedFrame]) -> Code:
    """Return a picture half that hands out frames which were coded before."""
    remaining = iter(frames)
    return lambda _request: next(remaining, None)
