"""What turns the slices that came into the pictures that are shown."""

from typing import NamedTuple, Protocol

from ...common.marks.base import Reading
from ...common.picture import Mask, Picture


class Shown(NamedTuple):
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
    """Reads a `FrameStore`. `Playback` calls it."""

    def accepts(self, frame: int, next_shown: int) -> bool:
        """A slice of this frame has come. False if the frame is decoded for good."""
        ...

    def is_final(self, frame: int) -> bool:
        """No packet that could still come would change this frame's picture."""
        ...

    def work_ahead(self, next_shown: int) -> bool:
        """For spare time: one short step towards frames not yet due. False if there is none."""
        ...

    def show(self, frame: int) -> Shown:
        """Called for each frame in turn."""
        ...
