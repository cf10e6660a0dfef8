"""Private. Ways to fill what was lost, each found by name."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ...common.table import Table

if TYPE_CHECKING:
    from ...common.picture import Mask, Picture
    from .damage import Damage

# A concealer returns a whole picture, of which the lost blocks are kept.
CONCEALERS: "Table[Callable[[Damage], Picture]]" = Table(
    "receiver.conceal",
    __name__,
    {
        "ffmpeg": ("temporal:keep", "FFmpeg's own concealment; a lost frame repeats"),
        "copy": ("temporal:copy", "The same place in the previous frame"),
        "bilinear": ("bilinear:conceal", "From the nearest intact pixels in four directions"),
        "motion": ("recovered_motion:conceal", "Motion from neighbours in space, past and future"),
        "restore": ("impulse:conceal", "Bilinear, and pixels with wrong bits are mended from them"),
        "edge": ("edge:conceal", "Along the edge whose class the codec recovered (Reddy)"),
        "interpolate": ("temporal:interpolate", "Between the other description's two neighbours"),
    },
    pluggable=True,
)

# A detector finds the pixels that bit errors have spoilt. Only those in corrupt blocks count.
DETECTORS: "Table[Callable[[Picture], Mask]]" = Table(
    "receiver.detect",
    __name__,
    {"impulse": ("impulse:detect", "Pixels that stand out from their neighbours")},
)
