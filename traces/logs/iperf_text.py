"""iperf3's text, from a client or a server."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from . import iperf
from .iperf_tests import MOST_BITS_PER_S, Mark, Row, Setup, Tests
from .reading import LONGEST_S, Reading, figure, lines

_NUMBER = r"\d+(?:[.,]\d+)?"
_ROW = re.compile(
    rf"\[ *(?P<stream>\d+|SUM)\](?:\[(?P<role>[TR]X-[CS])\])? +"
    rf"(?P<start>{_NUMBER})- *(?P<end>{_NUMBER}) +sec +"
    rf"(?P<size>{_NUMBER}) (?P<size_prefix>[KMGT]?)Bytes +"
    rf"(?P<rate>{_NUMBER}) (?P<prefix>[KMGT]?)(?P<unit>bits|Bytes)/sec(?P<rest>.*)"
)
_LOST = re.compile(rf"({_NUMBER}) ms +(-?\d+)/ *(\d+) +\(")
_COUNT = re.compile(r" +(\d+)(?: |$)")  # datagrams that were sent, or segments that were resent
_OVERTAKEN = re.compile(r" (\d{1,12}) datagrams received out-of-order")
_START = re.compile(
    r"(?:Connecting to host|Accepted connection from)(?: (?P<peer>[^\s,]+),)?|Server listening on"
)
_TARGET = re.compile(r"Target Bitrate: (\d{1,12})\b")  # these two are printed with -V
_SETTINGS = re.compile(r"Starting Test: .* ([1-9]\d{0,3}) streams, ([1-9]\d{0,9}) byte blocks")
_PREFIXES = ("", "K", "M", "G", "T")
_MARKS = {"omitted": Mark.OMITTED, "sender": Mark.SENT, "receiver": Mark.RECEIVED}
_COARSE_RATE = 0.1  # in a unit that -f fixed, a rate below this has only one digit


def read(path: Path) -> Reading:
    tests = Tests()
    take(lines(path), tests)
    return iperf.reading(tests.transfers())


def take(text: Iterable[str], tests: Tests) -> None:
    """Tell `tests` what these lines hold."""
    heading = ""  # of the rows, and not of the totals
    is_udp: bool | None = None  # the first row of a test decides these two
    to_client = False
    for line in text:
        if start := _START.search(line):
            at_server = not start[0].startswith("Connecting")
            tests.begin(Setup(at_server=at_server, peer=start["peer"] or ""))
            heading, is_udp = "", None
        elif "Reverse mode" in line:
            tests.setup = replace(tests.setup, is_reversed=True)
        elif target := _TARGET.search(line):
            tests.setup = replace(tests.setup, target_bytes_per_s=int(target[1]) / 8)
        elif settings := _SETTINGS.search(line):
            streams, each = int(settings[1]), tests.setup.target_bytes_per_s
            tests.setup = replace(
                tests.setup,
                streams=streams,
                block_bytes=int(settings[2]),
                target_bytes_per_s=None if each is None else each * streams,
            )
        elif "Interval" in line:
            heading = heading or line
        elif overtaken := _OVERTAKEN.search(line):
            tests.add_overtaken(int(overtaken[1]))
        elif found := _ROW.search(line):
            rest = found["rest"]
            mark = next((mark for word, mark in _MARKS.items() if word in rest), Mark.NONE)
            if is_udp is None:
                is_udp = bool(_LOST.search(rest)) or "Datagrams" in heading
                to_client = _is_to_client(tests.setup, rest, mark, is_udp=is_udp)
            if role := found["role"]:
                to_client = role in ("RX-C", "TX-S")
                tests.setup = replace(tests.setup, at_server=role.endswith("S"))
            row = _row(found, is_udp=is_udp)
            if is_udp and to_client != tests.setup.at_server and math.isnan(row.lost):
                continue  # the file ends in mid-line
            stream = None if found["stream"] == "SUM" else found["stream"]
            tests.add(row, mark, to_client=to_client, is_udp=is_udp, stream=stream)


def _is_to_client(setup: Setup, rest: str, mark: Mark, *, is_udp: bool) -> bool:
    """Return a test's direction from its first row. Only a receiver of UDP counts losses, and only
    a sender of TCP counts what it resent."""
    if mark in (Mark.SENT, Mark.RECEIVED):  # there are only totals
        return mark is Mark.SENT and is_udp if setup.at_server else setup.is_reversed
    if is_udp:
        return bool(_LOST.search(rest)) != setup.at_server
    return bool(_COUNT.match(rest)) if setup.at_server else setup.is_reversed


def _row(found: re.Match[str], *, is_udp: bool) -> Row:
    start_s, end_s = (figure(found[name], "a time", LONGEST_S) for name in ("start", "end"))
    size_bytes = figure(found["size"], "a size") * 1024 ** _PREFIXES.index(found["size_prefix"])
    power = _PREFIXES.index(found["prefix"])
    scale = 8 * 1024**power if found["unit"] == "Bytes" else 1000**power
    rate = figure(found["rate"], "a rate", MOST_BITS_PER_S / scale)
    row = Row(start_s, end_s, size_bytes, rate * scale / 8)
    if rate < _COARSE_RATE and end_s > start_s:
        row = row._replace(bytes_per_s=min(size_bytes / row.duration_s, _COARSE_RATE * scale / 8))
    if counts := _LOST.search(found["rest"]):
        lost = math.copysign(figure(counts[2].lstrip("-"), "a count"), int(counts[2]))
        jitter_s = figure(counts[1], "a jitter") / 1000
        return row._replace(lost=lost, packets=figure(counts[3], "a count"), jitter_s=jitter_s)
    if not is_udp and (count := _COUNT.match(found["rest"])):
        return row._replace(resent=figure(count[1], "a count"))
    return row
