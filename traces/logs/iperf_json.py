"""The JSON of `iperf3 -J` and of `--json-stream`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ...common.errors import BadInput
from ..recording.model import Recording
from . import iperf, iperf_text
from .iperf import MOST_BITS_PER_S, Row, Transfer
from .reading import LONGEST_S, NOTHING_MEASURED, as_written_by, figure, json_items

_DIRECTIONS = ("", "_bidir_reverse")  # what the names of sums end in


def read(path: Path) -> Recording:
    with as_written_by("iperf3"):
        if _first(json_items(path, "event")):
            transfers = [*_streamed(path)]
        else:
            transfers = [*_whole(path, ""), *_whole(path, "server_output_json.")]
            for text in json_items(path, "server_output_text"):
                transfers += iperf_text.transfers(iter(text.splitlines()))
    if not transfers and (error := _first(json_items(path, "error"))):
        raise BadInput(f"{NOTHING_MEASURED}: iperf3 said {str(error)[:100]!r}")
    return iperf.recording(transfers)


def _first(items: Iterable[Any]) -> Any:
    return next(iter(items), None)


def _whole(path: Path, prefix: str) -> list[Transfer]:
    """Read the transfers of one JSON document. Each part takes a pass through the file, so that the
    intervals are never held together."""
    start = _first(json_items(path, f"{prefix}start"))
    if not start or "test_start" not in start:
        return []
    end = _first(json_items(path, f"{prefix}end"))
    return _transfers(start, json_items(path, f"{prefix}intervals.item"), end or {})


def _streamed(path: Path) -> list[Transfer]:
    def events(kind: str) -> Iterator[Any]:
        return (each["data"] for each in json_items(path, "") if each["event"] == kind)

    start = _first(events("start"))
    return _transfers(start, events("interval"), _first(events("end")) or {}) if start else []


def _transfers(start: Any, intervals: Iterable[Any], end: Any) -> list[Transfer]:
    test, at_server = start["test_start"], "accepted_connection" in start
    target = figure(test.get("target_bitrate", 0), "a rate") * test.get("num_streams", 1)
    found: dict[str, Transfer] = {}
    for interval in intervals:
        for direction in _DIRECTIONS:
            total = interval.get(f"sum{direction}")
            if not total or total.get("omitted"):
                continue
            if direction not in found:
                to_client = bool(test.get("reverse") or direction)
                found[direction] = Transfer(
                    to_client=to_client,
                    is_udp="UDP" in test["protocol"].upper(),
                    rows_are_received=to_client != at_server,
                    target_bits_per_s=target,
                    received=_received(end, direction),
                )
            found[direction].add(_row(total))
    return [*found.values()]


def _received(end: Any, direction: str) -> Row | None:
    if total := end.get(f"sum_received{direction}"):
        return _row(total)
    if total := end.get(f"sum{direction}"):  # before iperf 3.11, UDP had only the sender's rate
        row = _row(total)
        return row._replace(bits_per_s=row.bits_per_s * max(1 - row.lost / max(row.packets, 1), 0))
    return None


def _row(total: Any) -> Row:
    return Row(
        start_s=figure(total["start"], "a time", LONGEST_S),
        end_s=figure(total["end"], "a time", LONGEST_S),
        bits_per_s=figure(total["bits_per_second"], "a rate", MOST_BITS_PER_S),
        lost=figure(max(total.get("lost_packets", 0), 0), "a count"),
        packets=figure(total.get("packets", 0), "a count"),
    )
