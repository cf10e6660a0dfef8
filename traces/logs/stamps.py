"""The time that a program or a logging script puts in front of a line."""

import math
import re

import numpy as np

from ..recording.model import Floats

_EPOCH = re.compile(r"\[?(\d{10})(?:([.,]\d+)|(\d{3}))?\]?[:,]?(?:\s+|$)")
_DATE = r"\d{1,4}[-./]\d\d?[-./]\d{1,4}|(?:[^\W\d]{2,4}\.? +){1,2}\d\d?|\w{3},? \d\d? \w{3} \d{4}"
_CLOCK = re.compile(
    rf"\[?(?:(?:{_DATE})[ T_,]+)?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)( ?[AP]M)?"
    r"(?:Z| ?[-+]\d\d:?\d\d| [A-Z]{3,4}(?= \d{4}\b))?(?: \d{4}(?=[]:]| \d))?"
    r"\]?(?::| -| \|)?(?:\s+|$)"
)
_DAY_S = 86_400
_SET_BACK_S = 2 * 3600  # a clock goes back by less when summer time ends, and by more at midnight


def split(line: str) -> tuple[float, str]:
    """Return a line's time in seconds, or NaN if it has none, and the rest of the line. A time
    with a date counts from that day's midnight."""
    if found := _EPOCH.match(line):
        fraction = (found[2] or f".{found[3] or 0}").replace(",", ".")
        return float(found[1] + fraction), line[found.end() :]
    if found := _CLOCK.match(line):
        hour = int(found[1])
        if found[4]:
            hour = hour % 12 + (12 if "P" in found[4] else 0)
        seconds = float(found[3].replace(",", "."))
        return 3600 * hour + 60 * int(found[2]) + seconds, line[found.end() :]
    return math.nan, line


def across_midnights(stamps_s: Floats) -> Floats:
    """Return times of day as times that go on rising after midnight."""
    is_next_day = np.diff(stamps_s, prepend=stamps_s[:1]) < -_SET_BACK_S
    return stamps_s + _DAY_S * np.cumsum(is_next_day & (stamps_s < _DAY_S))
