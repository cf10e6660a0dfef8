"""The time that a program or a logging script adds to a line.

Only the time of day is read. The date around it may be in any layout and language, so it is known
by its shape: at most a weekday and a month come before its first figure.
"""

import math
import re

import numpy as np

from ..recording.model import Floats

_EPOCH = re.compile(r"\[?(\d{10})(?:[.,](\d+)|((?:\d{3}){1,3}))?\]?[:,]?(?:\s+|$)")
_NAME = r"(?:[^\W\d_]{2,5}\.|[^\W\d_]{2,13}(?:-feira)?),? +"  # of a weekday or a month
_DATE = rf'(?:{_NAME}){{0,2}}\d[^=:"{{]{{0,30}}?'
_CLOCK = r"(?<![\d:a-f])(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?+)"  # and no part of an IPv6 address
_FILE_NAME_CLOCK = r"\d{4}-?\d\d-?\d\d[-T_ ]?([0-2]\d)[-.]?([0-5]\d)[-.]?([0-5]\d(?:[.,]\d+)?+)"
_HALF_ZONE_YEAR = (
    r"( ?[AaPp]\.?[Mm]\b\.?)?(?:Z| ?[-+]\d\d(?::?\d\d)?)?"
    r"(?: (?!PING)[A-Z]{3,5}\b)?(?: \d{4}(?![\w.]|:[\da-f:]))?"
)
_SEPARATOR = r"(?:[\])]|(?=[\s:,;|]|$))(?: ?[:,;|]| -(?!-))?\s*"
_IN_FRONT = [
    re.compile(rf" ?[\[(]? ?{clock}{_HALF_ZONE_YEAR}{_SEPARATOR}")
    for clock in (rf"(?:{_DATE})??{_CLOCK}", _FILE_NAME_CLOCK)
]
_BEHIND = re.compile(rf"\s[\[(]?(?:[\d./-]{{8,10}}[ T])?{_CLOCK}{_HALF_ZONE_YEAR}[\])]?$")
# Seconds since a start, as from `ts -s %.s`. A bare whole number may as well be a line's number.
_RELATIVE = re.compile(
    r" *[\[(]? *\+?(?:(\d{1,4}):)?(\d{1,9}[.,]\d+|\d{1,9}(?= ?s\b))(?: ?s\b)?" + _SEPARATOR
)
_MOST_FALLS = 0.15  # of a clock's changes. Times since the line before fall in half of theirs
_DAY_S = 86_400
_SET_BACK_S = 2 * 3600  # a clock goes back by less when summer time ends, and by more at midnight


def split(line: str) -> tuple[float, str]:
    """Return the time in front of a line in seconds, or NaN if it has none, and the rest of the
    line. A time with a date counts from that day's midnight."""
    if found := _EPOCH.match(line):
        return float(f"{found[1]}.{found[2] or found[3] or 0}"), line[found.end() :]
    for pattern in _IN_FRONT:
        if found := pattern.match(line):
            return _since_midnight_s(found), line[found.end() :]
    return math.nan, line


def split_either_end(line: str) -> tuple[float, str]:
    """Return a line's time and the rest of it as `split` does, but also find a time at its end,
    or seconds since a start in front of it."""
    stamp_s, rest = split(line)
    if math.isnan(stamp_s) and (found := _BEHIND.search(line)):
        return _since_midnight_s(found), line[: found.start()].rstrip(" \t-|")
    if math.isnan(stamp_s) and (found := _RELATIVE.match(line)):
        return 60 * int(found[1] or 0) + float(found[2].replace(",", ".")), line[found.end() :]
    return stamp_s, rest


def _since_midnight_s(clock: re.Match[str]) -> float:
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + (12 if "p" in clock[4].lower() else 0)
    return 3600 * hour + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def across_midnights(stamps_s: Floats) -> Floats:
    """Return times of day as times that go on rising after midnight."""
    is_next_day = np.diff(stamps_s, prepend=stamps_s[:1]) < -_SET_BACK_S
    return stamps_s + _DAY_S * np.cumsum(is_next_day & (stamps_s < _DAY_S))


def keep_falling(stamps_s: Floats) -> bool:
    """Return whether times go back too often to be a clock's, as those of `ts -i` do."""
    steps_s = np.diff(across_midnights(stamps_s))
    falls = np.count_nonzero(steps_s < 0)
    return bool(falls > max(_MOST_FALLS * np.count_nonzero(steps_s), 1))
