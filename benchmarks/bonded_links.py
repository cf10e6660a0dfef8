"""The two sets of recorded links on which benchmarks/bonding.py runs, cut into stretches.

`drive` is two carriers that were measured side by side on one drive. `field` is two LTE uplinks and
Starlink's uplink, which is down whenever Starlink was on another drive. A stretch lies wholly in
the first or the second half of each recording.
"""

import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from framemend import scenarios, traces
from framemend.common.settings.link_keys import as_link

Keys = dict[str, Any]
_Item = TypeVar("_Item")

SECONDS = 30
SETS = ("drive", "field")
_MODEM = {"queue_ms": 1000}
_DRIVE = {  # each carrier's column, and half of its median ping on that drive
    "att": _MODEM | {"trace_columns": "time_s,rate_mbps,-", "delay_ms": 32},
    "verizon": _MODEM | {"trace_columns": "time_s,-,rate_mbps", "delay_ms": 29},
}
_FIELD = {
    "att": _MODEM | {"trace": "ATT-LTE-driving-2016.up", "delay_ms": 32},
    "verizon": _MODEM | {"trace": "Verizon-LTE-short.up", "delay_ms": 29},
    "starlink": {
        "trace": "starlink_lagos_10min.csv",
        "trace_columns": "rate_mbps,-,delay_ms,-,loss,-,time_ms",
        "queue_ms": 300,
        "both_ways": True,
    },
}
_STEPS_S = {"att": 7, "verizon": 11, "starlink": 37}  # so that the same moments seldom meet twice


class Stretch(NamedTuple):
    """Half a minute of a set's links."""

    links: dict[str, Keys]  # the keys of `[channel]` for each
    best_kbps: float  # the highest mean rate of any one link

    @property
    def keys(self) -> Keys:
        each = (as_link(name, _as_channel(keys)) for name, keys in self.links.items())
        return {key: value for keys in each for key, value in keys.items()}


def stretches(name: str, folder: Path, *, second_half: bool) -> list[Stretch]:
    """Return the stretches in one half of a set's recordings, which are in `folder`."""
    return [*{"drive": _drive, "field": _field}[name](folder, second_half)]


def spread(found: Sequence[_Item], count: int) -> list[_Item]:
    """Return so many of these items, evenly spread, or all if there are no more."""
    count = min(count, len(found))
    return [found[(2 * number + 1) * len(found) // (2 * count)] for number in range(count)]


def _drive(folder: Path, second_half: bool) -> Iterator[Stretch]:
    links = {
        name: keys | {"trace": str(folder / "drive_uplinks.csv")} for name, keys in _DRIVE.items()
    }
    half_s = round(_trace(links["att"]).length_s / 2)
    for start_s in range(0, half_s - SECONDS + 1, SECONDS):
        offset = {"trace_offset_s": start_s + (half_s if second_half else 0)}
        placed = {name: keys | offset for name, keys in links.items()}
        yield Stretch(placed, max(map(_mean_kbps, placed.values())))


def _field(folder: Path, second_half: bool) -> Iterator[Stretch]:
    rates = np.loadtxt(folder / "drive_starlink_downlink.csv", delimiter=",", skiprows=1)[:, 1]
    first, second = np.array_split(rates == 0, 2)
    for number, down in enumerate((second if second_half else first).reshape(-1, SECONDS)):
        placed = {}
        for name, keys in _FIELD.items():
            link = keys | {"trace": str(folder / keys["trace"])}
            half_s = int(_trace(link).length_s / 2)
            start_s = number * _STEPS_S[name] % (half_s - SECONDS + 1)
            placed[name] = link | {"trace_offset_s": start_s + (half_s if second_half else 0)}
        kbps = {name: _mean_kbps(link) for name, link in placed.items()}
        kbps["starlink"] *= 1 - down.mean()
        placed["starlink"]["pattern"] = str(_outage_file(tuple(down)))
        yield Stretch(placed, max(kbps.values()))


@cache
def _outage_file(down: tuple[bool, ...]) -> Path:
    """Write a loss pattern that has an outage for each of these seconds that is true."""
    lines, second = ["0", "[outages]"], 0
    for is_down, run in groupby(down):
        length = len([*run])
        if is_down:
            lines.append(f"{1000 * second} {1000 * (second + length)}")
        second += length
    name = "".join("1" if each else "0" for each in down)
    path = Path(tempfile.gettempdir(), "framemend-bonding", f"{name}.txt")
    path.parent.mkdir(exist_ok=True)
    if not path.exists():
        path.write_text("\n".join(lines))
    return path


def _mean_kbps(keys: Keys) -> float:
    trace, start_s = _trace(keys), keys["trace_offset_s"]
    return (trace.bytes_before(start_s + SECONDS) - trace.bytes_before(start_s)) / 125 / SECONDS


def _trace(keys: Keys) -> traces.Trace:
    return traces.load(scenarios.load(None, _as_channel(keys)).channel)


def _as_channel(keys: Keys) -> Keys:
    return {f"channel.{key}": value for key, value in keys.items()}
