"""Curves as a PNG file."""

import math
import warnings
from collections.abc import Generator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from . import lettering

Points = Sequence[tuple[Any, float]]  # x is a number or a name
_DASHED = ("published", "fitted")  # what the names of such curves start with
_STYLE = {
    "text.parse_math": False,  # a $ in a name stays a $
    "pdf.fonttype": 42,  # TrueType; publishers refuse Type 3
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "framemend",  # or each file would get random identifiers
}
_UNNAMED = "_child"  # how Matplotlib starts the label of a line that was given none
_LEGEND_PT, _PANEL_INCHES = 8, 4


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
def own_style() -> Generator[None]:
    """Draw and save by our settings, whatever a notebook or a matplotlibrc has set."""
    from matplotlib import style

    # A letter that the font lacks is no cause for a warning.
    with style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def figure_in(path: Path | BinaryIO, width: float, height: float) -> Generator[Any]:
    """Yield a Matplotlib figure of this size in inches, and then write it."""
    from matplotlib.figure import Figure

    with own_style():
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        figure.savefig(path, format="png", dpi=110)


def write(path: Path | BinaryIO, title: str, panels: Sequence[Panel], *, width: float = 7) -> None:
    from matplotlib.ticker import LogLocator

    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    width, tallest = max(5.2 * columns, width), 0.0
    with figure_in(path, width, _PANEL_INCHES * rows) as figure:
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
            tallest = max(tallest, _legend_under(axes, width / columns - 1))
        figure.set_figheight((_PANEL_INCHES + tallest) * rows)


def _legend_under(axes: Any, inches: float) -> float:
    """Put the legend under the axis's label, where it covers no data, in as many columns as fit
    into `inches`. Return its height in inches."""
    from matplotlib.transforms import offset_copy

    named = [line for line in axes.lines if not line.get_label().startswith(_UNNAMED)]
    if not named:
        return 0
    beside = 5 * _LEGEND_PT / 72  # the sample of the line, and the gaps
    labels = [lettering.fitted(each.get_label(), _LEGEND_PT, inches - beside) for each in named]
    widest = max(lettering.width(label, _LEGEND_PT) for label in labels) + beside
    legend = axes.legend(
        named,
        ["name"] * len(named),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(axes.transAxes, axes.figure, y=-32, units="points"),
        ncols=max(1, int(inches / widest)),
        fontsize=_LEGEND_PT,
        frameon=False,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # only now, as Matplotlib 3.9 drops a name that starts with _
    return legend.get_window_extent().height / axes.figure.dpi


def _draw_pin(axes: Any, pin: Pin, colour: Any) -> None:
    axes.vlines(pin.x, pin.low, pin.high, color=colour, lw=2)
    axes.plot(pin.x, pin.y, "*", ms=15, color=colour, markeredgecolor="black", zorder=3)
