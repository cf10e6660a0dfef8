"""A sweep's figure and table for a paper, as data that `reports` can draw and set."""

from collections.abc import Iterator

from ...reports.column_figure import Chart
from ...reports.paper_table import Entry, Table
from ...scoring.confidence import Estimate
from .summary import QUALITY, Summary

_MEASURES = {QUALITY: "PSNR (dB)", "ssim_mean": "SSIM", "vmaf_mean": "VMAF"}


def charts(sweep: Summary, unnamed: str) -> list[Chart]:
    """Return a chart for each measure. `unnamed` is the series' name where no key gives one."""
    roles = sweep.roles
    axis, panel_keys = roles.axis, roles.without(roles.axis, *roles.series)
    names = [roles.name(cell, roles.series) or unnamed for cell in roles.in_order(roles.series)]
    made = []
    for field in (field for field in _MEASURES if field in sweep.fields):
        panels: dict[str, dict[str, dict[float, Estimate]]] = {}
        for cell in roles.in_order([*panel_keys, *roles.series]):
            panel = panels.setdefault(roles.title(cell, panel_keys), {})
            series = panel.setdefault(roles.name(cell, roles.series) or unnamed, {})
            x = roles.varied[axis].numbers[roles.value(cell, axis)] if axis else 0
            series[x] = sweep.estimate(cell, field)
        chart = Chart(
            measure=_measure(sweep, field),
            x_label=roles.varied[axis].heading if axis else None,
            legend_title="" if "scheme" in roles.series else roles.heading(roles.series),
            names=list(dict.fromkeys(names)),
            panels=panels,
        )
        made.append(chart)
    return made


def table(sweep: Summary, unnamed: str) -> Table:
    """Return the PSNR with the rivals as rows, so that each column of a block is one contest."""
    roles = sweep.roles
    row_keys = roles.rivals or roles.series or roles.telling
    rest = sorted(roles.without(*row_keys), key=lambda key: key != roles.axis)
    column_keys, block_keys = rest[:1], rest[1:]
    best = set(sweep.winners())
    blocks: dict[str, dict[str, dict[str, Entry]]] = {}
    for cell in roles.in_order([*block_keys, *row_keys]):
        block = blocks.setdefault(roles.title(cell, block_keys), {})
        row = block.setdefault(roles.name(cell, row_keys) or unnamed, {})
        row[roles.name(cell, column_keys)] = Entry(sweep.estimate(cell, QUALITY), cell in best)
    columns = (roles.name(cell, column_keys) for cell in roles.in_order(column_keys))
    return Table(
        measure=_measure(sweep, QUALITY),
        row_heading=roles.heading(row_keys),
        column_heading=roles.heading(column_keys) if column_keys else "",
        columns=list(dict.fromkeys(columns)),
        blocks=blocks,
        caption=" ".join(_caption(sweep)),
    )


def _measure(sweep: Summary, field: str) -> str:
    return "Pooled PSNR (dB)" if field == QUALITY and sweep.is_pooled else _MEASURES[field]


def _caption(sweep: Summary) -> Iterator[str]:
    fewest, most = sweep.seeds()
    if most == 1:
        yield "Luma PSNR on one seed, which gives no interval and does not show which is better."
        return
    seeds = most if fewest == most else f"{fewest} to {most}"
    yield f"Mean luma PSNR over {seeds} seeds, with 95 % intervals where it varied."
    if any(len(sweep.roles.varied[key].values) > 1 for key in sweep.roles.rivals):
        yield (
            "Bold leads all others in its column beyond chance, seed by seed, and not by sending "
            "more bytes."
        )
