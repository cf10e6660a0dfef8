"""What a table's columns hold, by their names: a quantity and perhaps a unit, as in rate_kbps."""

import re
from typing import NamedTuple

_TIME = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6}
_BITS = dict.fromkeys(("bps", "bit", "bits", "bit/s", "bits/s"), 1 / 8)
_RATE = {
    prefix + name: size * share
    for prefix, size in (("", 1), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for name, share in (_BITS | {"bytes/s": 1}).items()
}
_BYTES = re.compile(r"(?<![A-Za-z])([kKMG]?)B(?:ps|/s)(?![A-Za-z])")
_LOSS = {"%": 0.01, "percent": 0.01, "pct": 0.01, "fraction": 1.0}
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


class Column(NamedTuple):
    quantity: str
    unit: float | None


def lowered(text: str) -> str:
    """In small letters, with bytes still told from bits."""
    return _BYTES.sub(r"\1bytes/s", text).lower()


def named(name: str) -> Column | None:
    words = re.findall(r"[a-z]+(?:/s)?|%", lowered(name))
    for quantity, known in _WORDS.items():
        if known.intersection(words):
            units = (UNITS[quantity][word] for word in words if word in UNITS[quantity])
            return Column(quantity, next(units, None))
    return None
