"""Traces as tables: a row for each time, with any of rate, delay and loss.

A header or `channel.trace_columns` names the columns. Two columns without either are Pensieve's
seconds and Mbit/s. Nothing else is guessed.
"""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from statistics import median

from ..common.cells import VALUE, Row, Table
from ..common.errors import BadInput
from . import dates, picking
from .base import passed_over
from .columns import UNITS, Column, lowered
from .picking import BY_HEADER, BY_POSITION, Picked
from .steps import LIMITS, Steps

_PENSIEVE = "time_s,rate_mbps"
_PENSIEVE_MAX_RATE = 300e6 / 8  # above it, they are more likely kbit/s
_THOUSANDS = re.compile(r"[1-9]\d?\d?,\d\d\d")
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d?\d?[,.]\d\d\d")

_DELAYS = ("delay", "rtt")

_Cells = list[tuple[str, str]]  # of one column, each with its place


def parse(
    table: Table, names: str | None, step_ms: float | None, unread: Sequence[str] = ()
) -> Steps:
    """Turn a table into a trace. `unread` names what the file holds beside the table."""
    header, rows = table.header, table.rows
    if not rows:
        raise BadInput("holds no rows of numbers, so it is not a link trace")
    width = len(header or rows[0].cells)
    how = BY_HEADER if header else BY_POSITION
    if names:
        picked = picking.as_asked(names, header, width)
    elif header:
        picked = picking.by_header(table, has_step=bool(step_ms))
    else:
        return _pensieve(table)
    _check_widths(rows, width, picked)
    picking.check_distinct(picked, header)
    used = picking.without_spares(picked)
    # A - in `names` passes its column over knowingly.
    left = picked if names and picking.is_positional(names, width) else range(width)
    notes = passed_over([*_labels(table, [at for at in left if at not in used]), *unread])
    quantities = {column.quantity for column in used.values()}
    seen = "".join(f" ({note})" for note in notes)
    if not quantities - {"time", "duration"}:
        raise BadInput(f"has no column that is known as a rate, delay or loss{seen}; {how}")
    if not (quantities & {"time", "duration"} or step_ms):
        raise BadInput(
            f"has no column of time{seen}; say how long a row lasts with channel.trace_step_ms, "
            f"or {how}"
        )

    values: dict[str, list[float]] = {}
    for at, column in sorted(used.items(), key=lambda pair: pair[1].quantity in _DELAYS):
        known = _without_dead_delays(table, at, values) if column.quantity in _DELAYS else table
        values[column.quantity] = _values(known, at, column, notes)
    if "time" in values:  # a row holds until the next, and the last for as long as the one before
        durations = _intervals(values["time"], rows)
        durations.append(next(filter(None, reversed(durations)), 1.0))
    else:
        durations = values.get("duration") or [(step_ms or 0) / 1000] * len(rows)
    return Steps(durations, values, notes)


def _pensieve(table: Table) -> Steps:
    """Read two columns as Pensieve's player does. A rate holds up to its time, so the first row
    only marks the start."""
    first = table.rows[0].cells
    bare = all((found := VALUE.fullmatch(cell or "")) and not found[2] for cell in first)
    if len(first) != 2 or not bare:
        raise BadInput(f"has no header to say what its {len(first)} columns hold; {BY_POSITION}")
    picked = picking.as_asked(_PENSIEVE, None, 2)
    notes: list[str] = []
    _check_widths(table.rows, 2, picked)
    times, rates = (_values(table, at, column, notes) for at, column in picked.items())
    if median(rates) > _PENSIEVE_MAX_RATE:
        raise BadInput(f"its two columns do not look like seconds and Mbit/s; {BY_POSITION}")
    if len(rates) == 1:
        return Steps([1.0], {"rate": rates})
    return Steps(_intervals(times, table.rows), {"rate": rates[1:]}, notes)


def _check_widths(rows: Sequence[Row], width: int, picked: Picked) -> None:
    needed = max(picked, default=-1) + 1
    for place, cells in rows:
        if any(cells[width:]) or len(cells) < needed:
            raise BadInput(f"{place} has {len(cells)} columns, and the first has {width}")


def _labels(table: Table, positions: Sequence[int]) -> list[str]:
    """Name these columns for a message. One with neither a name nor a value is left out."""
    labels = []
    for at in positions:
        if table.header and table.header[at]:
            labels.append(table.header[at])
        elif any(row.cells[at] for row in table.rows if at < len(row.cells)):
            labels.append(f"column {at + 1}")
    return labels


