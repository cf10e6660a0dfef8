"""The ways to conceal losses from a watermark that was read, each found by name."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ....common.table import Table

if TYPE_CHECKING:
    from ....common.marks.base import Reading
    from ..damage import Damage

# A fill is handed the concealed picture, the reading and the mark that made it, and works in place.
FILLS: "Table[Callable[[Damage, Reading, Any], None]]" = Table(
    "receiver.fill",
    __name__,
    {
        "global": ("scaling:scale_globally", "The hidden picture, with one gain for the frame"),
        "local": ("scaling:scale_locally", "The hidden picture, with a gain for each block"),
        "poisson": ("scaling:blend_in", "The hidden picture, matched to the hole's border"),
        "fused": ("fusion:fuse", "The concealed picture, corrected by the hidden one"),
        "subband": ("subband:recover", "Phadikar's recovery, band by band"),
        "smooth": ("halftone:fuse", "A smooth fill that agrees with Phadikar's halftone"),
        "digest": ("digest:restore", "The decoded digest itself"),
    },
)
