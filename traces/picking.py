"""Which of a table's columns are read: those that its header names, or `channel.trace_columns`."""

import csv
from collections.abc import Sequence

from ..common.cells import VALUE, Table
from ..common.errors import BadInput, BadSetting, one_of
from .columns import Column, named, unit_in

KEY = "channel.trace_columns"
BY_POSITION = f'name them with {KEY}, such as "time_ms,rate_mbps,-,delay_ms,loss"'
BY_HEADER = f'name them with {KEY}, such as "time_ms=HEADER,rate_kbps=HEADER,loss=HEADER"'
_SKIPS = ("", "-", "_")
_SAME_USE = {"duration": "time", "rtt": "delay"}  # with both, the one on the right is read

Picked = dict[int, Column]  # by position


def by_header(table: Table, *, has_step: bool) -> Picked:
    """Return the columns that the header names. A name such as uplinkRate counts only if it has a
    unit and no plainer name has its use. Raise BadInput if a quantity would go unread for want of a
    unit, since the link would then be replayed without it."""
    header = table.header or []
    found = {at: column for at, name in enumerate(header) if (column := named(name))}
    taken = {_use(column) for column in found.values() if column.plain}
    if has_step:
        taken.add("time")
    picked = {
        at: column
        for at, column in found.items()
        if column.plain or (_use(column) not in taken and _has_unit(column, table, at))
    }
    read = {"time", *map(_use, picked.values())}
    for at, column in found.items():
        if _use(column) not in read and VALUE.fullmatch(_first_cell(table, at)):
            raise BadInput(
                f"has {header[at][:40]!r}, which looks like a {_use(column)} with no unit; "
                f"to give the unit or leave that column out, {BY_HEADER}"
            )
    return picked


def without_spares(picked: Picked) -> Picked:
    quantities = {column.quantity for column in picked.values()}
    return {
        at: each for at, each in picked.items() if _SAME_USE.get(each.quantity) not in quantities
    }


def check_distinct(picked: Picked, header: Sequence[str] | None) -> None:
    first: dict[str, int] = {}
    for at, column in picked.items():
        if (other := first.setdefault(column.quantity, at)) != at:
            which = f", {header[other][:40]!r} and {header[at][:40]!r}" if header else ""
            how = BY_HEADER if header else BY_POSITION
            raise BadInput(f"has two columns of {column.quantity}{which}; to pick one, {how}")


def is_positional(names: str, width: int) -> bool:
    return "=" not in names and names.count(",") + 1 == width


def as_asked(names: str, header: Sequence[str] | None, width: int) -> Picked:
    """Return the columns that `names` picks. It has a name for each column in turn, or for only
    some a header or QUANTITY=HEADER."""
    words = [word.strip() for word in names.split(",")]
    if is_positional(names, width):
        return {at: _column(word) for at, word in enumerate(words) if word not in _SKIPS}
    headers = [_folded(name) for name in header or ()]
    if "=" not in names and (not header or any(word in _SKIPS for word in words)):
        raise BadSetting(KEY, f"names {len(words)} columns, but the trace has {width}")
    if not header:
        raise BadSetting(KEY, "picks by header, but the trace has none; name each column in turn")
    picked: Picked = {}
    for word in filter(None, next(csv.reader([" ".join(names.split())], skipinitialspace=True))):
        meaning, _, name = (part.strip(' "') for part in word.partition("="))
        if not name or (_folded(name) not in headers and _folded(meaning) in headers):
            meaning, name = name or meaning, meaning
        if _folded(name) not in headers:
            legal = one_of(name, [each[:40] for each in header if each][:50])
            problem = f'names "{name}", which heads none of the trace\'s {width} columns; {legal}'
            raise BadSetting(KEY, problem)
        if headers.count(_folded(name)) > 1:
            raise BadSetting(KEY, f'names "{name}", which heads two columns; name each in turn')
        at, column = headers.index(_folded(name)), _column(meaning)
        if at in picked:
            raise BadSetting(KEY, f'names "{name}" twice')
        picked[at] = Column(column.quantity, column.unit or unit_in(header[at], column.quantity))
    return picked


def _column(word: str) -> Column:
    if column := named(word):
        return column
    raise BadSetting(
        KEY,
        f'names "{word}"; use time, duration, rate, delay, rtt or loss, with a unit as in '
        "rate_kbps, or - to pass over a column. To pick one by its header, write rate_kbps=HEADER",
    )


def _use(column: Column) -> str:
    return _SAME_USE.get(column.quantity, column.quantity)


def _has_unit(column: Column, table: Table, at: int) -> bool:
    """Return whether a column has a unit, in its name or after its values. A loss needs none, and
    nor does a time of day."""
    cell = _first_cell(table, at)
    if found := VALUE.fullmatch(cell):
        return bool(column.unit or found[2]) or column.quantity == "loss"
    return bool(column.unit) or (column.quantity == "time" and bool(cell))


def _first_cell(table: Table, at: int) -> str:
    cells = (row.cells[at] for row in table.rows if at < len(row.cells))
    return next(filter(None, cells), "")


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())
