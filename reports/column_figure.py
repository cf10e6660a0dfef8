"""A figure one column wide, for a paper.

The page is laid out in inches from the top down, and grows as long as it needs. A legend gets a
strip of its own above the axes, so it cannot cover data. A series has one colour, marker and dash
in every panel, and the last two tell it apart in grey.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..scoring.confidence import Estimate
from . import lettering, looks
from .column_page import EDGE, LABEL_PT, RIGHT, SMALL_PT, WIDTH, Box, Page, round_ticks, scale_x

MAX_PANELS, MAX_SERIES = 24, 24  # more could not be read; the figure says what it leaves out

_MOST_CURVES, _CURVES_IN_GROUP = 6, 4  # with more than the first, panels hold the second
_MOST_MARKERS = 12

# Inches.
_GAP, _Y_LABEL, _TICKS, _ROW = 0.1, 0.28, 0.19, 0.16
_NAMES = 1.3  # the most that the names beside a chart without an x axis may take
_HANDLE_EMS, _SPACING_EMS = 3.2, 1.0

Series = Mapping[float, Estimate]  # by x


@dataclass(frozen=True)
class Chart:
    """Holds one measure's means and intervals, by panel and series, for `draw`.

    Without an `x_label`, each series has one point. It then gets a row, with its name beside it.
    """

    measure: str
    x_label: str | None
    legend_title: str
    names: Sequence[str]  # of the series, in their order
    panels: Mapping[str, Mapping[str, Series]]  # by title


def draw(chart: Chart) -> Any:
    """Return a Matplotlib figure. Call it, and save the figure, within `plot.own_style`."""
    from matplotlib.figure import Figure

    page = Page(Figure(figsize=(WIDTH, 1)))
    names = chart.names[:MAX_SERIES]
    if chart.x_label is None:
        titles = list(chart.panels)[:MAX_PANELS]
        _draw_rows(page, chart, names, titles)
    else:
        groups = _groups(names)
        titles = list(chart.panels)[: MAX_PANELS // len(groups)]
        _draw_curves(page, chart, groups, titles)
    if len(names) < len(chart.names) or len(titles) < len(chart.panels):
        page.top += _GAP
        series = f"{len(names)} of {len(chart.names)}"
        panels = f"{len(titles)} of {len(chart.panels)}"
        note = f"This shows {series} series in {panels} panels. The table has all."
        page.add_line(note, SMALL_PT, EDGE)
    page.finish()
    return page.figure


def _groups(names: Sequence[str]) -> list[Sequence[str]]:
    """Split the series into groups that are few enough to follow in one panel."""
    count = 1 if len(names) <= _MOST_CURVES else math.ceil(len(names) / _CURVES_IN_GROUP)
    return [names[n * len(names) // count : (n + 1) * len(names) // count] for n in range(count)]


def _draw_curves(
    page: Page, chart: Chart, groups: Sequence[Sequence[str]], titles: Sequence[str]
) -> None:
    """Draw a legend for each group, and under it the group's panels. All have the same scales."""
    columns = 1 if len(titles) == 1 else 3 if len(titles) == 3 or len(titles) > 4 else 2
    height = 1.9 if len(titles) == len(groups) == 1 else 1.35 if columns < 3 else 1.1
    limits = _limits(chart, titles)
    ticks = round_ticks(limits, most=round(4 * height) + 1)
    left = _Y_LABEL + max(lettering.width(label, SMALL_PT) for label in ticks.values())
    width = (WIDTH - left - RIGHT - (columns - 1) * _GAP) / columns
    everything, first_top = [], None
    for group in groups:
        if len(chart.names) > 1:
            page.top += _GAP if everything else 0  # it belongs to the panels under it
            _add_legend(page, chart, group)
        for start in range(0, len(titles), columns):
            row = titles[start : start + columns]
            headings = [lettering.fitted(title, SMALL_PT, width) for title in row]
            page.top += max(lettering.height(each, SMALL_PT) for each in headings) + EDGE
            first_top = first_top or page.top
            for column, (title, heading) in enumerate(zip(row, headings, strict=True)):
                axes = page.axes(Box(left + column * (width + _GAP), page.top, width, height))
                axes.set_title(heading, size=SMALL_PT, pad=3, y=1)
                axes.tick_params(labelleft=column == 0)
                _plot(axes, chart, chart.panels[title], group)
                everything.append(axes)
            page.top += height + _TICKS
    middle = ((first_top or 0) + page.top - _TICKS) / 2
    page.write(EDGE, middle, chart.measure, LABEL_PT, rotation=90, ha="left", va="center")
    page.add_line(chart.x_label or "", LABEL_PT, left)
    places = {x for title in titles for series in chart.panels[title].values() for x in series}
    for axes in everything:
        scale_x(axes, sorted(places), width)
        axes.set_yticks(list(ticks), list(ticks.values()))
        axes.set_ylim(limits)


