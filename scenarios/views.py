"""A result as a few lines of text, and as HTML for a notebook."""

import base64
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from ..reports import paper_table
from ..reports.text_table import table_lines

_MOST_ROWS = 20  # in text; a notebook shows them all
_MOST_NOTES = 3


class View(NamedTuple):
    """What a result shows of itself. All of it is plain text, but for the plot."""

    title: str
    table: Sequence[Sequence[str]] = ()  # its first row is the headings
    verdict: str = ""
    notes: Sequence[str] = ()
    draw: Callable[[], bytes | None] | None = None  # returns a PNG image, if there is one
    brief: paper_table.Table | None = None  # a sweep's PSNR alone, as in its table.tex

    def text(self) -> str:
        lines, table = [self.title], self.table
        if self.brief and len(table) > 1 + _MOST_ROWS:
            lines.append(self.brief.heading)
            table = _as_rows(self.brief)
        lines += table_lines(table[: 1 + _MOST_ROWS])
        if (more := len(table) - 1 - _MOST_ROWS) > 0:
            lines.append(f"and {more} more")
        lines += [self.verdict, *self.notes[:_MOST_NOTES]]
        if (more := len(self.notes) - _MOST_NOTES) > 0:
            lines.append(f"and {more} more to note")
        return "\n".join(filter(None, lines))

    def html(self) -> str:
        parts = [f"<p>{escape(self.title)}</p>"]
        if image := self.draw and self.draw():
            source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
            parts.append(
                f'<img src="{source}" alt="Curves" style="max-width:100%;max-height:40em">'
            )
        if self.table:
            headings, *rows = self.table
            body = "".join(_row("td", row) for row in rows)
            table = f"<table><thead>{_row('th', headings)}</thead><tbody>{body}</tbody></table>"
            if self.brief:
                parts.append(paper_table.as_html(self.brief))
                table = f"<details><summary>SSIM, rate and loss</summary>{table}</details>"
            parts.append(table)
        parts += [f"<p>{escape(line)}</p>" for line in (self.verdict, *self.notes) if line]
        # These classes keep a notebook from reading the dollars in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _as_rows(table: paper_table.Table) -> list[list[str]]:
    rows = [[table.row_heading, *table.columns]]
    for title, block in table.blocks.items():
        if title:
            rows.append([title, *("" for _ in table.columns)])
        for name, entries in block.items():
            cells = (f"{entries[c].value:.2f}" if c in entries else "-" for c in table.columns)
            rows.append([f"  {name}" if title else name, *cells])
    return rows


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def quality_by_frame(frames: Mapping[str, Sequence[Mapping[str, Any]]]) -> bytes | None:
    """Return a plot of each scheme's PSNR as a PNG image, or None for a still."""
    from ..reports import page, plot

    if all(len(rows) < 2 for rows in frames.values()):
        return None
    curves = {name: [(r["frame"], r["psnr_y"]) for r in rows] for name, rows in frames.items()}
    return base64.b64decode(page.drawn([plot.Panel("First seed", "frame", "PSNR, dB", curves)]))
