"""A table as lines of plain text, for a terminal or a result's `repr`."""

from collections.abc import Sequence

from rich.console import Console, JustifyMethod
from rich.table import Column, Table
from rich.text import Text

_UNLIMITED_WIDTH = 1_000_000  # a table is never wrapped or cut to fit a terminal


def table_lines(rows: Sequence[Sequence[str]], justify: JustifyMethod = "right") -> list[str]:
    """Return rows as lines of plain text. The first column is flush left, whatever `justify` is."""
    if not rows:
        return []
    others = (Column(justify=justify) for _ in rows[0][1:])
    table = Table.grid(Column(), *others, padding=(0, 2, 0, 0))
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=_UNLIMITED_WIDTH, force_terminal=False, force_jupyter=False)
    lines = console.render_lines(table, pad=False)
    return ["".join(segment.text for segment in line).rstrip() for line in lines]
