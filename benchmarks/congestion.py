"""Congestion control, told nothing: steps, recorded links, and sharing a link.

python benchmarks/congestion.py CLIPS TRACES              every case; about half an hour
python benchmarks/congestion.py CLIPS TRACES --cases lte  some of them
python benchmarks/congestion.py CLIPS TRACES --keep FILE  go on from the runs stored there
python benchmarks/congestion.py CLIPS --cases live        the steps on real sockets; 100 s

TRACES holds the files named in RECORDED. --set KEY=VALUE changes every run.
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

import numpy as np

import store
from flows import Flow, share_link
from framemend import scenarios
from framemend.cli.display import print_table
from framemend.router.meter import LinkRow
from framemend.runs.drive import live
from framemend.runs.drive.measured import Measured
from stretch import starting_at

Keys = dict[str, Any]
Run = tuple[str, list[tuple[float, Keys]]]  # a built-in; each flow's start and keys

STEPS_S, SETTLING_S, CEILING_KBPS = (0, 40, 60, 80, 100), 4, 1500
GCC = {"scheme": "nack", "sender.congestion": "gcc"}
OUTAGES = {"channel.loss": 0.1, "channel.burst_ms": 50}
STARLINK = {
    "channel.trace_columns": "rate_mbps,-,delay_ms,-,loss,-,time_ms",
    "channel.delay_ms": 0,
    "channel.queue_ms": 300,
    "sender.wire_kbps": 12_000,
    "source.fps": 30,
}
RECORDED = {  # file, clip, offsets in seconds, the fixed rates to choose from, and other keys
    "lte": ("ATT-LTE-driving-2016.up", "foreman", (0, 40, 80), (425, 600, 850, 1200), {}),
    "4g": ("alphartc_4G_700kbps.json", "foreman", (0, 35, 70), (300, 425, 600, 850), {}),
    "starlink": (
        "starlink_lagos_10min.csv",
        "fourpeople",
        (0, 200, 400),
        (4200, 7000, 12_000),
        STARLINK,
    ),
}
SHARED = {"channel.timeline": [], "source.seconds": 60, "sender.wire_kbps": 2500}


def steps_figures(rows: Sequence[LinkRow], fps: float) -> Keys:
    """Return the figures of the worst step, from SETTLING_S after it."""
    use, waits = [], []
    for start, end in pairwise(STEPS_S):
        part = rows[round((start + SETTLING_S) * fps) : round(end * fps)]
        allowed = sum(min(row.capacity or np.inf, CEILING_KBPS * 125 / fps) for row in part)
        use.append(sum(row.carried for row in part) / allowed)
        waits.append(np.percentile([ms for row in part for ms in row.waits_ms] or [0], 95))
    return {"use": min(use), "queue_ms": max(waits)}


def measure(run: Run) -> Keys:
    name, each_flow = run
    flows = [Flow(scenarios.load(name, keys), start) for start, keys in each_flow]
    first, rows = flows[0], share_link(flows)
    seconds, since_s = len(first.decibels) / first.fps, flows[-1].starts_s + SETTLING_S
    part = rows[round(since_s * first.fps) : len(first.decibels)]
    figures = {
        "db": mean(first.decibels),
        "frozen_s": first.frozen_s,
        "kbps": [flow.kbps(since_s, seconds) for flow in flows],
        "competing_kbps": mean(row.competing for row in part) * first.fps / 125,
    }
    return figures | (steps_figures(rows, first.fps) if seconds >= STEPS_S[-1] else {})


class Bench:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._clips, self._traces, self._keep = arguments.clips, arguments.traces, arguments.keep
        self._extra, self._jobs = dict(each.split("=", 1) for each in arguments.set), arguments.jobs

    def clip(self, name: str) -> Keys:
        return {"source.path": str(next(self._clips.glob(f"{name}*")))} | self._extra

    def measure_all(self, runs: Sequence[Run]) -> Iterator[Keys]:
        return iter(store.measure_all(measure, runs, self._keep, self._jobs))

    def steps(self) -> None:
        channels = {"clean": {}} | {f"outages, seed {n}": OUTAGES | {"seed": n} for n in (1, 2)}
        cases = [*product({"auto": {}, "nack+gcc": GCC}.items(), channels.items())]
        runs = [("rfc8867", [(0.0, a | b | self.clip("foreman"))]) for (_, a), (_, b) in cases]
        rows = [["RFC 8867 5.1, worst step", "link use", "queue ms, 95 %", "dB", "frozen s"]]
        for ((scheme, _), (channel, _)), each in zip(cases, self.measure_all(runs), strict=True):
            texts = "{use:.0%}|{queue_ms:.0f}|{db:.2f}|{frozen_s:.1f}".format(**each).split("|")
            rows.append([f"{scheme}, {channel}", *texts])
        print_table(rows)

    def live(self) -> None:
        scenario = scenarios.load("rfc8867", self.clip("foreman"))
        with TemporaryDirectory() as spool:
            live.drive(scenario, Path(spool), Event(), lambda _: None)
            measured = Measured(Path(spool))
            figures = steps_figures([*measured.link()], float(measured.video.fps))
        print("Live, worst step: link use {use:.0%}, queue {queue_ms:.0f} ms".format(**figures))

    def recorded(self, name: str) -> None:
        file, clip, offsets, rates, more = RECORDED[name]
        entries = {"auto": {}, "nack+gcc": GCC} | {
            f"auto at {kbps}": {"sender.congestion": "none", "sender.wire_kbps": kbps}
            for kbps in rates
        }
        link = {"channel.trace": str(self._traces / file)} | more
        runs = [
            ("cellular", [(0.0, starting_at(link | keys | self.clip(clip), at))])
            for keys, at in product(entries.values(), offsets)
        ]
        figures = self.measure_all(runs)
        results = {entry: [next(figures) for _ in offsets] for entry in entries}
        fixed = zip(*(results[entry] for entry in entries if " at " in entry), strict=True)
        results["the best fixed rate of each"] = [
            max(runs, key=lambda r: r["db"]) for runs in fixed
        ]
        rows = [[name, *(f"dB from {at} s" for at in offsets), "mean", "frozen s"]]
        for entry, each in results.items():
            scores, frozen_s = [r["db"] for r in each], mean(r["frozen_s"] for r in each)
            rows.append([entry, *(f"{s:.2f}" for s in (*scores, mean(scores))), f"{frozen_s:.1f}"])
        print_table(rows)

    def two(self) -> None:
        """The second starts later, at several points of the first one's frame."""
        cases = [(1000, 10.005, 50), (2000, 10.0, 50), (2000, 10.012, 100), (3000, 10.022, 50)]
        runs = []
        for kbps, start, back_ms in cases:
            keys = SHARED | {"channel.rate_kbps": kbps} | self.clip("foreman")
            second = keys | {"seed": 2, "source.seconds": 50, "reply.delay_ms": back_ms}
            runs.append(("rfc8867", [(0.0, keys), (start, second)]))
        rows = [["two flows", "kbit/s", "Jain's index"]]
        for (kbps, _, back_ms), each in zip(cases, self.measure_all(runs), strict=True):
            a, b = each["kbps"]
            label = f"{kbps} kbit/s, round trips 100 and {50 + back_ms} ms"
            rows.append(
                [label, f"{a:.0f}, {b:.0f}", f"{(a + b) ** 2 / (2 * a * a + 2 * b * b):.3f}"]
            )
        print_table(rows)

    def tcp(self) -> None:
        cases = [(1000, 300), (2000, 50), (2000, 300), (2000, 1000), (4000, 100)]
        keys = SHARED | {"channel.tcp_flows": 1}
        runs = [
            (
                "rfc8867",
                [
                    (
                        0.0,
                        keys
                        | {"channel.rate_kbps": kbps, "channel.queue_ms": ms}
                        | self.clip("foreman"),
                    )
                ],
            )
            for kbps, ms in cases
        ]
        rows = [["beside TCP", "auto", "TCP", "dB"]]
        for (kbps, ms), each in zip(cases, self.measure_all(runs), strict=True):
            shares = (f"{rate / kbps:.0%}" for rate in (each["kbps"][0], each["competing_kbps"]))
            rows.append([f"{kbps} kbit/s, queue of {ms} ms", *shares, f"{each['db']:.2f}"])
        print_table(rows)


def main() -> None:
    arguments = store.parser_of_cases(__doc__, ["steps", *RECORDED, "two", "tcp"]).parse_args()
    bench = Bench(arguments)
    for case in arguments.cases.split(","):
        bench.recorded(case) if case in RECORDED else getattr(bench, case)()
        print(flush=True)


if __name__ == "__main__":
    main()
