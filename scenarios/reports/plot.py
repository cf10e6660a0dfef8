"""Curves as a PNG file."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

Points = Sequence[tuple[Any, float]]  # x is a number or a name
_DASHED = ("published", "fitted")  # what the names of such curves start with


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    curves: Mapping[str, Points]
    log_x: bool = False
    margins: Mapping[str, Sequence[float]] = field(default_factory=dict)  # ± for a curve's points
    marks: Mapping[str, Sequence[float]] = field(default_factory=dict)  # x of ticks under a curve
    from_zero: bool = False


def write(path: Path | BinaryIO, title: str, panels: Sequence[Panel], *, width: float = 7) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    # A $ in a file's name stays a $, and a letter that the font lacks is no cause for a warning.
    with (
        matplotlib.rc_context({"text.parse_math": False}),
        warnings.catch_warnings(action="ignore"),
    ):
        figure = Figure(figsize=(max(5.2 * columns, width), 4 * rows), layout="constrained")
        figure.suptitle(title, wrap=True)
        for index, panel in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, index)
            for order, (name, points) in enumerate(panel.curves.items()):
                x, y = [point[0] for point in points], [point[1] for point in points]
                style = "--" if name.startswith(_DASHED) else "-"
                (line,) = axes.plot(x, y, style, marker="o" * (len(x) <= 25), ms=4, label=name)
                if margins := panel.margins.get(name):
                    low, high = (
                        [v + s * m for v, m in zip(y, margins, strict=True)] for s in (-1, 1)
                    )
                    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.15, lw=0)
                if marks := panel.marks.get(name):
                    heights, strip = [0.02 + 0.035 * order] * len(marks), axes.get_xaxis_transform()
                    axes.plot(marks, heights, "|", color=line.get_color(), transform=strip)
            if panel.marks:
                low, high = axes.get_ylim()
                axes.set_ylim(low - 0.04 * len(panel.marks) * (high - low), high)
            if panel.from_zero:
                axes.set_ylim(bottom=0)
            axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
            if panel.log_x:
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
            axes.grid(alpha=0.3)
            axes.legend(fontsize=8)
        figure.savefig(path, format="png", dpi=110)
