"""libsrt's statistics, as CSV or as `srt-live-transmit`'s JSON, split into connections."""

import math
import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.cells import Vocabulary, numbered_rows
from ...common.errors import BadInput
from ..recording.model import Floats
from .reading import as_written_by, figure, json_parts, lines

# The columns that are read, and where the JSON has each.
_COLUMNS = {
    "Time": ("time",),  # in ms since the socket opened
    "msRTT": ("link", "rtt"),
    "pktRecv": ("recv", "packets"),
    "pktRecvUnique": ("recv", "packetsUnique"),
    "pktRcvLoss": ("recv", "packetsLost"),
    "pktRcvDrop": ("recv", "packetsDropped"),
    "pktRcvRetrans": ("recv", "packetsRetransmitted"),
    "pktRcvBelated": ("recv", "packetsBelated"),
    "pktRcvFilterExtra": ("recv", "packetsFilterExtra"),
    "pktRcvFilterSupply": ("recv", "packetsFilterSupply"),
    "pktSent": ("send", "packets"),
    "pktSndLoss": ("send", "packetsLost"),
    "pktSndDrop": ("send", "packetsDropped"),
    "pktRetrans": ("send", "packetsRetransmitted"),
    "pktSndFilterExtra": ("send", "packetsFilterExtra"),
}
_NEEDED = ("Time", "msRTT")
_FEW_ROWS = 3  # that show no trend, and make no connection
_LONG_RISE = 8  # rows, through which the counts of a stream do not rise by chance
_SPREADSHEET_SUM = re.compile(r"(?i)(grand )?total|sum|average|mean")
_NAMES = {name.lower(): name for name in (*_COLUMNS, "SocketID", "Timepoint")}
_VOCABULARY = Vocabulary(lambda name: _NAMES.get(name.lower()))


class _Row(NamedTuple):
    socket: str
    timepoint: str  # the date and time, or empty
    values: list[float]  # of `_COLUMNS`, with NaN for one that the log lacks


class Connection:
    """The rows of one socket, from when it opened. `connections` makes them for `srt.py`."""

    def __init__(self, first: _Row, place: int) -> None:
        self.first_row = self.last_row = place  # in the file
        self.last = self._first = first
        self._cells = array("d")

    def add(self, row: _Row, place: int) -> None:
        self._cells.extend(row.values)
        self.last, self.last_row = row, place

    @cached_property
    def _table(self) -> dict[str, Floats]:
        return dict(
            zip(_COLUMNS, np.asarray(self._cells).reshape(-1, len(_COLUMNS)).T, strict=True)
        )

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """Each column's values, without a first row that only sums up the time before the log."""
        return {name: column[self._skipped :] for name, column in self._table.items()}

    @property
    def began_s(self) -> float:
        """Return when the socket opened by the calendar, or NaN if the log has no dates."""
        return _calendar_s(self._first.timepoint) - self._first.values[0] / 1000

    @property
    def ended_s(self) -> float:
        return _calendar_s(self.last.timepoint)

    @property
    def receives(self) -> bool:
        return bool(np.nansum(self._table["pktRecv"]) >= np.nansum(self._table["pktSent"]))

    @property
    def packets(self) -> float:
        return float(self.count("pktRecv" if self.receives else "pktSent").sum())

    def has(self, *names: str) -> bool:
        return not any(np.isnan(self.columns[name]).any() for name in names)

    def count(self, name: str) -> Floats:
        """Return what a column counted in each row, which is 0 if the log lacks it."""
        counts = np.nan_to_num(self._table[name])
        if not self._has_totals:
            return counts
        return np.diff(counts, prepend=0).clip(0)[self._skipped :]

    @property
    def _carried(self) -> Floats:
        return np.nan_to_num(self._table["pktRecv" if self.receives else "pktSent"])

    @cached_property
    def _has_totals(self) -> bool:
        """Return whether the counts are running totals, as with -fullstats. A stream's own rate
        does not rise in nearly every row without ever falling, and either treble or keep step with
        the socket's age."""
        counts, times_ms = self._carried, self._table["Time"]
        steps = np.diff(counts)
        if len(counts) <= _FEW_ROWS or steps.min() < 0 or np.mean(steps > 0) <= 0.5:
            return False
        growth = counts[-1] / counts[counts > 0][0]
        ageing = times_ms[-1] / max(times_ms[0], 1)
        return bool(growth > 3 or (len(counts) >= _LONG_RISE and growth - 1 > (ageing - 1) / 2))

    @cached_property
    def _skipped(self) -> int:
        """Return 1 if the log's running totals began well before its first row, and else 0."""
        counts = self._carried
        return int(self._has_totals and counts[0] > _FEW_ROWS * np.median(np.diff(counts)))


