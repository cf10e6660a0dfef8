"""Private. Estimating motion, and interpolating a frame between two others."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ...common.table import Table

if TYPE_CHECKING:
    from ...common.picture import Picture

Interpolator = Callable[["Picture", "Picture"], "Picture"]

INTERPOLATORS: Table[Interpolator] = Table(
    "receiver.interpolator",
    __name__,
    {
        "obmc": ("obmc:interpolate", "Two-sided block matching with overlapped windows: fast"),
        "flow": ("flow:interpolate", "Dense optical flow in both directions: slow"),
        "umcti": ("umcti:interpolate", "Block motion in one direction, as in Ma's paper"),
    },
)
