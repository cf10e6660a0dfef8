"""Private. Estimating motion, and interpolating a frame between two others."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from ...common.table import Table

if TYPE_CHECKING:
    from ...common.picture import Floats, Picture


class Interpolated(NamedTuple):
    picture: "Picture"
    # For each luma pixel, the squared difference of the two neighbours once they are aligned.
    disagreement: Callable[[], "Floats"]


Interpolator = Callable[["Picture", "Picture"], Interpolated]

INTERPOLATORS: Table[Interpolator] = Table(
    "receiver.interpolator",
    __name__,
    {
        "obmc": ("obmc:interpolate", "Two-sided block matching with overlapped windows: fast"),
        "flow": ("flow:interpolate", "Dense optical flow in both directions: slow"),
        "umcti": ("umcti:interpolate", "Block motion in one direction, as in Ma's paper"),
    },
)
