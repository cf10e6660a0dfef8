"""Each link's rate, share and outages over time, under the picture's quality, from links.csv."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from . import plot
from .link_plot import frames_in_a_point

Row = Mapping[str, str]

# Matplotlib's colours without red and grey, which are those of outages and capacity.
_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C9", "C8", "C6")
_DOWN = {"color": "tab:red", "alpha": 0.25, "lw": 0}
_QUALITY_INCHES, _SHARE_INCHES, _LINK_INCHES = 1.9, 1.2, 1.0
# A link's axis ends at this multiple of the stream's highest rate, or a link far faster than the
# stream would flatten its own curve.
_HEADROOM = 1.5


def write(file: BinaryIO, frames: Sequence[Row], series: Sequence[Row], fps: float) -> None:
    """Draw a run as a PNG image, from its rows in frames.csv and links.csv."""
    links: dict[str, list[Row]] = {}
    for row in series:
        links.setdefault(row["link"], []).append(row)
    count, step = len(frames), frames_in_a_point(len(frames), fps)
    edges = np.append(np.arange(0, count, step), count) / fps
    sent = {name: _means(rows, "sent_kbps", count, step) for name, rows in links.items()}
    capacity = {name: _means(rows, "capacity_kbps", count, step) for name, rows in links.items()}
    total = np.sum(list(sent.values()), axis=0)
    highest = max(each.max() for each in (*sent.values(), *capacity.values()))
    top_kbps = 1.05 * min(highest, _HEADROOM * total.max()) or 1

    heights = [_QUALITY_INCHES, _SHARE_INCHES, *[_LINK_INCHES] * len(links)]
    with plot.figure_in(file, 11, sum(heights) + 0.9) as figure:
        quality, shares, *strips = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        _draw_quality(quality, frames, fps)
        below = np.zeros_like(total)
        for (name, rows), axes, colour in zip(links.items(), strips, _COLOURS, strict=False):
            above = below + 100 * sent[name] / np.maximum(total, 1e-9)
            shares.stairs(above, edges, baseline=below, fill=True, color=colour, lw=0)
            below = above
            axes.stairs(capacity[name], edges, fill=True, color="0.85", lw=0)
            axes.stairs(sent[name], edges, baseline=None, color=colour, lw=1.5, zorder=3)
            _shade(axes, [int(row["frame"]) for row in rows if row["down"] == "1"], fps)
            axes.set(ylim=(0, top_kbps), ylabel="kbit/s")
            axes.text(1.01, 0.5, name, color=colour, weight="bold", transform=axes.transAxes)
        shares.set(ylim=(0, 100), ylabel="%")
        _title(shares, "Each link's share of bytes")
        _title(strips[0], "Line: the wire rate on the link. Grey: its capacity. Red: it is down")
        strips[-1].set(xlim=(0, count / fps), xlabel="seconds")
        figure.align_ylabels()


def _draw_quality(axes: Any, frames: Sequence[Row], fps: float) -> None:
    scores = [float(row["psnr_y"]) for row in frames]
    axes.plot(np.arange(len(frames)) / fps, scores, color="black", lw=1)
    held = [at for at, row in enumerate(frames) if "1" in (row["repeated"], row["stale"])]
    _shade(axes, held, fps)
    axes.set(ylabel="PSNR, dB")
    axes.grid(alpha=0.3)
    _title(axes, "The picture. Red: nothing new is shown")


def _title(axes: Any, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=10)


def _shade(axes: Any, frames: Sequence[int], fps: float) -> None:
    """Shade the times of these frames, with one bar for each unbroken run of them."""
    runs = (list(run) for _, run in groupby(enumerate(frames), lambda each: each[1] - each[0]))
    bars = [(run[0][1] / fps, len(run) / fps) for run in runs]
    axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **_DOWN)


def _means(rows: Sequence[Row], column: str, frames: int, step: int) -> NDArray[np.float64]:
    """Return a column's mean over each `step` frames. What is missing counts as 0."""
    values = np.zeros(frames)
    for row in rows:
        values[int(row["frame"])] = float(row[column] or 0)
    starts = np.arange(0, frames, step)
    return np.add.reduceat(values, starts) / np.diff(starts, append=frames)
