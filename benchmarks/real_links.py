"""`auto` on several links: live across a network that is not ours, against the same links offline.

python benchmarks/real_links.py CLIP OUT                 every case; about four minutes
python benchmarks/real_links.py CLIP OUT --only cut      some of them

It needs root, the programs that network.py names, and a host with nothing else to do. The sender
takes some links by their address and some by their interface, and the receiver listens on one port.
The same command goes on from what OUT holds; delete its `*.jsonl` after any change.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import network
import real_path
import store
from framemend import scenarios
from framemend.cli.display import print_table
from framemend.common.settings.link_keys import as_link
from framemend.scoring.confidence import estimate
from network import Condition, Network
from real_path import TOLERANCE_DB, Keys


class Case(NamedTuple):
    """Some links by their names, and the play-out delay on them."""

    links: Mapping[str, Condition]
    delay_ms: int


# No link alone carries the budget, so the picture shows how well they add up.
STREAM = real_path.STREAM | {"scheme": "auto", "sender.wire_kbps": 1200}
_ONCE_S = 3600  # a period that no run outlasts
CASES = {
    "unlike": Case(
        {
            "wide": Condition(delay_ms=40, kbps=(900, 500), loss=(0.02, 0.01)),
            "near": Condition(delay_ms=15, kbps=(500, 500), queue_bytes=20_000),
        },
        delay_ms=150,
    ),
    "cut": Case(
        {
            "wide": Condition(delay_ms=20, kbps=(1000, 500), period_s=_ONCE_S, cuts=[(3, 3)]),
            "narrow": Condition(delay_ms=45, kbps=(600, 500), loss=(0.01, 0)),
        },
        delay_ms=500,
    ),
    "three": Case(
        {
            "steps": Condition(kbps=(800, 500), period_s=_ONCE_S, steps=[(0, 800), (4, 250)]),
            "lossy": Condition(delay_ms=35, kbps=(500, 500), loss=(0.05, 0.02)),
            "far": Condition(
                delay_ms=80, kbps=(700, 500), period_s=_ONCE_S, cuts=[(2, 0.5), (6.5, 1)]
            ),
        },
        delay_ms=500,
    ),
}
_FIGURES = ("psnr_y_mean", "frozen_s")


def described(links: Mapping[str, Condition]) -> Keys:
    """Return the first period of these links as `[links.NAME]` tables."""
    keys: Keys = {}
    for name, condition in links.items():
        both = _one_way(condition, "channel", 0) | _one_way(condition, "reply", 1)
        keys |= as_link(name, both)
    return keys


def _one_way(condition: Condition, table: str, way: int) -> Keys:
    changes: list[Keys] = []
    if table == "channel":
        changes += [{"at_s": at_s, "rate_kbps": kbps} for at_s, kbps in condition.steps]
    for at_s, seconds in condition.cuts:
        changes.append({"at_s": at_s, "loss": 1})
        changes.append({"at_s": at_s + seconds, "loss": condition.loss[way]})
    keys = {
        "delay_ms": condition.delay_ms,
        "rate_kbps": condition.kbps[way],
        "loss": condition.loss[way],
        "queue_bytes": condition.queue_bytes,
        "bucket_bytes": condition.bucket_bytes,
        "timeline": sorted(changes, key=lambda change: change["at_s"]),
        # nftables comes before tbf, and neither tells one packet from another.
        "loss_first": True,
        "priorities": False,
    }
    return {f"{table}.{key}": value for key, value in keys.items()}


def live(path: Network, keys: Keys) -> Keys:
    """Stream across the path's links, taken in turn by their address and by their interface."""
    leaving_from = [
        link.interface if number % 2 else link.address for number, link in enumerate(path.links)
    ]
    report = real_path.received(path, keys, path.changing(), leaving_from).report
    return {name: report[name] for name in _FIGURES}


def offline(keys: Keys) -> Keys:
    report = scenarios.run(scenarios.load(None, keys), offline=True).report
    return {name: report[name] for name in _FIGURES}


def on_network(case: Case, keys: Keys, keep: Path, runs: int) -> list[Keys]:
    known = store.read(keep)
    if new := [name for name in map(str, range(runs)) if name not in known]:
        with network.built(*case.links.values()) as path:
            for name in new:
                known[name] = live(path, keys)
                store.append(keep, {name: known[name]})
    return [known[str(number)] for number in range(runs)]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("clip", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", default=",".join(CASES))
    parser.add_argument("--runs", type=int, default=4, help="live, of each case")
    parser.add_argument("--seeds", type=int, default=6, help="offline, of each case")
    arguments = parser.parse_args()
    names = arguments.only.split(",")
    if lacking := network.lacking():
        parser.error(lacking)
    if not CASES.keys() >= set(names):
        parser.error(f"--only takes some of {', '.join(CASES)}")
    if not arguments.clip.is_file():
        parser.error(f"there is no clip at {arguments.clip}")
    if min(arguments.runs, arguments.seeds) < 1:
        parser.error("--runs and --seeds must be 1 or more")
    arguments.out.mkdir(parents=True, exist_ok=True)

    rows = [["", "live dB", "offline dB", "offline less live", "frozen s, live", "offline", ""]]
    for name in names:
        case = CASES[name]
        keys = STREAM | {"source.path": str(arguments.clip.absolute())}
        keys["receiver.delay_ms"] = case.delay_ms
        real = on_network(case, keys, arguments.out / f"{name}.jsonl", arguments.runs)
        runs = [keys | described(case.links) | {"seed": 1 + n} for n in range(arguments.seeds)]
        replayed = store.measure_all(offline, runs, arguments.out / "offline.jsonl", None)
        decibels, frozen_s = (
            [estimate([run[figure] for run in each]) for each in (real, replayed)]
            for figure in _FIGURES
        )
        off_db = decibels[1].mean - decibels[0].mean
        rows.append(
            [
                f"{name}, {case.delay_ms} ms",
                *(f"{each:.2f}" for each in decibels),
                f"{off_db:+.2f}",
                *(f"{each.mean:.2f}" for each in frozen_s),
                "met" if abs(off_db) <= TOLERANCE_DB else "MISSED",
            ]
        )
    print_table(rows)


if __name__ == "__main__":
    main()
