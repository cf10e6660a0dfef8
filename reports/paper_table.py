"""A table of means and intervals, and its form as HTML. `latex` gives its form for a paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

from ..scoring.confidence import Estimate


class Entry(NamedTuple):
    value: Estimate
    is_best: bool  # it leads the others in its column beyond chance


Block = Mapping[str, Mapping[str, Entry]]  # by row and column; a failed combination is missing


@dataclass(frozen=True)
class Table:
    """Holds one measure by block, row and column. A sweep makes one. Where nothing is varied across
    the columns, there is one, and it and their heading are empty."""

    measure: str
    row_heading: str
    column_heading: str
    columns: Sequence[str]
    blocks: Mapping[str, Block]  # by title
    caption: str

    @property
    def heading(self) -> str:
        """What stands over all the columns."""
        if not self.column_heading:
            return self.measure
        across = self.column_heading
        is_abbreviation = across[1:2].isupper()
        return f"{self.measure} by {across if is_abbreviation else across[0].lower() + across[1:]}"


def as_html(table: Table) -> str:
    """Return a `<table>`. Its classes keep a notebook from reading `$` in a name as mathematics."""
    span = len(table.columns)
    lines = [
        '<table class="tex2jax_ignore mathjax_ignore">',
        f'<caption style="caption-side: bottom">{escape(table.caption)}</caption>',
        f'<tr><th rowspan="{2 if table.column_heading else 1}">{escape(table.row_heading)}</th>'
        f'<th colspan="{span}" style="text-align: center">{escape(table.heading)}</th></tr>',
    ]
    if table.column_heading:
        lines.append(f"<tr>{''.join(f'<th>{escape(name)}</th>' for name in table.columns)}</tr>")
    for title, block in table.blocks.items():
        if title:
            lines.append(
                f'<tr><th colspan="{span + 1}" style="text-align: left">{escape(title)}</th></tr>'
            )
        for name, entries in block.items():
            cells = "".join(f"<td>{_figures(entries.get(column))}</td>" for column in table.columns)
            lines.append(f"<tr><td>{escape(name)}</td>{cells}</tr>")
    return "\n".join([*lines, "</table>"])


def _figures(entry: Entry | None) -> str:
    if entry is None:
        return "&ndash;"
    return f"<b>{entry.value:.2f}</b>" if entry.is_best else f"{entry.value:.2f}"
