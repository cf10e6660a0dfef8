"""Motion estimation, and the interpolation of a frame between two others."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

from ....common.table import Table

if TYPE_CHECKING:
    from ....common.picture import Floats, Mask, Picture


class Interpolated(NamedTuple):
    """The frame that an `Interpolator` made, and how far to trust each pixel of it."""

    picture: "Picture"
    # For each luma pixel, the squared difference of the two neighbours once they are aligned.
    disagreement: Callable[[], "Floats"]


class Interpolator(Protocol):
    """A function that makes the frame between two others. `Damage` calls it when asked."""

    def __call__(
        self, before: "Picture", after: "Picture", wanted: "Mask | None" = None
    ) -> Interpolated:
        """Interpolate the frame midway between two. `wanted` has an entry for each row of
        macroblocks. The other rows may be left unmade."""
        ...


INTERPOLATORS: Table[Interpolator] = Table(
    "receiver.interpolator",
    __name__,
    {
        "obmc": ("obmc:interpolate", "Two-sided block matching with overlapped windows: fast"),
        "flow": ("flow:interpolate", "Dense optical flow in both directions: slow"),
        "umcti": ("umcti:interpolate", "Block motion in one direction, as in Ma's paper"),
    },
    pluggable=True,
)
