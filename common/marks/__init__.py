"""The watermarks, by name. Each is a small copy of a frame, hidden in a frame."""

from typing import TYPE_CHECKING

from ..settings.scenario import Scenario, framing_of
from ..table import Table

if TYPE_CHECKING:
    from ..picture import VideoFormat
    from .base import Watermark

MARKS: "Table[type[Watermark]]" = Table(
    "mark.kind",
    __name__,
    {
        "ecdh": ("ecdh.mark:HalftoneMark", "A halftone, hidden by spread spectrum in the DCT"),
        "ecsi": ("ecdh.side_data:SideHalftone", "The same halftone, sent in packets of its own"),
        "qim": ("qim.mark:QimMark", "A half-size halftone, hidden by QIM in complex wavelets"),
        "digest": ("digest.mark:DigestMark", "A compressed copy, erasure-coded across blocks"),
    },
    pluggable=True,
)


def make_watermark(scenario: Scenario, video: "VideoFormat") -> "Watermark":
    kind = MARKS[scenario.mark.kind]
    return kind(getattr(scenario, kind.table), framing_of(scenario), video)
