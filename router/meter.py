"""A record of the link, with a row for each frame's time."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby

_ROUNDING = 1e-6  # of a row, so that a time on the line between two falls in the later one
# A link that can carry nothing for this long counts as down. A cellular trace has shorter gaps
# between its turns to send while all is well.
_STALL_S = 0.2


@dataclass
class LinkRow:
    """The link's traffic in one frame's time, in wire bytes. `Meter` fills it in for reports."""

    frame: int = 0
    link: int = 0  # its place among the links that are in use
    down: bool = False  # at the end of this time it lost every packet
    capacity: float | None = None  # of a link that has a rate
    offered: int = 0
    carried: int = 0
    competing: int = 0  # carried too
    waits_ms: list[float] = field(default_factory=list)  # of the packets that left in this time


def down_rows(rows: list[LinkRow], fps: float) -> list[bool]:
    """Return for each row whether the link lost every packet then, or had stalled."""
    down: list[bool] = []
    for is_idle, group in groupby(rows, lambda row: row.capacity == 0):
        stretch = list(group)
        has_stalled = is_idle and len(stretch) / fps >= _STALL_S
        down += (has_stalled or row.down for row in stretch)
    return down


class Meter:
    """Holds a row of the link's traffic for each interval. `Router` and its links fill them in, and
    a driver takes `rows`."""

    def __init__(self, link: int = 0) -> None:
        self.rows: list[LinkRow] = []  # finished
        self.started = False
        self.origin = math.inf
        self.interval_s = 1.0
        self._link = link
        self._next = 0  # the first row that is not finished
        self._open = defaultdict[int, LinkRow](LinkRow)

    def start(self, now: float, interval_s: float) -> None:
        self.started = True
        self.origin = now
        self.interval_s = interval_s

    def offered(self, now: float, size: int) -> None:
        self._row(now).offered += size

    def carried(self, entered_at: float, left_at: float, size: int, *, competing: bool) -> None:
        row = self._row(left_at)
        if competing:
            row.competing += size
        else:
            row.carried += size
            row.waits_ms.append(round((left_at - entered_at) * 1000, 2))

    def advance(
        self,
        now: float,
        capacity: Callable[[float, float], float | None],
        is_down: Callable[[float], bool],
    ) -> None:
        """Finish the rows that are over. `capacity` gives the link's between two times."""
        while (end := self.origin + (self._next + 1) * self.interval_s) <= now < math.inf:
            row = self._open.pop(self._next, None) or LinkRow()
            row.frame = self._next
            row.link = self._link
            row.down = is_down(end)
            row.capacity = capacity(end - self.interval_s, end)
            self.rows.append(row)
            self._next += 1

    def _row(self, at: float) -> LinkRow:
        if at < self.origin:
            return LinkRow()  # kept nowhere
        number = int((at - self.origin) / self.interval_s + _ROUNDING)
        return self._open[max(number, self._next)]
