"""What a table's columns hold, by their names: a quantity and perhaps a unit, as in rate_kbps,
"Rate (kbit/s)", rateKbps or RATEKBPS."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..common.cells import Vocabulary

_TIME = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "usecs", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
}
_BITS = dict.fromkeys(("bps", "bit", "bits", "bit/s", "bits/s", "b/s"), 1 / 8)
_RATE = {
    prefix + name: size * share
    for prefix, size in (("", 1), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for name, share in (_BITS | {"bytes/s": 1, "byte/s": 1}).items()
}
_BYTES = re.compile(r"(?<![A-Za-z])([kKMG]?)B(?:ps|/[sS])(?![A-Za-z])")
_LOSS = {"%": 0.01, "percent": 0.01, "percentage": 0.01, "pct": 0.01, "fraction": 1.0}
# In bytes a second, seconds and fractions.
UNITS = dict.fromkeys(("time", "duration", "delay", "rtt"), _TIME) | {"rate": _RATE, "loss": _LOSS}
# The first quantity with a word in the name has it: "loss rate" is a loss.
_WORDS = {
    "loss": {"loss", "plr"},
    "rtt": {"rtt", "trip"},
    "delay": {"delay", "latency", "owd"},
    "duration": {"duration"},
    "rate": {"rate", "bitrate", "bandwidth", "bw", "capacity", "throughput", "kbps", "mbps"},
    "time": {"time", "timestamp", "t", "at", "seconds"},
}
_DATES = {"date", "datetime"}
# With one of these, a name is of something else: frameRate, rttVarMs, lossCount.
_OTHER = {"count", "num", "total", "var", "variance", "variation", "std", "stddev", "dev"}
_OTHER |= {"jitter", "frame", "frames", "error", "buffer", "burst"}
_QUALIFIERS = {"packet", "link", "up", "down", "avg", "mean", "one", "way", "round", "ratio"}
# What a name in one case may be made of. Not "s", or "delays" would be in seconds.
_PARTS = {*_TIME, *_RATE, *_LOSS, *_QUALIFIERS}.union(*_WORDS.values()) - {"s", "t", "at"}
_PART = re.compile("|".join(sorted(map(re.escape, _PARTS), key=len, reverse=True)))
_HUMP = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_PER_SECOND = re.compile(r"\b([kmg]?) ?(bit|byte)s? (?:per )?(?:s|sec|second)\b")


class Column(NamedTuple):
    """What one column of a trace holds, and the size of its unit. `picking.py` finds it for
    `table.py`."""

    quantity: str
    unit: float | None
    plain: bool = True  # a word of its name says so by itself. Other columns give way to these


def lowered(text: str) -> str:
    """Return the text in small letters, with bytes still told from bits."""
    text = text.replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    return _BYTES.sub(r"\1bytes/s", text).lower()


def _is_unit(text: str) -> bool:
    return any(lowered(text).strip("()[] ") in units for units in UNITS.values())


def _quantity_of(name: str) -> str | None:
    return column.quantity if (column := named(name)) else None


def _has_unit(name: str) -> bool:
    return bool((column := named(name)) and column.unit)


def unit_in(name: str, quantity: str) -> float | None:
    units = UNITS[quantity]
    known = (word for word in (*_whole_words(name), *_split_words(name)) if word in units)
    return units.get(next(known, ""))


def named(name: str) -> Column | None:
    plain, words = _quantity(_whole_words(name)), _split_words(name)
    quantity = _quantity(words)
    if quantity is None and any(word in _RATE and word.endswith(("ps", "/s")) for word in words):
        quantity = "rate"
    elif quantity is None and _DATES.intersection(words):
        quantity = "time"
    # "seconds" alone names a time, but in oneWayDelay_seconds it is the unit.
    if plain and (plain != "time" or quantity in (None, "time")):
        return Column(plain, unit_in(name, plain))
    if quantity is None or _OTHER.intersection(words):
        return None
    return Column(quantity, unit_in(name, quantity), plain=False)


def _quantity(words: Sequence[str]) -> str | None:
    return next((quantity for quantity, known in _WORDS.items() if known.intersection(words)), None)


def _whole_words(name: str) -> list[str]:
    return re.findall(r"[a-z]+(?:/s)?|%", lowered(name))


def _split_words(name: str) -> list[str]:
    """Return a name's words, with camelCase and run-together words taken apart."""
    name = re.sub(r"(?<=[a-z])(?=[KMG]B(?:ps|/s))", " ", name)
    name = re.sub(r"(?<=[a-z])(?<!\bk)(?<!_k)Bps", "", name)  # rateBps may be bits or bytes
    name = _BYTES.sub(r"\1bytes/s", name.replace("\N{MICRO SIGN}", "u"))
    words = []
    for run in re.findall(r"[A-Za-z]+|%", name):
        humps = [run] if _parts(run) else _HUMP.findall(run)
        for hump in humps:
            words += _parts(hump) or [hump.lower()]
    text = re.sub(r"\b([kmg]) (?=bps\b|bits?\b|bytes?\b)", r"\1", " ".join(words))
    return _PER_SECOND.sub(r" \1\2s/s", text).split()


def _parts(word: str) -> list[str]:
    """Return the known words that make up all of this word, or none if they do not."""
    parts = _PART.findall(word.lower())
    return parts if "".join(parts) == word.lower() else []


VOCABULARY = Vocabulary(_quantity_of, _has_unit, _is_unit)
