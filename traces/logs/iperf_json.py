"""The JSON of `iperf3 -J` and of `--json-stream`. A file may hold several tests, in either form."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...common.errors import BadInput
from . import iperf, iperf_text
from .iperf_tests import DEFAULT_BLOCK_BYTES, MOST_BITS_PER_S, Mark, Row, Setup, Tests
from .reading import LONGEST_S, NOTHING_MEASURED, Reading, as_written_by, figure, json_parts

_BACK = "_bidir_reverse"  # ends the names of the way back. Before iperf 3.11, a name comes twice
_PARTS = {"start": "start", "intervals.item": "interval", "end": "end", "error": "error"}
_SERVER_JSON, _SERVER_TEXT = "server_output_json", "server_output_text"
_PLACES = {*_PARTS, *(f"{_SERVER_JSON}.{place}" for place in _PARTS), _SERVER_TEXT, "event", "data"}
_TOTALS = {"sum_sent": Mark.SENT, "sum_received": Mark.RECEIVED, "sum": Mark.TOTAL}
_OVERFLOWED = 2**62  # iperf3 prints a count that went below zero as an unsigned number


def read(path: Path) -> Reading:
    tests, errors = Tests(), []
    is_udp = is_old = False
    with as_written_by("iperf3"):
        for kind, data in _events(path):
            if kind == "start" and "test_start" in data:
                tests.begin(_setup(data))
                is_udp = "UDP" in data["test_start"]["protocol"].upper()
                is_old = bool(re.match(r"iperf 3\.[01]\b", data.get("version", "")))
            elif kind in ("interval", "end"):
                _add(tests, data, _TOTALS if kind == "end" else {"sum": Mark.NONE}, is_udp=is_udp)
                if kind == "end" and is_udp and is_old:
                    late = (each["udp"].get("out_of_order", 0) for each in data.get("streams", ()))
                    tests.add_overtaken(sum(figure(each, "a count") for each in late))
            elif kind == _SERVER_TEXT:
                tests.begin(Setup(at_server=True))
                iperf_text.take(data.splitlines(), tests)
            elif kind == "error":
                errors.append(str(data))
    if errors and not tests.transfers():
        raise BadInput(f"{NOTHING_MEASURED}: iperf3 said {errors[0][:100]!r}")
    return iperf.reading(tests.transfers())


def _events(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield the parts of each test by the names that --json-stream gives them. A document that
    repeats a streamed test is left out."""
    event, streamed_start, is_repeat = "", None, False
    for place, value in json_parts(path, _PLACES, second_key=_BACK):
        if place == "event":
            event = value
        elif place == "data" and event == _SERVER_JSON:
            yield "start", value["start"]
            yield from (("interval", each) for each in value["intervals"])
            yield "end", value["end"]
        elif place == "data":
            streamed_start = value if event == "start" else streamed_start
            yield event, value
        else:
            if place == "start":
                is_repeat, streamed_start = value == streamed_start, None
            if not is_repeat:
                yield _PARTS.get(place.removeprefix(f"{_SERVER_JSON}."), place), value


def _setup(start: Any) -> Setup:
    test = start["test_start"]
    streams = max(int(figure(test.get("num_streams", 1), "a count")), 1)
    target = figure(test.get("target_bitrate", start.get("target_bitrate", 0)), "a rate")
    peer = start.get("accepted_connection") or start.get("connecting_to") or {}
    return Setup(
        at_server="accepted_connection" in start,
        peer=str(peer.get("host", "")),
        is_reversed=bool(test.get("reverse")),
        streams=streams,
        block_bytes=figure(test.get("blksize", 0), "a size") or DEFAULT_BLOCK_BYTES,
        target_bytes_per_s=target * streams / 8,
    )


def _add(tests: Tests, data: Any, marks: dict[str, Mark], *, is_udp: bool) -> None:
    for name, mark in marks.items():
        for suffix in ("", _BACK):
            if found := data.get(name + suffix):
                to_client = tests.setup.is_reversed or bool(suffix)
                marked = Mark.OMITTED if found.get("omitted") else mark
                tests.add(_row(found), marked, to_client=to_client, is_udp=is_udp)


def _row(found: Any) -> Row:
    def count(name: str) -> float:
        value = found.get(name)
        return math.nan if value is None or abs(value) > _OVERFLOWED else float(value)

    start_s, end_s = (figure(found[name], "a time", LONGEST_S) for name in ("start", "end"))
    bytes_per_s = figure(found["bits_per_second"] or 0, "a rate", MOST_BITS_PER_S) / 8
    return Row(
        start_s,
        end_s,
        figure(found.get("bytes", bytes_per_s * abs(end_s - start_s)), "a size"),
        bytes_per_s,
        lost=count("lost_packets"),
        packets=count("packets"),
        jitter_s=count("jitter_ms") / 1000,
        resent=count("retransmits"),
    )
