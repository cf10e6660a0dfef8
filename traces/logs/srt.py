"""libsrt's statistics from either end, as CSV or as `srt-live-transmit`'s JSON."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...common.cells import Vocabulary, numbered_rows
from ...common.errors import BadInput
from ..recording.model import Delay, Floats, Losses, Recording, RoundTrip, Series, Way
from .reading import LONGEST_S, NOTHING_MEASURED, as_written_by, figure, json_items, lines

# The columns that are read, and where the JSON has each.
_COLUMNS = {
    "Time": ("time",),  # in ms since the socket opened
    "msRTT": ("link", "rtt"),
    "pktRecv": ("recv", "packets"),
    "pktRcvLoss": ("recv", "packetsLost"),
    "pktRcvRetrans": ("recv", "packetsRetransmitted"),
    "pktSent": ("send", "packets"),
    "pktSndLoss": ("send", "packetsLost"),
    "pktRetrans": ("send", "packetsRetransmitted"),
}
_NEEDED = ("Time", "msRTT")
_VOCABULARY = Vocabulary(lambda name: name if name in _COLUMNS else None)
_UNMEASURED_RTT_MS = 100  # what libsrt states until it has measured one
_LONGEST_RTT_MS = 120_000

_Row = tuple[str, list[float]]  # its socket, and `_COLUMNS`


def read(path: Path) -> Recording:
    sockets = defaultdict[str, "array[float]"](lambda: array("d"))
    is_json = next(filter(None, lines(path)), "").lstrip().startswith("{")
    for socket, values in _json_rows(path) if is_json else _csv_rows(path):
        sockets[socket].extend(values)
    if not sockets:
        raise BadInput(f"{NOTHING_MEASURED}: it has no rows of statistics")
    table = np.asarray(max(sockets.values(), key=len)).reshape(-1, len(_COLUMNS))
    columns = dict(zip(_COLUMNS, table.T, strict=True))
    notes = []
    if len(sockets) > 1:
        notes.append(f"The SRT log has {len(sockets)} sockets. The one with most rows is used.")

    times_s = columns["Time"] / 1000
    edges_s = np.cumsum(np.r_[0, np.maximum(np.diff(times_s, prepend=0), 0)])
    if len(times_s) > 1:  # the first row may come long after the socket opened
        edges_s[1:] -= max(edges_s[1] - np.median(np.diff(times_s)), 0)
    if not 0 < edges_s[-1] < LONGEST_S:
        raise BadInput("has times that do not rise, or that span over 100 days")

    def series(values: Floats) -> Series:
        return Series.of(edges_s[:-1], values, float(edges_s[-1]))

    lost, first_tries = _counts(columns, notes)
    scattered = series(np.minimum(lost / np.maximum(first_tries, 1), 1))
    share = min(float(lost.sum() / first_tries.sum()), 1)
    losses = Losses(share, scattered, None, resolution_s=scattered.end_s / len(lost))

    rtts_ms = columns["msRTT"]
    measured = (rtts_ms > 0) & (np.cumsum(rtts_ms != _UNMEASURED_RTT_MS) > 0)
    if not measured.any():
        return Recording("SRT", Way(losses=losses), notes=notes)
    figure(rtts_ms.max(), "msRTT", _LONGEST_RTT_MS)
    least_s, median_s = rtts_ms[measured].min() / 1000, np.median(rtts_ms[measured]) / 1000
    notes.append("SRT smooths its round trip, which hides jitter and short stalls.")
    delay = Delay(series(np.where(measured, rtts_ms / 1000 - least_s, 0)))
    round_trip = RoundTrip(float(least_s), float(median_s))
    return Recording("SRT", Way(delay, losses), round_trip=round_trip, notes=notes)


def _counts(columns: dict[str, Floats], notes: list[str]) -> tuple[Floats, Floats]:
    """Return, for each row, the packets that were lost and those that were sent for the first
    time."""
    receives = columns["pktRecv"].sum() >= columns["pktSent"].sum()
    names = ("pktRecv", "pktRcvLoss", "pktRcvRetrans")
    if not receives:
        names = ("pktSent", "pktSndLoss", "pktRetrans")
        notes.append(
            "An SRT sender counts a packet each time that it is asked for, so loss is high."
        )
    packets, lost, resent = (columns[name] for name in names)
    if _are_totals(packets):
        packets, lost, resent = (
            np.diff(each, prepend=0).clip(0) for each in (packets, lost, resent)
        )
    first_tries = np.maximum(packets - resent, 0) + (lost if receives else 0)
    if not first_tries.any():
        raise BadInput(f"{NOTHING_MEASURED}: SRT carried no packets")
    return lost, first_tries


def _are_totals(counts: Floats) -> bool:
    """Return whether the counts are running totals, as with -fullstats. A stream's own rate does
    not treble without ever falling."""
    return bool(len(counts) > 3 and (np.diff(counts) >= 0).all() and counts[-1] > 3 * counts[0] > 0)


def _csv_rows(path: Path) -> Iterator[_Row]:
    places: dict[str, int] = {}
    width = 0
    for number, cells in numbered_rows(_from_the_header(path), _VOCABULARY):
        if any("msRTT" in cell for cell in cells):  # a header, which a restart writes again
            places, width = {name: cells.index(name) for name in cells}, len(cells)
            if lacking := [name for name in _NEEDED if name not in places]:
                raise BadInput(f"has no column {lacking[0]}, as libsrt's statistics have")
        elif places:
            used = [places.get(name) for name in _COLUMNS]
            if len(cells) < width and len(cells) <= max(filter(None, used), default=0) + 1:
                continue  # the program was ended in mid-line
            values = [
                0.0 if at is None else _value(cells[at], name, number)
                for name, at in zip(_COLUMNS, used, strict=True)
            ]
            yield "".join(cells[places["SocketID"] :][:1]) if "SocketID" in places else "", values


def _value(cell: str, name: str, line_number: int) -> float:
    place = f"{name} in line {line_number}"
    if name != "msRTT" and not re.fullmatch(r"\d+([.,]0)?", cell):  # 2,288 is not 2.288
        raise BadInput(f"has {cell[:30]!r} for {place}; use a whole number with no thousands marks")
    return figure(cell, place)


def _from_the_header(path: Path) -> Iterator[str]:
    """Yield the file's lines. Those above the header are blanked, as they may be any messages."""
    begun = False
    for line in lines(path):
        begun = begun or "msRTT" in line
        yield line if begun else ""


def _json_rows(path: Path) -> Iterator[_Row]:
    def value(row: Any, place: tuple[str, ...]) -> float:
        for key in place:
            row = row[key]
        return figure(row, ".".join(place))

    with as_written_by("libsrt"):
        for row in json_items(path, ""):
            yield str(row["sid"]), [value(row, place) for place in _COLUMNS.values()]
