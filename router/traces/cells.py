"""Splits a text table into its header and rows, by whichever delimiter makes sense of it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, takewhile, zip_longest
from typing import NamedTuple

from ...common.errors import BadInput
from .columns import is_unit, named, quantities_in

VALUE = re.compile(
    r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)\s*([a-z/%]*)", re.ASCII | re.IGNORECASE
)
_DELIMITERS = ";\t,|"  # of two that do equally well, the first is taken, and white space last
_SAMPLE_LINES = 80  # that the delimiter is judged by, and that a quoted note may span
_COMMENT = re.compile(r"#(?!n/a|[a-z/0]+[!?])", re.IGNORECASE)  # not a spreadsheet's #DIV/0!
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|] *)"(?:[^"]|"")*$')
# White space is no delimiter between a date and its time of day, or before a unit in brackets.
_SPACED_CELL = re.compile(
    r"\d+[-/.]\w+[-/.]\d+ \d\d?:\d\d\S*(?: [AaPp][Mm]\b)?|\S+(?: [(\[][A-Za-z/%]+[)\]])?"
)


class Row(NamedTuple):
    place: str  # for messages: "line 3", or "step 3"
    cells: Sequence[str | None]  # None where a JSON step lacks the key


class Table(NamedTuple):
    header: list[str] | None
    rows: list[Row]
    decimal_commas: bool = False  # so a point may mark thousands


class _Line(NamedTuple):
    number: int
    text: str
    comment: str


class _Sense(NamedTuple):
    """Greater for the better reading of a table. The first field counts most."""

    share_with_numbers: float = 0  # of its rows
    header_fits: bool = False
    quantities: int = 0  # up to two, since spaces would make more of "round trip time"
    one_width: bool = False
    numbers: int = 0


def split(text: str) -> Table:
    lines = _with_commented_header([*_lines(text)])
    lines = [line for line in lines if line.text.strip(',;|" \t')]
    stated = [line.text[4:5] for line in lines[:1] if line.text.lower().startswith("sep=")]
    lines = lines[len(stated) :]
    sample = lines[:_SAMPLE_LINES]
    found = [each for each in _DELIMITERS if any(each in line.text for line in sample)]
    candidates = [each for each in stated if each in found] or [*found, None]
    return _table(lines, max(candidates, key=lambda each: _sense(_table(sample, each), each)))


def _lines(text: str) -> Iterator[_Line]:
    """A quoted cell may hold a # or a line break."""
    lines, at = text.split("\n"), 0
    while at < len(lines):
        line = lines[at]
        at += 1
        number = at
        if line.count('"') % 2 and _OPEN_QUOTE.search(_COMMENT.split(line)[0]):
            for end in range(at, min(at + _SAMPLE_LINES, len(lines))):
                if lines[end].count('"') % 2:
                    line = " ".join([line, *lines[at : end + 1]])
                    at = end + 1
                    break
        marks = (mark.start() for mark in _COMMENT.finditer(line))
        cut = next((start for start in marks if not line.count('"', 0, start) % 2), len(line))
        yield _Line(number, line[:cut], line[cut + 1 :])


def _with_commented_header(lines: list[_Line]) -> list[_Line]:
    """numpy writes the header as a comment, just above the numbers."""
    numeric = (at for at, line in enumerate(lines) if re.match(r'[\s",;]*[-+.]?\d', line.text))
    first = next(numeric, 0)
    if not first or lines[first - 1].text.strip():
        return lines
    number, _, comment = lines[first - 1]
    words = _SPACED_CELL.findall(re.sub("[,;]", " ", comment)) or [""]
    names = re.split(r"[,;\t]", comment) if re.search(r"[,;\t]", comment) else words
    values = re.split(r"[,;\s]+", lines[first].text.strip())
    with_units = [column for name in names if (column := named(name)) and column.unit]
    alone = not any(line.text.strip() for line in lines[:first])
    if all(map(named, words)) or (alone and len(with_units) > 1 and len(names) == len(values)):
        lines[first - 1] = _Line(number, comment, "")
    return lines


def _sense(table: Table, delimiter: str | None) -> _Sense:
    numbers = [_numbers(row.cells) for row in table.rows]
    if not numbers or (delimiter is None and any(n.endswith(",") for n in numbers[0])):
        return _Sense()
    first = table.rows[0].cells
    width = len(table.header or first)
    return _Sense(
        share_with_numbers=len([*filter(None, numbers)]) / len(numbers),
        header_fits=len(first) >= width and not any(first[width:]),
        quantities=min(len(quantities_in(table.header or ())), 2),
        one_width=len({len(row.cells) for row in table.rows}) == 1,
        numbers=sum(map(len, numbers)),
    )


def _numbers(cells: Iterable[str | None]) -> list[str]:
    return [cell for cell in cells if cell and VALUE.fullmatch(cell)]


def _table(lines: Sequence[_Line], delimiter: str | None) -> Table:
    split = [_cells(line, delimiter) for line in lines]
    start = _past_titles(split)
    above = [*takewhile(lambda cells: not _numbers(cells), islice(split, start, None))]
    header = _header(above)
    start += len(above)
    rows = []
    for line, cells in zip(lines[start:], split[start:], strict=True):
        if not header and not cells[-1]:  # a delimiter may end each line
            cells.pop()
        rows.append(Row(f"line {line.number}", cells))
    return Table(header, rows, decimal_commas=delimiter == ";")


def _cells(line: _Line, delimiter: str | None) -> list[str]:
    if not (delimiter and delimiter in line.text) and '"' not in line.text:
        return _SPACED_CELL.findall(line.text) or [""]
    text = line.text if delimiter else line.text.strip()
    try:
        cells = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True), [""])
    except csv.Error as error:
        raise BadInput(f"line {line.number} cannot be read: {error}") from None
    return [cell.strip() for cell in cells]


def _past_titles(rows: Sequence[Sequence[str]]) -> int:
    """A title may hold a number, as in "Ride 7", if a plain header follows it."""
    for at, cells in enumerate(rows[:_SAMPLE_LINES]):
        numbers = _numbers(cells)
        if not numbers and len(quantities_in(cells)) > 1:
            return at
        if 2 * len(numbers) > len([*filter(None, cells)]):
            break
    return 0


def _header(above: Sequence[list[str]]) -> list[str] | None:
    """Titles above it are dropped, and a row of units below it joins it."""
    naming = [at for at, cells in enumerate(above) if quantities_in(cells)]
    if not naming:
        return above[-1] if above else None
    at = naming[-1]
    if at - 1 in naming and len(above[at - 1]) == len(above[at]):
        only_units = all(map(is_unit, filter(None, above[at])))
        if only_units:
            at -= 1
    return [" ".join(words).strip() for words in zip_longest(*above[at:], fillvalue="")]
