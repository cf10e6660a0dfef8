"""Splits a text table into its header and rows, by whichever delimiter makes sense of it.

This is the only place that guesses a table's layout. The first lines are read with each delimiter
that they hold, and the best reading decides for the whole file. Comments, empty rows and a
spreadsheet's `sep=` line are dropped. A reader says by a `Vocabulary` which headers it knows.
"""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile, zip_longest
from typing import NamedTuple

from .errors import BadInput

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


class Vocabulary(NamedTuple):
    """What a reader knows of its columns' names, by which a header is told from a title."""

    quantity_of: Callable[[str], str | None]  # what a column of this name holds, if it is known
    has_unit: Callable[[str], bool] = lambda name: False  # a known name that states its unit
    is_unit: Callable[[str], bool] = lambda cell: False  # a cell in a row of units

    def quantities_in(self, names: Iterable[str]) -> set[str]:
        return set(filter(None, map(self.quantity_of, names)))


class Row(NamedTuple):
    """One row's cells as text, with its place in the file."""

    place: str  # for messages: "line 3", or "step 3"
    cells: Sequence[str | None]  # None where a JSON step lacks the key


class Table(NamedTuple):
    """A header and the rows below it, which `split` makes for the readers of users' files."""

    header: list[str] | None
    rows: list[Row]
    delimiter: str | None = None  # None for white space, and where the file was not delimited text


class _Line(NamedTuple):
    number: int
    text: str
    comment: str


class _Sense(NamedTuple):
    """How well one delimiter reads a table. Greater is better, and the first field counts most."""

    share_with_numbers: float = 0  # of its rows
    header_fits: bool = False
    quantities: int = 0  # up to two, since spaces would make more of "round trip time"
    one_width: bool = False
    numbers: int = 0


def split(lines: Iterable[str], vocabulary: Vocabulary) -> Table:
    """Return the table in these lines, without any titles above its header."""
    filled, delimiter = _with_delimiter(lines, vocabulary)
    return _table([*filled], delimiter, vocabulary)


def numbered_rows(lines: Iterable[str], vocabulary: Vocabulary) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and cells, headers included, without holding the file in memory."""
    filled, delimiter = _with_delimiter(lines, vocabulary)
    return ((line.number, _cells(line, delimiter)) for line in filled)


def _with_delimiter(
    texts: Iterable[str], vocabulary: Vocabulary
) -> tuple[Iterator[_Line], str | None]:
    """Return the lines that hold cells, and the delimiter that reads the first of them best."""
    lines = _lines(texts)
    head: list[_Line] = []
    unread = _SAMPLE_LINES
    while unread and (line := next(lines, None)):
        head.append(line)
        if _is_filled(line):
            unread -= 1
    sample = [*filter(_is_filled, _with_commented_header(head, vocabulary))]
    stated = [line.text[4:5] for line in sample[:1] if line.text.lower().startswith("sep=")]
    sample = sample[len(stated) :]
    found = [each for each in _DELIMITERS if any(each in line.text for line in sample)]
    candidates = [each for each in stated if each in found] or [*found, None]
    delimiter = max(candidates, key=lambda each: _sense(sample, each, vocabulary))
    return chain(sample, filter(_is_filled, lines)), delimiter


def _is_filled(line: _Line) -> bool:
    return bool(line.text.strip(',;|" \t'))


def _lines(texts: Iterable[str]) -> Iterator[_Line]:
    """Yield each line with its comment set apart. A quoted cell may hold a # or a line break."""
    numbered = enumerate(texts, start=1)
    ahead = deque[tuple[int, str]]()
    while entry := ahead.popleft() if ahead else next(numbered, None):
        number, line = entry
        if line.count('"') % 2 and _OPEN_QUOTE.search(_COMMENT.split(line)[0]):
            ahead.extend(islice(numbered, _SAMPLE_LINES - len(ahead)))
            closing = (count for count, (_, text) in enumerate(ahead, 1) if text.count('"') % 2)
            rest = [ahead.popleft()[1] for _ in range(next(closing, 0))]
            line = " ".join([line, *rest])
        marks = (mark.start() for mark in _COMMENT.finditer(line))
        cut = next((start for start in marks if not line.count('"', 0, start) % 2), len(line))
        yield _Line(number, line[:cut], line[cut + 1 :])