def _plot(axes: Any, chart: Chart, panel: Mapping[str, Series], group: Sequence[str]) -> None:
    """Draw the group's curves, over those of the other groups in pale grey."""
    for name, series in panel.items():
        x = sorted(series)
        y = [series[each].mean for each in x]
        if name in group:
            look = looks.of_series(chart.names.index(name))
            axes.plot(x, y, markevery=math.ceil(len(x) / _MOST_MARKERS), zorder=3, **look)
            margins = [series[each].margin for each in x]
            axes.errorbar(x, y, yerr=margins, **looks.of_intervals(look))
        elif name in chart.names[:MAX_SERIES]:
            axes.plot(x, y, color="0.82", lw=0.5, zorder=1)


def _draw_rows(page: Page, chart: Chart, names: Sequence[str], titles: Sequence[str]) -> None:
    """Draw a panel for each title, in which each series is a point beside its name."""
    labels = [lettering.fitted(name, SMALL_PT, _NAMES) for name in names]
    left = max(lettering.width(label, SMALL_PT) for label in labels) + 1.5 * _GAP
    heights = [max(_ROW, lettering.height(label, SMALL_PT) + EDGE) for label in labels]
    places = [sum(heights[:at]) + height / 2 for at, height in enumerate(heights)]
    limits = _limits(chart, titles)
    ticks = round_ticks(limits, most=5)
    for title in titles:
        page.add_line(title, SMALL_PT, left)
        axes = page.axes(Box(left, page.top, WIDTH - left - RIGHT, sum(heights)))
        for order, (name, place) in enumerate(zip(names, places, strict=True)):
            for point in chart.panels[title].get(name, {}).values():
                look = looks.of_series(order) | {"linestyle": "none"}
                axes.plot(point.mean, place, zorder=3, **look)
                axes.errorbar(point.mean, place, xerr=point.margin, **looks.of_intervals(look))
        axes.set_yticks(places, labels)
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.set(xlim=limits, ylim=(sum(heights), 0))
        page.top += sum(heights) + _TICKS + (EDGE if title != titles[-1] else 0)
    page.add_line(chart.measure, LABEL_PT, left)


def _add_legend(page: Page, chart: Chart, names: Sequence[str]) -> None:
    from matplotlib.lines import Line2D

    room = WIDTH - 2 * EDGE
    beside = (_HANDLE_EMS + 0.5 + _SPACING_EMS) * SMALL_PT / 72
    labels = [lettering.fitted(name, SMALL_PT, room - beside) for name in names]
    widest = max(lettering.width(label, SMALL_PT) for label in labels) + beside
    rows = math.ceil(len(names) / max(1, int(room / widest)))
    legend = page.figure.legend(
        [Line2D([], [], **looks.of_series(chart.names.index(name))) for name in names],
        ["name"] * len(names),
        title=lettering.fitted(chart.legend_title, SMALL_PT, room),
        loc="upper center",
        bbox_to_anchor=(WIDTH / 2, page.top),
        bbox_transform=page.inches,
        ncols=math.ceil(len(names) / rows),
        fontsize=SMALL_PT,
        title_fontsize=SMALL_PT,
        frameon=False,
        borderpad=0.2,
        borderaxespad=0,
        labelspacing=0.3,
        handlelength=_HANDLE_EMS,
        handletextpad=0.5,
        columnspacing=_SPACING_EMS,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # only now, as Matplotlib 3.9 drops a name that starts with _
    page.top += legend.get_window_extent().height / page.figure.dpi + EDGE


def _limits(chart: Chart, titles: Sequence[str]) -> tuple[float, float]:
    """Return the range that holds every mean and interval in these panels."""
    points = [p for title in titles for each in chart.panels[title].values() for p in each.values()]
    reaches = [(p.mean, 0 if math.isnan(p.margin) else p.margin) for p in points]
    low, high = min(mean - by for mean, by in reaches), max(mean + by for mean, by in reaches)
    spare = max(0.06 * (high - low), 0.001 * abs(high)) or 1  # a flat curve needs a range too
    return low - spare, high + spare
