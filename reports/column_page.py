"""The page of a figure that is one column wide, and the axes on it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from . import lettering
from .key_words import as_text

WIDTH = 3.4  # inches; a column in a paper of two has 3.25 to 3.5
EDGE, RIGHT = 0.04, 0.16  # margins in inches; the right one holds half of a tick's label
LABEL_PT, SMALL_PT = 8, 7
_LOG_SPAN = 50  # an axis is logarithmic if its last value is this many times its first


class Box(NamedTuple):
    """Where a pair of axes lies on a `Page`."""

    left: float
    top: float
    width: float
    height: float


class Page:
    """Holds a figure whose length is not yet known. Places are inches from its top left corner."""

    def __init__(self, figure: Any) -> None:
        self.figure, self.top = figure, EDGE
        self._boxes: list[tuple[Any, Box]] = []

    def axes(self, box: Box) -> Any:
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.grid(color="0.9", lw=0.4)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_linewidth(0.6)
        axes.tick_params(which="both", labelsize=SMALL_PT, length=2.5, width=0.6, pad=2)
        self._boxes.append((axes, box))
        return axes

    @property
    def inches(self) -> Any:
        """The transform from places on the page."""
        from matplotlib.transforms import Affine2D, ScaledTranslation

        corner = ScaledTranslation(0, 1, self.figure.transFigure)
        return Affine2D().scale(1, -1) + self.figure.dpi_scale_trans + corner

    def write(self, x: float, y: float, text: str, points: float, **how: Any) -> None:
        how = {"ha": "center", "va": "top"} | how
        self.figure.text(x, y, text, size=points, transform=self.inches, **how)

    def add_line(self, text: str, points: float, left: float) -> None:
        """Add text that is centred between `left` and the right margin."""
        lines = lettering.fitted(text, points, WIDTH - left - RIGHT)
        self.write((left + WIDTH - RIGHT) / 2, self.top, lines, points)
        self.top += lettering.height(lines, points)

    def finish(self) -> None:
        length = self.top + EDGE
        self.figure.set_size_inches(WIDTH, length)
        for axes, box in self._boxes:
            bottom = 1 - (box.top + box.height) / length
            axes.set_position((box.left / WIDTH, bottom, box.width / WIDTH, box.height / length))


def round_ticks(limits: tuple[float, float], *, most: int) -> dict[float, str]:
    """Return ticks within the limits, with labels that all have the same number of decimals."""
    from matplotlib.ticker import MaxNLocator

    ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(*limits)
    decimals = len(as_text(ticks[1] - ticks[0]).partition(".")[2])
    return {tick: f"{tick:.{decimals}f}" for tick in ticks if limits[0] <= tick <= limits[1]}


def scale_x(axes: Any, places: Sequence[float], inches: float) -> None:
    """Put ticks at the values that were run if their labels have room, and else at round ones."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    is_log = len(places) > 2 and places[0] > 0 and places[-1] >= _LOG_SPAN * places[0]
    along = [math.log10(x) for x in places] if is_log else places
    span = along[-1] - along[0] or abs(along[0]) or 1
    ends = along[0] - 0.06 * span, along[-1] + 0.06 * span
    needed = max(lettering.width(_tick(x), SMALL_PT) for x in places) + EDGE
    nearest = min((b - a for a, b in pairwise(along)), default=span)
    most = max(2, min(6, int(inches / (needed + EDGE))))
    if is_log:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if nearest / (ends[1] - ends[0]) * inches >= needed:
        axes.set_xticks(places)
    elif is_log:
        axes.xaxis.set_major_locator(LogLocator(numticks=most + 1))
    else:
        are_whole = all(x == round(x) for x in places)
        axes.xaxis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=are_whole))
    axes.set_xlim([10**end for end in ends] if is_log else ends)
    axes.xaxis.set_major_formatter(lambda x, _: _tick(x))


def _tick(x: float) -> str:
    return as_text(x).replace("-", "\N{MINUS SIGN}")
