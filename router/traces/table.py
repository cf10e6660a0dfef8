"""Traces as tables: a row for each time, with any of rate, delay and loss.

A header or `channel.trace_columns` names the columns. Two columns without either are Pensieve's
seconds and Mbit/s. Nothing else is guessed.
"""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median

from ...common.errors import BadInput, BadSetting
from .columns import UNITS, Column, named
from .steps import LIMITS, Steps

_KEY = "channel.trace_columns"
_HOW = f'name them with {_KEY}, such as "time_ms,rate_mbps,-,delay_ms,loss"'
_PENSIEVE = "time_s", "rate_mbps"
_PENSIEVE_MAX_RATE = 300e6 / 8  # above it, they are more likely kbit/s
_VALUE = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*([a-z/%]*)", re.ASCII)

_Row = tuple[int, list[str]]  # a line's number, and its cells


def parse(text: str, names: str | None, step_ms: float | None) -> Steps:
    rows = list(_rows(text))
    header = rows.pop(0)[1] if rows and not any(map(_VALUE.fullmatch, rows[0][1])) else None
    if not rows:
        raise BadInput("holds no rows of numbers, so it is not a link trace")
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
    lines, delimiter = text.lower().split("\n"), None
    for number, line in enumerate(lines, start=1):
        content, _, comment = (part.strip() for part in line.partition("#"))
        is_last = number < len(lines) and not lines[number].lstrip().startswith("#")
        if (
            not (delimiter or content)
            and is_last
            and all(map(named, re.split(r"[,;\s]+", comment)))
        ):
            content = comment
        if not content.strip(",;") or content.startswith("sep="):
            continue
        delimiter = delimiter or next((each for each in ";,\t" if each in content), " ")
        if delimiter == "," and re.fullmatch(r"[\d,]+(\t[\d,]+)+", content):  # decimal commas
            delimiter = "\t"
        if delimiter == " " or (delimiter not in content and not content.startswith('"')):
            yield number, content.split()
            continue
        try:
            cells = next(csv.reader([content], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise BadInput(f"line {number} cannot be read: {error}") from None
        cells = [cell.strip() for cell in cells]
        yield number, cells if cells[-1] else cells[:-1]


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
