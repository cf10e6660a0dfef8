"""A table as lines of plain text, for a terminal or a result's `repr`."""

import textwrap
from collections.abc import Sequence
from itertools import pairwise

from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Column, Table
from rich.text import Text

_UNLIMITED_WIDTH = 1_000_000  # rich must never wrap or cut a cell
_GAP = 2  # between columns
_MOST_HEADING_LINES = 4
_LEAST_ROOM = 44  # for figures beside long names; less would leave each part a column or two

Rows = Sequence[Sequence[str]]


def table_lines(rows: Rows, justify: JustifyMethod = "right") -> list[str]:
    """Return rows as lines of plain text. The first column is flush left, whatever `justify` is."""
    if not rows:
        return []
    others = (Column(justify=justify) for _ in rows[0][1:])
    table = Table.grid(Column(), *others, padding=(0, _GAP, 0, 0))
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=_UNLIMITED_WIDTH, force_terminal=False, force_jupyter=False)
    lines = console.render_lines(table, pad=False)
    return ["".join(segment.text for segment in line).rstrip() for line in lines]


def fitted_lines(rows: Rows, width: int, name_columns: int = 1) -> list[str]:
    """Return a table whose first row holds its headings, in lines of at most `width`.

    The headings are wrapped onto as few lines as will do. If that is not enough, the table goes on
    below, with its first `name_columns` again. No cell is ever cut, so long names may overflow.
    """
    columns = list(zip(*rows, strict=True))
    names, figures = columns[:name_columns], columns[name_columns:]
    width = max(width, _width(names, _MOST_HEADING_LINES) + _LEAST_ROOM)
    parts = [columns]
    for count in range(2, len(figures) + 1):
        if all(_width(part, _MOST_HEADING_LINES) <= width for part in parts):
            break
        edges = [-(-at * len(figures) // count) for at in range(count + 1)]
        parts = [names + figures[start:end] for start, end in pairwise(edges)]
    lines: list[str] = []
    for part in parts:
        lines += ["", *_under_headings(part, width)]
    return lines[1:]


def _under_headings(columns: Rows, width: int) -> list[str]:
    fitting = (n for n in range(1, _MOST_HEADING_LINES) if _width(columns, n) <= width)
    most_lines = next(fitting, _MOST_HEADING_LINES)
    headings = [_heading_lines(column, most_lines) for column in columns]
    height = max(map(len, headings))
    filled = []
    for heading, (_, *cells) in zip(headings, columns, strict=True):
        rule = "-" * max(map(cell_len, [*heading, *cells]))
        filled.append([*[""] * (height - len(heading)), *heading, rule, *cells])
    return table_lines(list(zip(*filled, strict=True)))


def _width(columns: Rows, most_lines: int) -> int:
    texts = ([*_heading_lines(column, most_lines), *column[1:]] for column in columns)
    return sum(max(map(cell_len, each)) + _GAP for each in texts) - _GAP


def _heading_lines(column: Sequence[str], most_lines: int) -> list[str]:
    """Return a column's heading, wrapped as narrowly as its cells and `most_lines` allow."""
    heading, *cells = column
    for width in range(max(1, *map(cell_len, [*cells, *heading.split(), ""])), len(heading)):
        lines = textwrap.wrap(heading, width, break_long_words=False, break_on_hyphens=False)
        if len(lines) <= most_lines:
            return lines
    return [heading]
