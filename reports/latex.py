"""A table as LaTeX that fits one column of a paper, and in which every name stays text.

The file holds `tabular`s and no float, so that the author gives the caption and the place. Columns
that do not fit side by side continue in a further `tabular` below.
"""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from . import lettering
from .column_page import WIDTH
from .ownership import STAMP
from .paper_table import Block, Entry, Table

# Widths in TeX's points, for 8 pt Computer Modern, which is wider than Times.
_LINE = WIDTH * 72.27 - 6  # a little less than the figure, as ACM's column has 241
_SEPARATION = 5
_DIGIT, _BOLD_DIGIT, _SMALL_DIGIT, _PLUS_MINUS = 4.25, 4.9, 4.0, 6.3
_NARROWEST_NAMES, _WIDEST_NAMES, _WIDEST_HEADING = 44, 100, 58  # longer text is broken into lines
_MOST_LINES = 48  # of one `tabular`, since a page cannot break within it

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "$%&#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # or a line break before them would take them
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
}
_LAST_OF_LATIN_1 = 0xFF
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"  # those that LaTeX has as symbols
# pdfLaTeX stops at a letter that it does not know, so it is given the code point in its place.
_LETTER_MACRO = r"""\def\framemendletter#1#2{\ifdefined\Umathchar#1\else
  \ifcsname u8:\detokenize{#1}\endcsname#1\else#2\fi\fi}%"""
_HOW_TO = r"""% It needs \usepackage{array,booktabs} and \usepackage[T1]{fontenc}. Use it so:
%   \begin{table} \centering \caption{...} \input{table} \end{table}"""


def as_latex(table: Table) -> str:
    parts, first, rest = _measured(table)
    tabulars = [
        "\n".join(_tabular(table, blocks, columns, first, rest))
        for columns in parts
        for blocks in _pages(table, first)
    ]
    body = "\\par\\medskip\n".join(tabulars)
    lines = [
        f"% {STAMP}, which replaces this file when it makes the report again.",
        _HOW_TO,
        *(f"% {line}" for line in textwrap.wrap(f"For the caption: {table.caption}", 96)),
        rf"\begingroup\footnotesize\setlength{{\tabcolsep}}{{{_SEPARATION / 2}pt}}%",
        *([_LETTER_MACRO] if "\\framemendletter" in body else []),
        body + r"\par",
        r"\endgroup",
    ]
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    """Return LaTeX that prints this text as it is. A long word may break at its punctuation, or if
    need be anywhere."""
    words = unicodedata.normalize("NFC", text).split()
    return " ".join(map(_word, words))


def _word(word: str) -> str:
    pieces = re.findall(r"[^-_/=.]*[-_/=.]?", word)[:-1] if _is_long(word) else [word]
    text = r"\allowbreak{}".join(
        (r"\penalty900{}" if _is_long(piece) else "").join(map(_letter, piece)) for piece in pieces
    )
    return re.sub(r"([-,'])(?=\1)", r"\1{}", text)  # or TeX would join the two into another sign


def _is_long(word: str) -> bool:
    return _width(word) > _NARROWEST_NAMES


def _letter(letter: str) -> str:
    if letter in _GREEK:
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if letter.islower() else name.capitalize()}$"
    if not letter.isprintable():
        return f"{{{lettering.code_point(letter)}}}"
    if ord(letter) > _LAST_OF_LATIN_1:
        return rf"\framemendletter{{{letter}}}{{{lettering.code_point(letter)}}}"
    return _SIGNS.get(letter, letter)


def _measured(table: Table) -> tuple[list[Sequence[str]], float, float]:
    """Return the columns of each part, the width of the names, and that of all beside them."""
    rows = [row for block in table.blocks.values() for row in block.items()]
    cell = max(
        *(_entry_width(entry) for _, entries in rows for entry in entries.values()),
        *(min(_width(column or table.measure), _WIDEST_HEADING) for column in table.columns),
    )
    names = max(_NARROWEST_NAMES, *(_width(name) for name, _ in rows))
    parts = _parts(table.columns, cell, min(names, _WIDEST_NAMES))
    rest = len(parts[0]) * (cell + _SEPARATION)
    # What room is left keeps the names, the headings and the titles on one line, in that order.
    first = min(max(names, _width(table.row_heading)), _LINE - rest)
    rest = min(max(rest, _width(table.heading) + _SEPARATION), _LINE - first)
    first = min(max(first, *(_width(title) - rest for title in table.blocks)), _LINE - rest)
    return parts, first, rest


