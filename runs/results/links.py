"""What each of several links carried: in all for the report, and frame by frame for links.csv."""

from itertools import groupby
from typing import Any

from ...common.settings.links import links_of
from ...common.settings.scenario import Scenario
from ...common.units import BYTES_PER_KBIT
from ...reports import fields
from ...router.meter import LinkRow
from ..drive.measured import Measured

COLUMNS = tuple(fields.LINK_FRAME)
# A link that can carry nothing for this long counts as down. A cellular trace has shorter gaps
# between its turns to send while all is well.
_STALL_S = 0.2


def figures(scenario: Scenario, measured: Measured) -> dict[str, dict[str, Any]] | None:
    """Return the report's `links`, or None for a lone channel or where no sender ran here."""
    if not (sender := measured.sender) or not (by_name := _rows_by_link(scenario, measured)):
        return None
    fps = float(measured.video.fps)
    trips_ms = sender.link_round_trips_ms if len(sender.link_bytes) > 1 else [sender.round_trip_ms]
    counted = list(zip(sender.link_bytes, sender.link_packets, trips_ms, strict=False))
    found: dict[str, dict[str, Any]] = {}
    for index, (name, rows) in enumerate(by_name.items()):
        size, packets, trip_ms = counted[index] if index < len(counted) else (0, 0, None)
        limited = [row for row in rows if row.capacity is not None]
        capacity = sum(row.capacity or 0 for row in limited)
        found[name] = {
            "wire_bytes": size,
            "packets": packets,
            "round_trip_ms": trip_ms,
            "link_use": sum(row.carried for row in limited) / capacity if capacity else None,
            "down_s": sum(_down(rows, fps)) / fps if rows else None,
        }
    total = sum(link["wire_bytes"] for link in found.values()) or 1
    return {name: link | {"share": link["wire_bytes"] / total} for name, link in found.items()}


def series(scenario: Scenario, measured: Measured) -> list[dict[str, Any]]:
    """Return the rows of links.csv. A link on which nothing was sent has none."""
    fps = float(measured.video.fps)

    def kbps(size: float) -> float:
        return round(size * fps / BYTES_PER_KBIT, 1)

    return [
        {
            "link": name,
            "frame": row.frame,
            "sent_kbps": kbps(row.offered),
            "capacity_kbps": None if row.capacity is None else kbps(row.capacity),
            "carried_kbps": None if row.capacity is None else kbps(row.carried),
            "queue_ms": max(row.waits_ms, default=None),
            "down": down,
        }
        for name, rows in _rows_by_link(scenario, measured).items()
        for row, down in zip(rows, _down(rows, fps), strict=True)
    ]


def _rows_by_link(scenario: Scenario, measured: Measured) -> dict[str, list[LinkRow]]:
    if not (measured.router and (scenario.links or scenario.channel.paths > 1)):
        return {}
    names = [link.name for link in links_of(scenario)]
    by_name = {name: list[LinkRow]() for name in names}
    for row in measured.link():
        if row.frame < len(measured.shown):
            by_name[names[row.link]].append(row)
    return by_name


def _down(rows: list[LinkRow], fps: float) -> list[bool]:
    """Return for each row whether the link lost every packet then, or had stalled."""
    down: list[bool] = []
    for is_idle, group in groupby(rows, lambda row: row.capacity == 0):
        stretch = list(group)
        has_stalled = is_idle and len(stretch) / fps >= _STALL_S
        down += (has_stalled or row.down for row in stretch)
    return down
