"""Private. Marks: a small copy of a frame, hidden in a frame."""

from typing import TYPE_CHECKING

from ..table import Table

if TYPE_CHECKING:
    from .ecdh import HalftoneMark

MARKS: "Table[type[HalftoneMark]]" = Table(
    "mark.kind",
    __name__,
    {"ecdh": ("ecdh:HalftoneMark", "A halftone, hidden by spread spectrum in the frame's DCT")},
)