def _with_commented_header(lines: list[_Line], vocabulary: Vocabulary) -> list[_Line]:
    """Uncomment a header that stands as a comment just above the numbers, as numpy writes it."""
    numeric = (at for at, line in enumerate(lines) if re.match(r'[\s",;]*[-+.]?\d', line.text))
    first = next(numeric, 0)
    if not first or lines[first - 1].text.strip():
        return lines
    number, _, comment = lines[first - 1]
    words = _SPACED_CELL.findall(re.sub("[,;]", " ", comment)) or [""]
    names = re.split(r"[,;\t]", comment) if re.search(r"[,;\t]", comment) else words
    values = re.split(r"[,;\s]+", lines[first].text.strip())
    with_units = [*filter(vocabulary.has_unit, names)]
    alone = not any(line.text.strip() for line in lines[:first])
    all_known = all(map(vocabulary.quantity_of, words))
    if all_known or (alone and len(with_units) > 1 and len(names) == len(values)):
        lines[first - 1] = _Line(number, comment, "")
    return lines


def _sense(sample: Sequence[_Line], delimiter: str | None, vocabulary: Vocabulary) -> _Sense:
    table = _table(sample, delimiter, vocabulary)
    numbers = [_numbers(row.cells) for row in table.rows]
    if not numbers or (delimiter is None and any(n.endswith(",") for n in numbers[0])):
        return _Sense()
    first = table.rows[0].cells
    width = len(table.header or first)
    return _Sense(
        share_with_numbers=len([*filter(None, numbers)]) / len(numbers),
        header_fits=len(first) >= width and not any(first[width:]),
        quantities=min(len(vocabulary.quantities_in(table.header or ())), 2),
        one_width=len({len(row.cells) for row in table.rows}) == 1,
        numbers=sum(map(len, numbers)),
    )


def _numbers(cells: Iterable[str | None]) -> list[str]:
    return [cell for cell in cells if cell and VALUE.fullmatch(cell)]


def _table(lines: Sequence[_Line], delimiter: str | None, vocabulary: Vocabulary) -> Table:
    split = [_cells(line, delimiter) for line in lines]
    start = _past_titles(split, vocabulary)
    above = [*takewhile(lambda cells: not _numbers(cells), islice(split, start, None))]
    header = _header(above, vocabulary)
    start += len(above)
    rows = []
    for line, cells in zip(lines[start:], split[start:], strict=True):
        if not header and not cells[-1]:  # a delimiter may end each line
            cells.pop()
        rows.append(Row(f"line {line.number}", cells))
    return Table(header, rows, delimiter)


def _cells(line: _Line, delimiter: str | None) -> list[str]:
    if not (delimiter and delimiter in line.text) and '"' not in line.text:
        return _SPACED_CELL.findall(line.text) or [""]
    text = line.text if delimiter else line.text.strip()
    try:
        cells = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True), [""])
    except csv.Error as error:
        raise BadInput(f"line {line.number} cannot be read: {error}") from None
    return [cell.strip() for cell in cells]


def _past_titles(rows: Sequence[Sequence[str]], vocabulary: Vocabulary) -> int:
    """Return the row of a plain header, or 0. Titles above it may hold a number, as in "Ride 7"."""
    for at, cells in enumerate(rows[:_SAMPLE_LINES]):
        numbers = _numbers(cells)
        if not numbers and len(vocabulary.quantities_in(cells)) > 1:
            return at
        if 2 * len(numbers) > len([*filter(None, cells)]):
            break
    return 0


def _header(above: Sequence[list[str]], vocabulary: Vocabulary) -> list[str] | None:
    """Return the header among the rows above the numbers, joined with any row of units."""
    naming = [at for at, cells in enumerate(above) if vocabulary.quantities_in(cells)]
    if not naming:
        return above[-1] if above else None
    at = naming[-1]
    if at - 1 in naming and len(above[at - 1]) == len(above[at]):
        only_units = all(map(vocabulary.is_unit, filter(None, above[at])))
        if only_units:
            at -= 1
    return [" ".join(words).strip() for words in zip_longest(*above[at:], fillvalue="")]
