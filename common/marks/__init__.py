"""Private. Marks: a small copy of a frame, hidden in a frame."""

from typing import TYPE_CHECKING

from ..table import Table

if TYPE_CHECKING:
    from .base import Mark

MARKS: "Table[type[Mark]]" = Table(
    "mark.kind",
    __name__,
    {
        "ecdh": ("ecdh.mark:HalftoneMark", "A halftone, hidden by spread spectrum in the DCT"),
        "ecsi": ("ecdh.side:SideHalftone", "The same halftone, sent in packets of its own"),
        "qim": ("qim.mark:QimMark", "A half-size halftone, hidden by QIM in complex wavelets"),
        "digest": ("digest.mark:DigestMark", "A compressed copy, erasure-coded across blocks"),
    },
)