def _parts(columns: Sequence[str], cell: float, names: float) -> list[Sequence[str]]:
    """Split the columns evenly into parts that fit beside the names. If narrower names let all the
    columns stand side by side, they do."""
    step = cell + _SEPARATION
    if len(columns) * step + max(_NARROWEST_NAMES, 0.6 * names) <= _LINE:
        return [columns]
    count = math.ceil(len(columns) / max(1, int((_LINE - names) / step)))
    size = math.ceil(len(columns) / count)
    return [columns[at : at + size] for at in range(0, len(columns), size)]


def _pages(table: Table, names: float) -> Iterator[dict[str, Block]]:
    """Yield the blocks in lots that are short enough for a page, given the names' width."""
    lot, lines = dict[str, dict[str, Mapping[str, Entry]]](), 0
    for title, block in table.blocks.items():
        lines += 2
        for at, (name, entries) in enumerate(block.items()):
            # A block starts a new lot, unless it can end in this one.
            if lot and lines + (1 if at else len(block)) > _MOST_LINES:
                yield dict(lot)
                lot, lines = {}, 2
            lot.setdefault(title, {})[name] = entries
            lines += math.ceil(_width(name) / names)
    yield dict(lot)


def _tabular(
    table: Table, blocks: dict[str, Block], columns: Sequence[str], first: float, rest: float
) -> Iterator[str]:
    count, cell = len(columns), rest / len(columns) - _SEPARATION
    left, centre = (rf">{{\{how}\arraybackslash}}" for how in ("raggedright", "centering"))
    yield rf"\noindent\begin{{tabular}}{{@{{}}{left}b{{{first:.1f}pt}}%"
    yield rf"  *{{{count}}}{{{centre}b{{{cell:.1f}pt}}}}@{{}}}}"
    yield r"\toprule"
    if table.column_heading:
        across = f"{centre}b{{{rest - _SEPARATION:.1f}pt}}@{{}}"
        yield rf" & \multicolumn{{{count}}}{{{across}}}{{{escaped(table.heading)}}} \\"
        yield rf"\cmidrule(l){{2-{count + 1}}}"
    headings = [table.row_heading, *(column or table.measure for column in columns)]
    yield " & ".join(map(escaped, headings)) + r" \\"
    for title, block in blocks.items():
        yield r"\midrule"
        if title:
            across = f"@{{}}{left}p{{{first + rest:.1f}pt}}@{{}}"
            yield rf"\multicolumn{{{count + 1}}}{{{across}}}{{\itshape {escaped(title)}}} \\"
        for name, entries in block.items():
            cells = [_figures(entries.get(column)) for column in columns]
            yield " & ".join([escaped(name), *cells]) + r" \\"
    yield r"\bottomrule"
    yield r"\end{tabular}"


def _figures(entry: Entry | None) -> str:
    if entry is None:
        return "--"
    mean, _, margin = f"{entry.value:.2f}".partition(" ± ")
    mean = rf"\textbf{{{mean}}}" if entry.is_best else mean
    return rf"{mean}{{\scriptsize$\pm${margin}}}" if margin else mean


def _entry_width(entry: Entry) -> float:
    mean, _, margin = f"{entry.value:.2f}".partition(" ± ")
    width = (len(mean) - 0.4) * (_BOLD_DIGIT if entry.is_best else _DIGIT)  # a point is narrow
    return width + (_PLUS_MINUS + (len(margin) - 0.4) * _SMALL_DIGIT if margin else 0)


def _width(text: str) -> float:
    """Estimate a text's width. The figure's font at 8 pt is a little wider than the table's."""
    return lettering.width(lettering.drawable(text), 8) * 72.27 + 2
