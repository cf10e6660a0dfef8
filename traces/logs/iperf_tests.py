"""An iperf3 log as a series of tests, each with a transfer in one direction or in both.

The readers of text and JSON only tell `Tests` what they find. It decides where a test ends, which
way each transfer went, and whether its rows are what was sent or what came.
"""

import math
from array import array
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..recording.model import Floats

MOST_BITS_PER_S = 1e12
DEFAULT_BLOCK_BYTES = 128 * 1024  # that TCP is written in, unless -l says otherwise
_ROUNDING_S = 0.02  # of the times in text


class Row(NamedTuple):
    """One interval of a transfer, or its total. NaN is what that end does not know."""

    start_s: float
    end_s: float
    size_bytes: float
    bytes_per_s: float
    lost: float = math.nan  # these three are known to a receiver of UDP
    packets: float = math.nan
    jitter_s: float = math.nan
    resent: float = math.nan  # known to a sender of TCP

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


class Rows(NamedTuple):
    """A transfer's intervals, as a column for each field of `Row`."""

    starts_s: Floats
    ends_s: Floats
    sizes_bytes: Floats
    bytes_per_s: Floats
    lost: Floats
    packets: Floats
    jitters_s: Floats
    resent: Floats

    @property
    def durations_s(self) -> Floats:
        return self.ends_s - self.starts_s


class Mark(Enum):
    """What a log says a row is. Before iperf 3.2, a total of UDP is not marked."""

    NONE = auto()
    OMITTED = auto()
    SENT = auto()
    RECEIVED = auto()
    TOTAL = auto()  # of neither end in particular


@dataclass(frozen=True)
class Setup:
    """What the start of a test says."""

    at_server: bool = False
    peer: str = ""  # the other end's name or address, or empty if it is not told
    is_reversed: bool = False
    streams: int = 1
    block_bytes: float = DEFAULT_BLOCK_BYTES
    target_bytes_per_s: float | None = None  # of -b: 0 if there was none, None if it is not told


@dataclass
class Transfer:
    """One direction of one test, as one of its ends saw it."""

    setup: Setup
    to_client: bool
    is_udp: bool
    sent: Row | None = None  # these three are totals
    received: Row | None = None
    total: Row | None = None
    overtaken: float = 0.0  # packets that came late, and that iperf3 still counts as lost
    has_omitted: bool = False
    was_interrupted: bool = False  # so its totals count data that no row and no time shows
    last: Row | None = None
    _cells: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def rows_are_received(self) -> bool:
        return self.to_client != self.setup.at_server

    @property
    def rows(self) -> Rows:
        return Rows(*np.asarray(self._cells).reshape(-1, len(Row._fields)).T)

    @property
    def is_whole(self) -> bool:
        """Return whether the rows cover the test, so that its totals are theirs."""
        return bool(self._cells) and self._cells[0] < _ROUNDING_S and not self.was_interrupted

    def add(self, row: Row, mark: Mark) -> None:
        if mark is Mark.OMITTED:
            self.has_omitted = True
        elif mark is Mark.NONE and self._repeats_last(row):
            self.was_interrupted = True
        elif mark is Mark.NONE and not self._repeats_all(row):
            self._add_interval(row)
        elif mark is Mark.SENT:
            self.sent = row
        elif self.setup.at_server and not self.rows_are_received:
            pass  # a server that sends is never told what came, and prints zeros
        elif mark is Mark.RECEIVED:
            self.received = row
        else:
            self.total = row

    def was_sent_after_all(self) -> bool:
        """Return whether a server's totals show that it sent. On Windows and macOS, its rows look
        the same both ways."""
        if self.is_udp or self.to_client or not self.setup.at_server:
            return False
        return bool(self.sent and self.sent.size_bytes) and not (
            self.received and self.received.size_bytes
        )

    def starts_again(self, row: Row, mark: Mark) -> bool:
        """Return whether a row is of the next test, in a log that lacks the headings."""
        if self.last is None or mark not in (Mark.NONE, Mark.OMITTED):
            return False
        return row.start_s < _ROUNDING_S and not self._repeats_all(row)

    def _repeats_last(self, row: Row) -> bool:
        """Return whether a row is the last one again, as an end prints it when the other quits."""
        if self.last is None or row.end_s != self.last.end_s:
            return False
        return np.array_equal(row, self.last, equal_nan=True)

    def _repeats_all(self, row: Row) -> bool:
        if self.last is None or row.start_s >= _ROUNDING_S:
            return False
        return row.end_s > self.last.end_s - self.last.duration_s / 2

    def _add_interval(self, row: Row) -> None:
        if self.has_omitted and self.last is None and row.start_s >= _ROUNDING_S and row.end_s:
            # The clock was set back within this row. Only its bytes leave the omitted time out.
            share = row.bytes_per_s * row.end_s / row.size_bytes if row.size_bytes else 0
            row = row._replace(
                start_s=0,
                bytes_per_s=row.size_bytes / row.end_s,
                lost=row.lost * share,
                packets=row.packets * share,
            )
        if row.duration_s > 0:
            self._cells.extend(row)
            self.last = row


class Tests:
    """Collects the transfers of a log. A reader calls `begin` at each test, and then `add`."""

    def __init__(self) -> None:
        self.setup = Setup()
        self._earlier: list[Transfer] = []
        self._streams: dict[tuple[bool, str | None], Transfer] = {}

    def begin(self, setup: Setup) -> None:
        self._earlier = self.transfers()
        self._streams = {}
        self.setup = setup

    def add(
        self, row: Row, mark: Mark, *, to_client: bool, is_udp: bool, stream: str | None = None
    ) -> None:
        """Add a row of one stream, or with no `stream` a row of their sum."""
        key = to_client, stream
        if key in self._streams and self._streams[key].starts_again(row, mark):
            self.begin(self.setup)
        if key not in self._streams:
            self._streams[key] = Transfer(self.setup, to_client, is_udp)
        self._streams[key].add(row, mark)

    def add_overtaken(self, packets: float) -> None:
        """Note packets that came out of order. Before iperf 3.2 they stay among the lost, and the
        total is not marked."""
        for each in self._streams.values():
            if each.total and not each.received:
                each.overtaken += packets

    def transfers(self) -> list[Transfer]:
        """Return all transfers in turn. Of parallel streams, the sum counts."""
        found = self._earlier
        for direction in (False, True):
            streams = {
                name: each for (way, name), each in self._streams.items() if way == direction
            }
            if total := streams.pop(None, None):
                total.setup = replace(total.setup, streams=max(total.setup.streams, len(streams)))
                found = [*found, total]
            elif len(streams) == 1:  # several with no sum are a test that was cut off at once
                found = [*found, *streams.values()]
        for each in found[len(self._earlier) :]:
            if each.was_sent_after_all():
                each.to_client, each.received = True, None
        return found
