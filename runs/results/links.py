"""What each of several links carried: in all for the report, and frame by frame for links.csv."""

from typing import Any, NamedTuple

from ...common.settings.links import links_of
from ...common.settings.scenario import Scenario
from ...common.units import BYTES_PER_KBIT
from ...reports import fields
from ...router.meter import LinkRow, down_rows
from ...sender.transport.counts import SenderCounts
from ..drive.measured import Measured

COLUMNS = tuple(fields.LINK_FRAME)


class Traffic(NamedTuple):
    """Holds the router's rows of each link, by its name. A lone channel has no entry, and a link on
    which nothing was sent has no rows."""

    rows: dict[str, list[LinkRow]]
    fps: float

    @classmethod
    def of(cls, scenario: Scenario, measured: Measured) -> "Traffic":
        fps = float(measured.video.fps)
        if not (measured.router and (scenario.links or scenario.channel.paths > 1)):
            return cls({}, fps)
        names = [link.name for link in links_of(scenario)]
        by_name = {name: list[LinkRow]() for name in names}
        for row in measured.link():
            if row.frame < len(measured.shown):
                by_name[names[row.link]].append(row)
        return cls(by_name, fps)

    def figures(self, sender: SenderCounts | None) -> dict[str, dict[str, Any]] | None:
        """Return the report's `links`. Without the sender's counts, the bytes are those that
        entered the router during the clip."""
        found: dict[str, dict[str, Any]] = {}
        for index, (name, rows) in enumerate(self.rows.items()):
            limited = [row for row in rows if row.capacity is not None]
            capacity = sum(row.capacity or 0 for row in limited)
            found[name] = _sent_on(index, rows, sender) | {
                "link_use": sum(row.carried for row in limited) / capacity if capacity else None,
                "down_s": sum(down_rows(rows, self.fps)) / self.fps if rows else None,
            }
        total = sum(link["wire_bytes"] for link in found.values()) or 1
        for link in found.values():
            link["share"] = link["wire_bytes"] / total
        return found or None

    def series(self) -> list[dict[str, Any]]:
        """Return the rows of links.csv."""
        return [
            {
                "link": name,
                "frame": row.frame,
                "sent_kbps": self._kbps(row.offered),
                "capacity_kbps": None if row.capacity is None else self._kbps(row.capacity),
                "carried_kbps": None if row.capacity is None else self._kbps(row.carried),
                "queue_ms": max(row.waits_ms, default=None),
                "down": down,
            }
            for name, rows in self.rows.items()
            for row, down in zip(rows, down_rows(rows, self.fps), strict=True)
        ]

    def _kbps(self, size: float) -> float:
        return round(size * self.fps / BYTES_PER_KBIT, 1)


def _sent_on(index: int, rows: list[LinkRow], sender: SenderCounts | None) -> dict[str, Any]:
    if sender is None:
        size = sum(row.offered for row in rows)
        return {"wire_bytes": size, "packets": None, "round_trip_ms": None}
    if index >= len(sender.link_bytes):
        return {"wire_bytes": 0, "packets": 0, "round_trip_ms": None}
    is_alone = len(sender.link_bytes) == 1
    return {
        "wire_bytes": sender.link_bytes[index],
        "packets": sender.link_packets[index],
        "round_trip_ms": sender.round_trip_ms if is_alone else sender.link_round_trips_ms[index],
    }
