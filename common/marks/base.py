"""What every mark offers to the sender, the receiver and the scorer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..picture import Mask, Picture, VideoFormat
from ..settings.scenario import Framing


class Marked(NamedTuple):
    """The picture that `Watermark.embed` made, for the sender to code."""

    picture: Picture
    side_data: Sequence[bytes] = ()  # payloads that travel as packets of their own


@dataclass(frozen=True)
class Reading:
    """What `Watermark.read` found in a picture, for the fills and the scorer."""

    bits: Mask  # to be compared with `Watermark.payload`
    error_rate: float  # the receiver's own estimate; 0.5 means that there is no mark
    detail: Any = None  # whatever else the mark's fills need
    is_estimated: bool = True  # a user's watermark may give no `error_rate`, which is then 0


class Watermark(ABC):
    """Hides a picture in another, and reads it back. The sender, the receiver and the scorer each
    make one. It works on pictures of the source's own size, without the codec's padding.

    Raises BadSetting for a picture or a setting that it cannot use.
    """

    table: str  # of the scenario, which it is handed as `settings`
    fills: tuple[str, ...]  # the values of receiver.fill that it works with, the best first
    fragile = False  # one wrong bit spoils a block for it, so corrupt blocks count as holes

    def __init__(self, settings: Any, framing: Framing, video: VideoFormat) -> None:
        self.key = framing.key
        self.video = video

    @abstractmethod
    def payload(self, subject: Picture) -> Mask:
        """Return the bits that stand for this picture."""

    @abstractmethod
    def embed(self, host: Picture, subject: Picture, frame: int, qp: int | None) -> Marked:
        """Hide `subject` in a copy of `host`. `qp` is H.264's, or None for another codec."""

    @abstractmethod
    def read(
        self, picture: Picture, holes: Mask, frame: int, side_data: Mapping[int, bytes]
    ) -> Reading:
        """Read the watermark from a picture. `holes` has an entry a pixel. `side_data` holds the
        payloads that came, by index."""

    @abstractmethod
    def render(self, reading: Reading) -> Picture:
        """Draw what was read, for people to look at: in any size, grey or in the source's
        layout."""
