"""iperf3's text, from a client or a server."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..recording.model import Recording
from . import iperf
from .iperf import MOST_BITS_PER_S, Row, Transfer
from .reading import LONGEST_S, figure, lines

_NUMBER = r"\d+(?:[.,]\d+)?"
_ROW = re.compile(
    rf"\[ *(?P<stream>\d+|SUM)\](?:\[(?P<role>[TR])X-[CS]\])? +"
    rf"(?P<start>{_NUMBER})- *(?P<end>{_NUMBER}) +sec +{_NUMBER} \w?Bytes +"
    rf"(?P<rate>{_NUMBER}) (?P<prefix>[KMGT]?)(?P<unit>bits|Bytes)/sec(?P<rest>.*)"
)
_LOST = re.compile(r"ms +(-?\d+)/ *(\d+)")
_START = re.compile(r"Connecting to host|Accepted connection from")
_PREFIXES = ("", "K", "M", "G", "T")


class _Test:
    """The lines of one iperf3 test, from its start to the next test's."""

    def __init__(self, *, at_server: bool) -> None:
        self._at_server = at_server
        self._is_reversed = False
        self._heading = ""  # of the rows, and not of the totals
        self._transfers: dict[tuple[str, str | None], Transfer] = {}  # by stream and role

    def take(self, line: str) -> None:
        if found := _ROW.search(line):
            self._take_row(found)
        elif "Reverse mode" in line:
            self._is_reversed = True
        elif "Interval" in line:
            self._heading = self._heading or line

    def _take_row(self, found: re.Match[str]) -> None:
        rest, key = found["rest"], (found["stream"], found["role"])
        if key not in self._transfers:
            self._transfers[key] = self._new_transfer(found["role"], rest)
        if "receiver" in rest:
            self._transfers[key].received = _row(found)
        elif "sender" not in rest and "omitted" not in rest:
            self._transfers[key].add(_row(found))

    def _new_transfer(self, role: str | None, rest: str) -> Transfer:
        has_losses = bool(_LOST.search(rest))
        is_udp = has_losses or "Datagrams" in self._heading
        if role:
            receives = role == "R"
        elif is_udp:
            receives = has_losses
        elif self._at_server:
            receives = "Retr" not in self._heading
        else:
            receives = self._is_reversed
        return Transfer(receives != self._at_server, is_udp, rows_are_received=receives)

    def transfers(self) -> list[Transfer]:
        """Return this test's transfers. Of parallel streams, the rows with their sum count."""
        sums = [each for (stream, _), each in self._transfers.items() if stream == "SUM"]
        return sums or [*self._transfers.values()]


def read(path: Path) -> Recording:
    return iperf.recording([*transfers(lines(path))])


def transfers(text: Iterator[str]) -> Iterator[Transfer]:
    test = _Test(at_server=False)
    for line in text:
        if start := _START.search(line):
            yield from test.transfers()
            test = _Test(at_server=start[0].startswith("Accepted"))
        else:
            test.take(line)
    yield from test.transfers()


def _row(found: re.Match[str]) -> Row:
    power = _PREFIXES.index(found["prefix"])
    scale = 8 * 1024**power if found["unit"] == "Bytes" else 1000**power
    counts = _LOST.search(found["rest"])
    return Row(
        start_s=figure(found["start"], "a time", LONGEST_S),
        end_s=figure(found["end"], "a time", LONGEST_S),
        bits_per_s=figure(found["rate"], "a rate", MOST_BITS_PER_S / scale) * scale,
        lost=figure(max(int(counts[1]), 0), "a count") if counts else 0,
        packets=figure(counts[2], "a count") if counts else 0,
    )
