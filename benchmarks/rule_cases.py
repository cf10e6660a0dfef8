"""The runs on which benchmarks/rules.py tries each rule: the timed grid, the traces, and the cases
that single rules exist for. They are short and their pictures small, but their bit rates are those
of grid.py and congestion.py, so a frame has as many packets as there."""

from collections.abc import Iterator
from itertools import count, product
from pathlib import Path
from typing import Any, NamedTuple

from congestion import OUTAGES, RECORDED
from grid import CHANNELS, GRID_KBPS
from stretch import starting_at

Keys = dict[str, Any]

GRID, TRACES, SPECIAL = "grid", "traces", "special"

SIZES = {
    "foreman": "176x144",
    "paris": "176x144",
    "hall": "176x144",
    "stefan": "176x120",
}
LINK_CLIPS = ("foreman", "paris", "stefan")
ROUND_TRIPS_MS = (20, 60, 200)
GRID_SEEDS = 2
GRID_SECONDS = 5
RECORDED_SECONDS = {"lte": 20, "4g": 20, "starlink": 8}
# FourPeople cannot fill 12 Mbit/s at a small size, and Stefan can at its own.
RECORDED_CLIPS = {"lte": "foreman", "4g": "foreman", "starlink": "stefan"}
RECORDED_SIZES = {"lte": "176x144", "4g": "176x144", "starlink": "352x240"}
STEPS = {  # RFC 8867's case 5.1, in a quarter of its time
    "source.seconds": 25,
    "channel.timeline": [
        {"at_s": 10, "rate_kbps": 2500},
        {"at_s": 15, "rate_kbps": 600},
        {"at_s": 20, "rate_kbps": 1000},
    ],
}

LINK = {
    "scheme": "auto",
    "source.seconds": 10,
    "sender.wire_kbps": 900,
    "channel.rate_kbps": 600,
    "channel.queue_ms": 300,
    "channel.delay_ms": 30,
    "channel.priorities": False,
}
FAST = {"channel.rate_kbps": 5000}
TCP = {"channel.tcp_flows": 1, "channel.rate_kbps": 1200, "source.seconds": 15}
CUT = [{"at_s": 3, "loss": 1}, {"at_s": 7, "loss": 0}]
SPECIAL_CASES: dict[str, Keys] = {  # on top of LINK
    "jitter": {"channel.jitter_ms": 20, "channel.keep_order": True},
    "jitter, fast link": FAST | OUTAGES | {"channel.jitter_ms": 25, "channel.keep_order": True},
    "reordering": FAST | {"channel.jitter_ms": 10, "channel.loss": 0.02},
    "shallow queue": {"channel.queue_ms": 30},
    "shallow queue, fast link": {"channel.queue_ms": 20, "channel.rate_kbps": 1300},
    "slow link": {"channel.rate_kbps": 120, "channel.queue_ms": 1000},
    "beside TCP": TCP,
    "beside TCP, short queue": TCP | {"channel.queue_ms": 80},
    "cross traffic": {"channel.rate_kbps": 1200, "channel.cross_kbps": 700},
    "longer path": {"channel.timeline": [{"at_s": 3, "delay_ms": 100}]},
    "longer path, fast link": FAST | {"channel.timeline": [{"at_s": 3, "delay_ms": 110}]},
    "way back cut": {"channel.loss": 0.02, "reply.timeline": CUT},
    "no way back": FAST | OUTAGES | {"reply.loss": 1},
    "lossy way back": OUTAGES | {"channel.both_ways": True},
    "long outages": FAST | {"channel.loss": 0.15, "channel.burst_ms": 600},
    "last frames lost": {
        "source.seconds": 3,
        "receiver.delay_ms": 1000,
        "channel.timeline": [{"at_s": 2.88, "loss": 1}, {"at_s": 3.1, "loss": 0}],
    },
}
NO_LIMIT = {"channel.rate_kbps": None, "channel.queue_ms": None}
JITTER = {"channel.jitter_ms": 25, "channel.keep_order": True}
SHORT_CUTS = [
    change
    for at_s in (2, 5, 8)
    for change in ({"at_s": at_s, "loss": 1}, {"at_s": at_s + 1.2, "loss": 0})
]
# Each is aimed at rules that nothing above gives much to do. They run at two seeds for each clip.
AIMED_CASES: dict[str, Keys] = {
    "25%, 60 ms": FAST | {"channel.loss": 0.25},
    "20%, 200 ms": FAST | {"channel.loss": 0.2, "channel.delay_ms": 100},
    "link recovers": JITTER | {"channel.timeline": [{"at_s": 2, "rate_kbps": 5000}]},
    "stalls, fast link": NO_LIMIT | {"channel.trace": "lte", "sender.wire_kbps": 400},
    "cuts of 1.2 s": FAST | {"channel.timeline": SHORT_CUTS},
    "cuts, lossy way back": FAST | {"channel.timeline": SHORT_CUTS, "reply.loss": 0.4},
    "reordering, slow link": {"channel.jitter_ms": 15},
    "beside TCP, lossy": TCP | {"channel.loss": 0.01, "channel.queue_ms": 120},
}
AIMED_SEEDS = 2
TWO_FLOWS = LINK | {"channel.rate_kbps": 1200, "sender.wire_kbps": 1200, "source.seconds": 15}
SECOND_STARTS_S = (3.005, 3.012, 3.022)  # at several points of the first one's frame


