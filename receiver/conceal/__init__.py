"""Private. Ways to fill what was lost, each found by name."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ...common.table import Table

if TYPE_CHECKING:
    from ...common.marks.ecdh import Reading
    from ...common.picture import Picture
    from .damage import Damage

# A concealer returns a whole picture, of which the lost blocks are kept.
CONCEALERS: "Table[Callable[[Damage], Picture]]" = Table(
    "receiver.conceal",
    __name__,
    {
        "ffmpeg": ("temporal:keep", "FFmpeg's own concealment; a lost frame repeats"),
        "copy": ("temporal:copy", "The same place in the previous frame"),
        "bilinear": ("bilinear:conceal", "From the nearest intact pixels in four directions"),
        "interpolate": ("temporal:interpolate", "Between the other description's two neighbours"),
    },
)

# A scaling mends the luma of a concealed picture in place, from a marker of the given level.
SCALINGS: "Table[Callable[[Damage, Reading, int], None]]" = Table(
    "receiver.scaling",
    __name__,
    {
        "global": ("marker:scale_globally", "The enlarged marker, with one gain for the frame"),
        "local": ("marker:scale_locally", "The enlarged marker, with a gain for each block"),
        "fused": ("fusion:fuse", "The concealed picture, corrected where the marker refutes it"),
    },
)
