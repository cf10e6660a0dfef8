"""Curves as a PNG file."""

import math
import warnings
from collections.abc import Generator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

Points = Sequence[tuple[Any, float]]  # x is a number or a name
_DASHED = ("published", "fitted")  # what the names of such curves start with


class Pin(NamedTuple):
    """A star, with a bar from `low` to `high`. Its label joins the curve's in the legend."""

    x: float
    y: float
    low: float
    high: float
    label: str


@dataclass(frozen=True)
class Panel:
    """Holds one pair of axes and all that is drawn on it. Each kind of result makes its own, and
    `write` draws them."""

    title: str
    x_label: str
    y_label: str
    curves: Mapping[str, Points]
    log_x: bool = False
    margins: Mapping[str, Sequence[float]] = field(default_factory=dict)  # ± for a curve's points
    marks: Mapping[str, Sequence[float]] = field(default_factory=dict)  # x of ticks under a curve
    from_zero: bool = False
    bands: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)  # low, high
    pins: Mapping[str, Pin] = field(default_factory=dict)  # in the colour of that curve
    levels: Mapping[str, float] = field(default_factory=dict)  # y of named lines across
    verticals: Mapping[str, float] = field(default_factory=dict)


@contextmanager
def figure_in(path: Path | BinaryIO, width: float, height: float) -> Generator[Any]:
    """Yield a Matplotlib figure of this size in inches, and then write it."""
    import matplotlib
    from matplotlib.figure import Figure

    # A $ in a file's name stays a $, and a letter that the font lacks is no cause for a warning.
    with (
        matplotlib.rc_context({"text.parse_math": False}),
        warnings.catch_warnings(action="ignore"),
    ):
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        figure.savefig(path, format="png", dpi=110)


def write(path: Path | BinaryIO, title: str, panels: Sequence[Panel], *, width: float = 7) -> None:
    from matplotlib.ticker import LogLocator

    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    with figure_in(path, max(5.2 * columns, width), 4 * rows) as figure:
        figure.suptitle(title, wrap=True)
        for index, panel in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, index)
            for order, (name, points) in enumerate(panel.curves.items()):
                x, y = [point[0] for point in points], [point[1] for point in points]
                style = "--" if name.startswith(_DASHED) else "-"
                marker = "o" if len(x) <= 25 else ""
                (line,) = axes.plot(x, y, style, marker=marker, ms=4, label=name)
                band = panel.bands.get(name)
                if margins := panel.margins.get(name):
                    band = [(v - m, v + m) for v, m in zip(y, margins, strict=True)]
                if band:
                    low, high = zip(*band, strict=True)
                    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.15, lw=0)
                if pin := panel.pins.get(name):
                    line.set_label(f"{name}: {pin.label}")
                    _draw_pin(axes, pin, line.get_color())
                if marks := panel.marks.get(name):
                    heights, strip = [0.02 + 0.035 * order] * len(marks), axes.get_xaxis_transform()
                    axes.plot(marks, heights, "|", color=line.get_color(), transform=strip)
            for name, level in panel.levels.items():
                axes.axhline(level, color="black", ls="--", lw=1, label=name)
            for name, place in panel.verticals.items():
                axes.axvline(place, color="grey", ls=":", label=name)
            if panel.marks:
                low, high = axes.get_ylim()
                axes.set_ylim(low - 0.04 * len(panel.marks) * (high - low), high)
            if panel.from_zero:
                axes.set_ylim(bottom=0)
            axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
            if panel.log_x:
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
            if panel.log_x and panel.bands:  # these span a decade or two, so powers of 10 are few
                axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axes.xaxis.set_minor_formatter("")
            axes.grid(alpha=0.3)
            axes.legend(fontsize=8)


def _draw_pin(axes: Any, pin: Pin, colour: Any) -> None:
    axes.vlines(pin.x, pin.low, pin.high, color=colour, lw=2)
    axes.plot(pin.x, pin.y, "*", ms=15, color=colour, markeredgecolor="black", zorder=3)