class Case(NamedTuple):
    group: str
    cell: str  # the runs of a cell differ in clip, seed or offset
    built_in: str | None
    flows: list[tuple[float, Keys]]  # each one's start and keys


def cases(clips: Path, traces: Path) -> list[Case]:
    """Each has a seed of its own, so that no two share their losses."""
    seeds = count(1)

    def clip(name: str) -> Keys:
        path = next(clips.glob(f"{name}*"))
        return {"source.path": str(path), "source.size": SIZES[name], "seed": next(seeds)}

    def grid() -> Iterator[Case]:
        for _, trip_ms, channel, name in product(
            range(GRID_SEEDS), ROUND_TRIPS_MS, CHANNELS, GRID_KBPS
        ):
            keys = {
                "scheme": "auto",
                "source.seconds": GRID_SECONDS,
                "sender.wire_kbps": GRID_KBPS[name],
                "channel.delay_ms": trip_ms / 2,
            }
            keys |= CHANNELS[channel] | clip(name)
            yield Case(GRID, f"{channel}, {trip_ms} ms", None, [(0.0, keys)])

    def changing_links() -> Iterator[Case]:
        for name in LINK_CLIPS:
            yield Case(TRACES, "steps", "rfc8867", [(0.0, STEPS | clip(name))])
            yield Case(TRACES, "steps, outages", "rfc8867", [(0.0, STEPS | OUTAGES | clip(name))])
        for cell, (file, _, offsets, _, more) in RECORDED.items():
            for offset_s in offsets:
                keys = {
                    "source.seconds": RECORDED_SECONDS[cell],
                    "channel.trace": str(traces / file),
                }
                keys |= more | clip(RECORDED_CLIPS[cell])
                keys["source.size"] = RECORDED_SIZES[cell]
                yield Case(TRACES, cell, "cellular", [(0.0, starting_at(keys, offset_s))])

    def special() -> Iterator[Case]:
        for cell, name in product(SPECIAL_CASES, LINK_CLIPS):
            yield Case(SPECIAL, cell, None, [(0.0, LINK | SPECIAL_CASES[cell] | clip(name))])
        for name, starts_s in zip(LINK_CLIPS, SECOND_STARTS_S, strict=True):
            first = TWO_FLOWS | clip(name)
            second = TWO_FLOWS | clip(name) | {"source.seconds": 12}
            yield Case(SPECIAL, "two flows", None, [(0.0, first), (starts_s, second)])

    def aimed() -> Iterator[Case]:
        for cell, (number, name) in product(AIMED_CASES, enumerate(LINK_CLIPS * AIMED_SEEDS)):
            keys = LINK | AIMED_CASES[cell] | clip(name)
            given = {key: value for key, value in keys.items() if value is not None}
            if trace := given.get("channel.trace"):
                given["channel.trace"] = str(traces / RECORDED[trace][0])
                given = starting_at(given, number * 20)
            yield Case(SPECIAL, cell, None, [(0.0, given)])

    return [*changing_links(), *special(), *grid(), *aimed()]