def _without_dead_delays(table: Table, at: int, values: Mapping[str, list[float]]) -> Table:
    """Return the table with the last delay in each row that carried nothing, and so measured none.
    `values` has the other columns."""
    count = len(table.rows)
    losses, rates = values.get("loss", [0.0] * count), values.get("rate", [1.0] * count)
    lacks = [
        (loss == 1 or rate == 0) and not re.match(r"[\d.]", row.cells[at] or "")
        for row, loss, rate in zip(table.rows, losses, rates, strict=True)
    ]
    if all(lacks) or not any(lacks):
        return table
    rows, last = [], table.rows[lacks.index(False)].cells[at]
    for row, is_lacking in zip(table.rows, lacks, strict=True):
        last = last if is_lacking else row.cells[at]
        rows.append(Row(row.place, [*row.cells[:at], last, *row.cells[at + 1 :]]))
    return table._replace(rows=rows)


def _values(table: Table, at: int, column: Column, notes: list[str]) -> list[float]:
    cells = _filled(table.rows, at, column.quantity, notes)
    if column.quantity == "time" and dates.is_moment(cells[0][1]):
        return _spread(dates.seconds(cells))
    # Semicolons go with decimal commas, and then a point may mark thousands.
    unclear = _THOUSANDS_OR_DECIMALS if table.delimiter == ";" else _THOUSANDS
    for place, cell in cells:
        if unclear.fullmatch(cell):
            raise BadInput(
                f"{place} has {cell}, which may be thousands or decimals; "
                "save it with commas between the columns, and no thousands marks"
            )
    return _numbers(column, cells, BY_HEADER if table.header else BY_POSITION)


def _spread(times: Sequence[float]) -> list[float]:
    """Spread rows that share a time over one tick of the clock, which was too coarse for them."""
    tick_s = min((later - at for at, later in pairwise(times) if later > at), default=1.0)
    spread = []
    for at, sharing in groupby(times):
        count = len([*sharing])
        spread += [at + tick_s * place / count for place in range(count)]
    return spread


def _filled(rows: Sequence[Row], at: int, quantity: str, notes: list[str]) -> _Cells:
    """Return a column's cells. A JSON step that lacks the key keeps its last value, as in
    AlphaRTC's traces."""
    cells, lacking = _Cells(), 0
    last = "0" if quantity == "loss" else None
    if quantity in _DELAYS:  # steps before the first one given take that one
        last = next((row.cells[at] for row in rows if row.cells[at] is not None), None)
    for row in rows:
        cell = row.cells[at]
        if cell is None:
            if last is None or quantity in ("time", "duration"):
                raise BadInput(f"{row.place} has no {quantity}")
            cell = last
            lacking += 1
        cells.append((row.place, cell))
        last = cell
    if lacking:
        notes.append(f"{lacking} of its steps have no {quantity}, and keep the last one given")
    return cells


def _numbers(column: Column, cells: _Cells, how: str) -> list[float]:
    quantity, values = column.quantity, []
    limit, legal = LIMITS.get(quantity, (1e12, "0 or more"))
    usual_unit = column.unit or (1.0 if quantity == "loss" else None)
    for place, cell in cells:
        found = VALUE.fullmatch(cell := " ".join(lowered(cell).split()))
        if not found or (found[2] and found[2] not in UNITS[quantity]):
            dated = ", or a date and time" if quantity == "time" else ""
            raise BadInput(f"{place} has {cell[:30]!r} for its {quantity}; use a number{dated}")
        unit = UNITS[quantity].get(found[2], usual_unit)
        if not unit:
            raise BadInput(f"does not give the unit of its {quantity}; {how}")
        values.append(float(found[1].replace(",", ".")) * unit)
        if not (math.isfinite(values[-1]) and 0 <= values[-1] <= limit):
            hint = f"if the columns are misread, {how}".replace(",loss", ",loss_percent")
            raise BadInput(f"{place} has {quantity} {cell[:30]}, which must be {legal}; {hint}")
    return values


def _intervals(times: Sequence[float], rows: Sequence[Row]) -> list[float]:
    intervals = [later - earlier for earlier, later in pairwise(times)]
    for row, interval in zip(rows[1:], intervals, strict=True):
        if interval < 0:
            raise BadInput(f"{row.place} goes back in time")
    return intervals
