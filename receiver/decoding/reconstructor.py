"""What turns the slices that came into the pictures that are shown."""

from typing import NamedTuple, Protocol

from ...common.marks.base import Reading
from ...common.picture import Mask, Picture


class Shown(NamedTuple):
    """One frame's final picture and what it lacked, as `Playback` hands it to a driver."""

    frame: int
    picture: Picture
    lost_share: float
    intact: bool  # decoded as the sender coded it: nothing lost since a whole key frame
    lost: Mask  # an entry a block, or a pixel
    reading: Reading | None = None  # the watermark that this frame carried
    mark_used: bool = False  # a watermark changed this picture
    damaged: Picture | None = None  # a still as it was before any concealment
    skipped: bool = False  # the sender left it out, so the picture before it stays
    stale: bool = False  # nothing has come of it, or of an earlier frame since the last was shown


class Reconstructor(Protocol):
    """Makes pictures from the slices in a `FrameStore`. `Playback` calls it."""

    def accepts(self, frame: int, next_shown: int) -> bool:
        """Note that a slice of this frame has come. Return False if it is decoded for good."""
        ...

    def is_final(self, frame: int) -> bool:
        """Whether this frame's picture is settled, whatever packets may still come."""
        ...

    def work_ahead(self, next_shown: int) -> bool:
        """Take one short step towards frames not yet due. Return False if there is none."""
        ...

    def show(self, frame: int) -> Shown:
        """Make a frame's picture. It is called for each frame in turn."""
        ...
