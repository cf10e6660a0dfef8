"""The ways to fill what was lost, each found by name."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from ...common.table import Table

if TYPE_CHECKING:
    from ...common.picture import Mask, Picture
    from .damage import Damage


class Concealer(NamedTuple):
    """A way to conceal, and what it needs. Each concealer's file defines one."""

    conceal: "Callable[[Damage], Picture]"  # a whole picture, of which the lost blocks are kept
    needs_motion: bool = False  # `Damage.motion`: vectors of this, earlier and later frames
    warm_up: Callable[[], None] = lambda: None  # compiles what a made-up picture does not reach
    asks: frozenset[str] = frozenset()  # of a user's own: its names from `offers.OFFERS`


CONCEALERS: Table[Concealer] = Table(
    "receiver.conceal",
    __name__,
    {
        "ffmpeg": ("temporal:KEEP", "FFmpeg's own concealment; a lost frame repeats"),
        "copy": ("temporal:COPY", "The same place in the previous frame"),
        "bilinear": ("bilinear:CONCEALER", "From the nearest intact pixels in four directions"),
        "motion": (
            "recovered_motion:CONCEALER",
            "Estimates the motion from nearby blocks and frames",
        ),
        "restore": (
            "impulse:CONCEALER",
            "As bilinear, and also restores pixels that have bit errors",
        ),
        "edge": ("edge:CONCEALER", "Interpolates along the block's hidden edge direction (Reddy)"),
        "interpolate": ("temporal:INTERPOLATE", "Interpolates the other description's two frames"),
    },
    pluggable=True,
)

# A detector finds the pixels that bit errors have damaged. Only those in corrupt blocks count.
DETECTORS: "Table[Callable[[Picture], Mask]]" = Table(
    "receiver.detect",
    __name__,
    {"impulse": ("impulse:detect", "Pixels that stand out from their neighbours")},
)