def connections(path: Path) -> list[Connection]:
    """Return a log's connections. A new one has another socket, or a clock that starts again."""
    is_json = '"sid"' in next(
        (line for line in lines(path) if re.search('"sid"|(?i:msRTT)', line)), ""
    )
    found: list[Connection] = []
    open_now: dict[str, Connection] = {}
    for place, row in enumerate(_json_rows(path) if is_json else _csv_rows(path)):
        if row.socket not in open_now or row.values[0] < open_now[row.socket].last.values[0]:
            open_now[row.socket] = Connection(row, place)
            found.append(open_now[row.socket])
        open_now[row.socket].add(row, place)
    restarts, rows = len(found) - len(open_now), max((each.last_row for each in found), default=0)
    if restarts > max(_FEW_ROWS, rows / _FEW_ROWS / 2):
        raise BadInput("has rows that are not in the order of time; sort them by Time, rising")
    return found


def _calendar_s(timepoint: str) -> float:
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(timepoint).timestamp()
    return math.nan


def _csv_rows(path: Path) -> Iterator[_Row]:
    places: dict[str, int] = {}
    width = 0
    for number, cells in numbered_rows(_from_the_header(path), _VOCABULARY):
        if any("msrtt" in cell.lower() for cell in cells):  # a header, which a restart writes again
            names = [_NAMES.get(cell.lower(), "") for cell in cells]
            places, width = {name: names.index(name) for name in names if name}, len(cells)
            if lacking := [name for name in _NEEDED if name not in places]:
                raise BadInput(f"has no column {lacking[0]}, as libsrt's statistics have")
        elif places and not _SPREADSHEET_SUM.match(cells[0]):
            is_short = len(cells) < width or not cells[-1]
            if is_short and len(cells) <= max(places.values()) + 1:
                continue  # the program was ended in mid-line
            named = {name: cells[at] for name, at in places.items()}
            values = [
                _value(named[name], name, number) if name in named else math.nan
                for name in _COLUMNS
            ]
            yield _Row(named.get("SocketID", ""), named.get("Timepoint", ""), values)


def _value(cell: str, name: str, line_number: int) -> float:
    place = f"{name} in line {line_number}"
    if name != "msRTT" and not re.fullmatch(r"\d+([.,]0)?", cell):  # 2,288 is not 2.288
        raise BadInput(f"has {cell[:30]!r} for {place}; use a whole number with no thousands marks")
    return figure(cell, place)


def _from_the_header(path: Path) -> Iterator[str]:
    """Yield the file's lines. Those above the header are blanked, as they may be any messages."""
    begun = False
    for line in lines(path):
        begun = begun or "msrtt" in line.lower()
        yield line if begun else ""


def _json_rows(path: Path) -> Iterator[_Row]:
    def value(row: Any, name: str) -> float:
        *groups, key = _COLUMNS[name]
        for group in groups:
            row = row[group]
        is_known = key in row or name in _NEEDED
        return figure(row[key], ".".join(_COLUMNS[name])) if is_known else math.nan

    with as_written_by("libsrt"):
        for _, document in json_parts(path, {""}):
            for row in document if isinstance(document, list) else [document]:
                values = [value(row, name) for name in _COLUMNS]
                yield _Row(str(row["sid"]), str(row.get("timepoint", "")), values)
