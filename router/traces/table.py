"""Traces as tables: a row for each time, with any of rate, delay and loss.

A header or `channel.trace_columns` names the columns. Two columns without either are Pensieve's
seconds and Mbit/s. Nothing else is guessed.
"""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile, zip_longest
from statistics import median

from ...common.errors import BadInput, BadSetting
from .columns import UNITS, Column, lowered, named
from .steps import LIMITS, Steps

_KEY = "channel.trace_columns"
_HOW = f'name them with {_KEY}, such as "time_ms,rate_mbps,-,delay_ms,loss"'
_PENSIEVE = "time_s", "rate_mbps"
_PENSIEVE_MAX_RATE = 300e6 / 8  # above it, they are more likely kbit/s
_VALUE = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*([a-z/%]*)", re.ASCII)
_COMMENT = re.compile(r"#(?!n/a|[a-z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
_THOUSANDS, _THOUSANDS_OR_DECIMALS = (
    re.compile(rf"[1-9]\d?\d?[{marks}]\d\d\d") for marks in (",", ",.")
)

_Row = tuple[int, list[str]]  # a line's number, and its cells


def parse(text: str, names: str | None, step_ms: float | None) -> Steps:
    rows = list(_rows(text))
    header = _take_header(rows)
    if not rows:
        raise BadInput("holds no rows of numbers, so it is not a link trace")
    if not header:  # a delimiter may end each line
        rows = [(number, cells if cells[-1] else cells[:-1]) for number, cells in rows]
    width, guessed = len(header or rows[0][1]), not (names or header)
    if guessed and (width != len(_PENSIEVE) or not _is_bare(rows[0][1])):
        raise BadInput(f"has no header to say what its {width} columns hold; {_HOW}")
    columns = _asked(names, width) if names else [*map(named, header or _PENSIEVE)]
    for number, cells in rows:
        if any(cells[width:]) or (len(cells) < width and any(columns[len(cells) :])):
            raise BadInput(f"line {number} has {len(cells)} columns, and the first has {width}")

    values: dict[str, list[float]] = {}
    for at, column in enumerate(columns):
        if column and column.quantity in values:
            raise BadInput(f"has two columns of {column.quantity}; to pick one, {_HOW}")
        if column:
            values[column.quantity] = _read(column, [(number, row[at]) for number, row in rows])
    if not values.keys() - {"time", "duration"}:
        raise BadInput(f"has no column that is known as a rate, delay or loss; {_HOW}")
    if guessed and median(values["rate"]) > _PENSIEVE_MAX_RATE:
        raise BadInput(f"its two columns do not look like seconds and Mbit/s; {_HOW}")
    return Steps(_durations(values, rows, step_ms), values)


def _rows(text: str) -> Iterator[_Row]:
    """A header may be a comment, as numpy writes it."""
    lines = [_COMMENT.split(line, maxsplit=1) for line in lowered(text).split("\n")]
    first = next(
        (n for n, (line, *_) in enumerate(lines) if re.match(r'[\s",;]*[-+.]?\d', line)), 0
    )
    if (
        first
        and not lines[first - 1][0].strip()
        and all(map(named, re.split(r"[,;\s]+", lines[first - 1][-1].strip())))
    ):
        lines[first - 1] = lines[first - 1][1:]
    delimiter = next((each for each in ";\t," if each in lines[first][0].strip()), None)
    for number, (line, *_) in enumerate(lines, start=1):
        if not line.strip(',;" \t') or line.startswith("sep="):
            continue
        try:
            split = delimiter and (delimiter in line or '"' in line)
            cells = (
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                if delimiter and split
                else line.split()
            )
        except csv.Error as error:
            raise BadInput(f"line {number} cannot be read: {error}") from None
        for cell in cells:
            if (_THOUSANDS_OR_DECIMALS if delimiter == ";" else _THOUSANDS).fullmatch(cell.strip()):
                raise BadInput(
                    f"line {number} has {cell.strip()}, which may be thousands or decimals; "
                    "save it with commas between the columns, and no thousands marks"
                )
        yield number, [cell.strip() for cell in cells]


def _take_header(rows: list[_Row]) -> list[str] | None:
    """Titles above it are dropped, and a row of units below it joins it."""
    above = [*takewhile(lambda row: not any(map(_VALUE.fullmatch, row[1])), rows)]
    del rows[: len(above)]
    for at in reversed(range(len(above))):
        if any(map(named, above[at][1])):
            return [
                " ".join(words)
                for words in zip_longest(*(row for _, row in above[at:]), fillvalue="")
            ]
    return above[-1][1] if above else None


def _is_bare(cells: Sequence[str]) -> bool:
    return all((found := _VALUE.fullmatch(cell)) and not found[2] for cell in cells)


def _asked(names: str, width: int) -> list[Column | None]:
    words = [name.strip() for name in names.split(",")]
    for word in words:
        if word not in ("", "-", "_") and not named(word):
            raise BadSetting(
                _KEY,
                f'names "{word}"; use time, duration, rate, delay, rtt or loss, with a unit as in '
                "rate_kbps, or - to pass over a column",
            )
    if len(words) != width:
        raise BadSetting(_KEY, f"names {len(words)} columns, but the trace has {width}")
    return [*map(named, words)]


def _read(column: Column, cells: Sequence[tuple[int, str]]) -> list[float]:
    quantity, values = column.quantity, []
    limit, legal = LIMITS.get(quantity, (1e12, "0 or more"))
    for number, cell in cells:
        found = _VALUE.fullmatch(cell)
        if not found or (found[2] and found[2] not in UNITS[quantity]):
            raise BadInput(f"line {number} has {cell[:30]!r} for its {quantity}; use a number")
        unit = UNITS[quantity].get(found[2], column.unit) or (quantity == "loss")
        if not unit:
            raise BadInput(f"does not give the unit of its {quantity}; {_HOW}")
        values.append(float(found[1].replace(",", ".")) * unit)
        if not (math.isfinite(values[-1]) and 0 <= values[-1] <= limit):
            hint = f"if the columns are misread, {_HOW}".replace(",loss", ",loss_percent")
            raise BadInput(
                f"line {number} has {quantity} {cell[:30]}, which must be {legal}; {hint}"
            )
    return values


def _durations(
    values: dict[str, list[float]], rows: Sequence[_Row], step_ms: float | None
) -> list[float]:
    """A row holds until the next, and the last for as long as the one before it."""
    if "time" in values:
        durations = [later - earlier for earlier, later in pairwise(values["time"])]
        for (number, _), duration in zip(rows[1:], durations, strict=True):
            if duration < 0:
                raise BadInput(f"line {number} goes back in time")
        return [*durations, next(filter(None, reversed(durations)), 1.0)]
    if "duration" in values:
        return values["duration"]
    if not step_ms:
        raise BadInput("has no column of time; say how long a row lasts with channel.trace_step_ms")
    return [step_ms / 1000] * len(rows)
