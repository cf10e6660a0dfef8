"""How each series of a figure is drawn, so that it can be told from the others, also in grey."""

from collections.abc import Mapping
from typing import Any

# Okabe and Ito's colours, which the colour-blind can tell apart, without their pale yellow.
# The last two are darker than theirs, which fade in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#AA4499", "#997700")
_MARKERS = "os^DvPX<>ph*"
_DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2), (3, 1, 1, 1, 1, 1))


def of_series(order: int) -> dict[str, Any]:
    """Return how the series at this place is drawn. No two of the first 24 look alike in grey."""
    colour, dashes = _COLOURS[order % len(_COLOURS)], _DASHES[order % len(_DASHES)]
    is_hollow = (order + order // len(_MARKERS)) % 2
    return {
        "color": colour,
        "linestyle": (0, dashes) if dashes else "solid",
        "linewidth": 1,
        "marker": _MARKERS[order % len(_MARKERS)],
        "markersize": 4,
        "markeredgewidth": 0.7,
        "markerfacecolor": "white" if is_hollow else colour,
    }


def of_intervals(look: Mapping[str, Any]) -> dict[str, Any]:
    """Return how the error bars of a series with this look are drawn."""
    return {"fmt": "none", "ecolor": look["color"], "lw": 0.5, "capsize": 1.5, "capthick": 0.5}
