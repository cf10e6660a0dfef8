"""A column of dates and times, or of times of day, as seconds from its first."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from ..common.errors import BadInput

_MOMENT = re.compile(
    r"(?:(?P<date>.{6,30}?),?[ t_]+)?"
    r"(?P<hour>\d\d?)(?P<mark>[:.-])(?P<minute>[0-5]\d)"
    r"(?:(?P=mark)(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<east>\d\d):?(?P<east_minute>\d\d)?)?",
    re.ASCII,
)
# Of a date whose parts are split by spaces. A year of two digits is taken to come last.
_LAYOUTS = (
    *("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%a %d %b %Y", "%a %b %d %Y"),
)
_DAY_S = 86400
_EXAMPLE = "2024-03-01 14:05:09"


class _Moment(NamedTuple):
    date: str  # empty if there is none
    minute: int  # of the day, in UTC if it has an offset
    second: float


def is_moment(cell: str) -> bool:
    return _moment(cell) is not None


def seconds(cells: Sequence[tuple[str, str]]) -> list[float]:
    """Return each cell's time in seconds from the first. Each cell comes with its place, for
    messages."""
    moments: list[_Moment] = []
    for place, cell in cells:
        moment = _moment(cell)
        if not moment or (moments and bool(moment.date) != bool(moments[0].date)):
            raise BadInput(f"{place} has {cell[:40]!r} for its time; use the form {_EXAMPLE}")
        moments.append(moment)
    first = moments[0]
    clock = [60 * (each.minute - first.minute) + each.second - first.second for each in moments]
    days = _days([each.date for each in moments]) if first.date else _midnights(clock)
    return [day * _DAY_S + time_s for day, time_s in zip(days, clock, strict=True)]


def _moment(cell: str) -> _Moment | None:
    found = _MOMENT.fullmatch(" ".join(cell.lower().split()))
    # Without a date, 12:30 may be hours or minutes, and 10.11.12 may be a date.
    if not found or not (found["date"] or (found["second"] and found["mark"] == ":")):
        return None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    east = 60 * int(found["east"] or 0) + int(found["east_minute"] or 0)
    minute = 60 * hour + int(found["minute"]) + (east if found["sign"] == "-" else -east)
    date = " ".join(re.findall(r"\w+", found["date"] or ""))
    return _Moment(date, minute, float((found["second"] or "0").replace(",", ".")))


def _midnights(clock: Sequence[float]) -> list[int]:
    """Count the midnights before each time of day. One that goes back by over half a day is on the
    next day."""
    days = [0]
    for at in range(1, len(clock)):
        days.append(days[-1] + 1 if clock[at - 1] - clock[at] > _DAY_S / 2 else days[-1])
    return days


def _days(dates: Sequence[str]) -> list[int]:
    """Count each date's days from the first. Whether the day or the month comes first matters only
    where the date changes."""
    distinct, readings = [*dict.fromkeys(dates)], set[tuple[int, ...]]()
    for layout in _LAYOUTS:
        with suppress(ValueError):
            days = [datetime.strptime(date, layout).toordinal() for date in distinct]
            readings.add(tuple(day - days[0] for day in days))
    if not readings:
        raise BadInput(f"has dates that cannot be read; use the form {_EXAMPLE}")
    if len(readings) > 1:
        raise BadInput(
            f"has dates whose day cannot be told from the month; use the form {_EXAMPLE}"
        )
    day_of = dict(zip(distinct, readings.pop(), strict=True))
    return [day_of[date] for date in dates]
