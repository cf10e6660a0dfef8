"""What each link of a lane carries now, from what the router and the sender tell."""

from collections import defaultdict
from statistics import fmean
from typing import Any

from ..common.units import BYTES_PER_KBIT
from ..router.meter import LinkRow

_CHART_S = 0.3  # longer hides the moment at which packets move; shorter shows single packets
_FIGURES_S = 1.0  # so that the figures stand still long enough to be read
_USE_S = 2.0  # over less, one packet is a large part of a slow link's capacity


class Traffic:
    """Holds the newest rows of each link's meter, and its round trip. `Show` hands it one lane's
    news. Links go by their place in the list, and one that the lane does not use has no rows."""

    def __init__(self) -> None:
        self._rows = defaultdict[int, list[LinkRow]](list)
        self._row_s = 1.0
        self._round_trips_ms: dict[int, float | None] = {}

    def hear(self, news: dict[str, Any]) -> None:
        self._round_trips_ms.update(enumerate(news.get("round_trips_ms", ())))
        if "rows" in news:
            self._row_s = news["row_s"]
            for row in news["rows"]:
                self._rows[row["link"]].append(LinkRow(**row))
            for link in self._rows:
                self._rows[link] = self._last(link, _USE_S)

    def of_link(self, link: int) -> dict[str, Any] | None:
        """Return a link's figures, or None if nothing has been sent on it."""
        if link not in self._rows:
            return None
        kbps = self._sent_kbps(link, _FIGURES_S)
        on_all = sum(self._sent_kbps(each, _FIGURES_S) for each in self._rows)
        is_down = self._rows[link][-1].down or self._capacity_kbps(link, _CHART_S) == 0
        return {
            "kbps": kbps,
            "capacity_kbps": self._capacity_kbps(link, _FIGURES_S),
            "share": kbps / on_all if on_all else 0,
            "round_trip_ms": None if is_down else self._round_trips_ms.get(link),
            "down": is_down,
            "chart": {
                "kbps": self._sent_kbps(link, _CHART_S),
                "capacity_kbps": self._capacity_kbps(link, _CHART_S),
            },
        }

    def of_all(self) -> dict[str, float | None]:
        """Return the capacity of the links that work, and the share of it that is used. Both are
        None if one of them has no limit."""
        working = [
            link for link in self._rows if not all(row.down for row in self._last(link, _CHART_S))
        ]
        capacities = [self._capacity_kbps(link, _CHART_S) for link in working]
        if not capacities or None in capacities:
            return {"capacity_kbps": None, "use": None}
        limited = [row for link in working for row in self._rows[link] if row.capacity is not None]
        room = sum(row.capacity or 0 for row in limited)
        return {
            "capacity_kbps": sum(filter(None, capacities)),
            "use": sum(row.carried for row in limited) / room if room else None,
        }

    def _rows_in(self, seconds: float) -> int:
        return max(round(seconds / self._row_s), 1)

    def _last(self, link: int, seconds: float) -> list[LinkRow]:
        return self._rows[link][-self._rows_in(seconds) :]

    def _sent_kbps(self, link: int, seconds: float) -> float:
        """Return the mean over all that time, even at the start, or the first key frame would
        dwarf the rest of the chart."""
        sent = sum(row.offered for row in self._last(link, seconds))
        return self._kbps(sent / self._rows_in(seconds))

    def _capacity_kbps(self, link: int, seconds: float) -> float | None:
        rows = self._last(link, seconds)
        if rows[-1].capacity is None:
            return None
        return self._kbps(fmean(row.capacity for row in rows if row.capacity is not None))

    def _kbps(self, bytes_in_a_row: float) -> float:
        return round(bytes_in_a_row / self._row_s / BYTES_PER_KBIT, 1)
