"""The README's plot: for each rival in each cell, `auto`'s lead and both frozen times."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from .cells import AUTO
from .figures import Figures
from .tables import TITLES

_OURS, _THEIRS = "C0", "C1"
_BAR = 0.36  # of a row's height


def draw(cells: Sequence[Figures], path: Path, source: str) -> None:
    """`source` is stored in the picture, so that a test can tell which runs it shows."""
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    leads, freezes = figure.subplots(1, 2, sharey=True)
    names: list[str] = []
    headings: list[int] = []
    for each in cells:
        setting = each.cell.setting
        headings.append(len(names))
        names.append(f"{setting.title}, {setting.delay_ms} ms: {each.cell.title}")
        for rival in setting.rivals:
            row, lead = len(names), each.lead(rival)
            names.append(TITLES[rival].replace("`", ""))
            leads.errorbar(lead.mean, row, xerr=lead.margin, fmt="o", capsize=3, color=_OURS)
            places = row - _BAR / 2, row + _BAR / 2
            times_s = each.frozen_s(AUTO), each.frozen_s(rival)
            bars = freezes.barh(places, times_s, _BAR, color=(_OURS, _THEIRS))
            freezes.bar_label(bars, fmt="%.1f", padding=2, fontsize=7)
    leads.set_yticks(range(len(names)), names)
    for row in headings:
        leads.get_yticklabels()[row].set_fontweight("bold")
    leads.set_ylim(len(names) - 0.4, -0.6)
    leads.axvline(0, color="black", linewidth=1)
    leads.set(title="auto's lead, with 95 % intervals", xlabel="mean PSNR, dB")
    freezes.set(title="Frozen picture; shorter is better", xlabel="seconds in a minute")
    freezes.legend(freezes.patches[:2], ["auto", "the rival"])
    freezes.margins(x=0.08)
    for axes in (leads, freezes):
        axes.grid(axis="x", alpha=0.3)
        axes.tick_params(axis="y", length=0)
    figure.savefig(path, dpi=100, metadata={"Source": source})
