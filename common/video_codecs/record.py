"""What the sender and the receiver need to know of a codec."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..wire.formats.base import Format, SentFormat

HELD_QP = 26  # mid-range, so that an offset reaches either end


class Structure(NamedTuple):
    """How an encoder uses its look-ahead, in frames."""

    held: int = 0  # pictures that go in after one, before anything of it comes out
    reorder: int = 0  # frames that are decoded after one, before it can be shown
    b_frames: int = 0  # the most in a row

    @property
    def lookahead(self) -> int:
        """All that it adds to the time from capture to display."""
        return self.held + self.reorder


class Setup(NamedTuple):
    """What an encoder is opened with."""

    preset: str  # x264's name for the effort
    structure: Structure
    references: int
    qp: float  # on H.264's scale. With look-ahead the encoder gives each frame its own around it
    slice_bytes: int | None = None  # the largest, where a loss is to cost only part of a frame
    bytes_per_s: float | None = None  # in place of `qp`, for an encoder that `keeps_a_rate`
    threads: int = 1  # at the most. They do not change how many frames it holds


@dataclass(frozen=True, kw_only=True)
class Codec:
    """A codec that the receiver can play."""

    title: str
    decoder: str  # FFmpeg's name
    payload: Format
    stock_conceals: bool = False  # that decoder hides what a frame lacks, and goes on
    closed_loop: bool = False  # our concealers can write into its references, without B-frames
    resizes_at_any_frame: bool = False


@dataclass(frozen=True, kw_only=True)
class SentCodec(Codec):
    """A codec that the sender can code, and pass through."""

    payload: SentFormat  # pyright: ignore[reportIncompatibleVariableOverride]
    summary: str
    encoder: str  # FFmpeg's name
    structure: Callable[[int], Structure]  # the best within a look-ahead of so many frames
    own_preset: Callable[[str, Structure], str]  # that takes about as long as x264's of this name
    options: Callable[[Setup], dict[str, str]]  # FFmpeg's
    takes_offsets: bool  # each frame can have its own quantiser; else only a new encoder can
    keeps_a_rate: bool = False  # without look-ahead, its own rate control is used
    is_padding: Callable[[bytes], bool] = lambda unit: False  # a unit that no decoder needs
    filler: bytes  # a unit that says nothing, for a frame's time in which a source has no frame
    end_of_stream: bytes | None = None  # a unit that lets go the pictures which wait for B-frames
    # Rewrites a key frame's units so that it may follow frames that it was not coded after.
    as_splice: Callable[[Sequence[bytes]], Sequence[bytes]] = lambda units: units
    least_side: int  # of a picture, in pixels
    # A first guess at a frame's bytes, as a multiple of what `ComplexityProbe` finds, and the power
    # of that which they follow. These were fitted on five clips at three quantisers.
    usual_cost: float
    key_cost: float
    cost_power: float

    def coded_size(self, width: int, height: int) -> tuple[int, int]:
        """Return the size to which a picture is padded. In 4:2:0 its sides are even."""
        return max(width + width % 2, self.least_side), max(height + height % 2, self.least_side)
