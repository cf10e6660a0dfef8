"""What a reproduction hands back: tables, plots and sheets of pictures."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...reports.plot import Panel
from ...reports.sheet import Row

Cell = str | int | float | None  # a float shows two decimals, and None a dash


@dataclass(frozen=True)
class Table:
    """A table of figures that an experiment yields, and `publish.py` writes."""

    name: str  # of its file, without the ending
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


@dataclass(frozen=True)
class Plot:
    """Panels of curves that an experiment yields, and `publish.py` draws."""

    name: str
    title: str
    panels: Sequence[Panel]


@dataclass(frozen=True)
class Sheet:
    """Rows of pictures that an experiment yields, and `publish.py` lays out."""

    name: str
    title: str
    rows: Sequence[Row]


Finding = Table | Plot | Sheet
