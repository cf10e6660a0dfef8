"""Curves as a PNG file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

Points = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    curves: Mapping[str, Points]  # one whose name starts with "published" is drawn dashed
    log_x: bool = False
    margins: Mapping[str, Sequence[float]] = field(default_factory=dict)  # ± for a curve's points


def write(path: Path, title: str, panels: Sequence[Panel]) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    with matplotlib.rc_context({"text.parse_math": False}):  # a $ in a file's name stays a $
        figure = Figure(figsize=(max(5.2 * columns, 7), 4 * rows), layout="constrained")
        figure.suptitle(title, wrap=True)
        for index, panel in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, index)
            for name, points in panel.curves.items():
                x, y = [point[0] for point in points], [point[1] for point in points]
                style = "--" if name.startswith("published") else "-"
                (line,) = axes.plot(x, y, style, marker="o" * (len(x) <= 25), ms=4, label=name)
                if margins := panel.margins.get(name):
                    low, high = (
                        [v + s * m for v, m in zip(y, margins, strict=True)] for s in (-1, 1)
                    )
                    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.15, lw=0)
            axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
            if panel.log_x:
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
            axes.grid(alpha=0.3)
            axes.legend(fontsize=8)
        figure.savefig(path, dpi=110)
