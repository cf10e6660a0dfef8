"""What a concealer is given."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ...common.picture import Mask, Picture
from .motion import Interpolated, Interpolator
from .spread import Ages, Blocks


class Neighbour(NamedTuple):
    """The motion vectors and losses of an earlier or later frame, as `Motion` gives them."""

    frames_apart: int
    blocks: Callable[[], Blocks]  # read when first asked for
    lost: Mask


class Motion(NamedTuple):
    """What H.264's vectors tell, read when asked for. Neighbours come nearest first."""

    reference: Picture  # that the damaged frame was predicted from
    key: bool
    own: Callable[[], Blocks]
    earlier: Callable[[], Iterable[Neighbour]]
    later: Callable[[], Iterable[Neighbour]]


class NextFrame(NamedTuple):
    """The frame after a damaged one, as decoded from what has come of it so far."""

    picture: Picture
    lost: Mask


@dataclass
class Damage:
    """One damaged frame and its neighbours, as `ClosedLoop` hands them to a concealer. All pictures
    are a whole number of blocks in size."""

    picture: Picture  # as decoded, with FFmpeg's guesses in the lost blocks
    lost: Mask  # an entry a block, or a pixel where single ones were found corrupt
    suspect: Mask  # an entry a smaller cell: lost, or predicted from something that was
    previous: Picture | None  # as it was shown
    following: Picture | None  # only with two descriptions, and only if it came in time
    interpolator: Interpolator
    corrupt: Mask | None = None  # from a block codec: blocks that came with wrong bits somewhere
    hints: Any = None  # from a block codec, for a concealer that knows it
    motion: Motion | None = None  # for a concealer that `needs_motion`, once there is any
    wanted_rows: Mask | None = None  # of macroblocks: where an interpolation will be used
    # Only a user's own parts ask for the rest.
    number: int = 0
    key: bool = False
    ages: Ages | None = None
    reference: Picture | None = None  # the last frame of its own description
    earlier: tuple[Picture, ...] = ()  # as shown, newest first
    next_frame: Callable[[], NextFrame | None] = lambda: None  # on one description too

    @cached_property
    def interpolated(self) -> Interpolated | None:
        if self.previous is None or self.following is None:
            return None
        return self.interpolator(self.previous, self.following, self.wanted_rows)

    @property
    def between(self) -> Picture | None:
        """The frame as interpolated from its two neighbours."""
        return self.interpolated and self.interpolated.picture
