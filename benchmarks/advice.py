"""Whether advice holds, how close it comes to an exhaustive sweep, and at what share of its cost.

python benchmarks/advice.py TRACES --out DIR [CASE...]

TRACES is the folder of recorded links that docs/results.md names. Everything goes through the
command line, and the sweeps' rows are judged here, by none of the advice's code. Finished steps
are kept in DIR, so the same command goes on after a stop.
"""

import argparse
import csv
import json
import resource
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import store

DELAY, RATE = "receiver.delay_ms", "sender.wire_kbps"
REFERENCE_MS = 2000
BROKEN_DB = 20  # a run with a lower 5th percentile meets no goal
SEEDS, MAY_MISS = 20, 1  # of the exhaustive sweep
FURTHER, FURTHER_FROM = 10, 1001  # runs, and their first seed
MANY = 40  # further runs, since ten can hardly tell 95 % from 85 %
STEP = 1.12  # of the exhaustive grid: any coarser, and it could not tell 15 %
GOPS = "2,3,5,8,15,30,60"
# With no look-ahead, so that the exhaustive sweep can try every delay with the same settings.
SMALL = {"source.path": "carphone", "sender.preset": "veryfast", "sender.lookahead_ms": 0}
STARLINK = {
    "channel.trace": "{traces}/starlink_lagos_10min.csv",
    "channel.trace_columns": "rate_mbps,-,delay_ms,-,loss,-,time_ms",
    "channel.queue_ms": 200,
}
LTE = {"channel.trace": "{traces}/ATT-LTE-driving-2016.up", "channel.queue_ms": 1000}
CELL = {"channel.delay_ms": 25, RATE: 300}


@dataclass(frozen=True)
class Case:
    scenario: str
    scheme: str
    key: str
    span: tuple[int, int]  # of the exhaustive grid
    keys: dict[str, Any] = field(default_factory=dict)
    at_least: dict[str, float] = field(default_factory=dict)
    at_most: dict[str, float] = field(default_factory=dict)

    @property
    def is_relative(self) -> bool:
        return not (self.at_least or self.at_most)


CASES = {
    "outages": Case("outages", "auto", DELAY, (40, 1000)),
    "long-haul": Case("long-haul", "nack", DELAY, (100, 2000)),
    "wireless": Case("wireless", "nack-repair", DELAY, (40, 1000), {"sender.gop": 0}),
    "outages, rate": Case(
        "outages", "auto", RATE, (40, 1000), {DELAY: 250}, {"psnr_y_p5": 35}, {"frozen_s": 0.2}
    ),
    "outages, rate alone": Case(
        "outages", "auto", RATE, (40, 1000), {DELAY: 250}, {"psnr_y_p5": 35}
    ),
    "1 % loss, rate": Case(
        "clean", "plain", RATE, (100, 1000), {"channel.loss": "1%"}, {"psnr_y_mean": 36}
    ),
    "starlink": Case("clean", "auto", DELAY, (40, 2000), STARLINK | {"channel.delay_ms": 0}),
    "lte": Case("clean", "auto", DELAY, (200, 8000), LTE | CELL, at_most={"frozen_s": 0.5}),
}


def command(*words: Any, keys: dict[str, Any]) -> float:
    """Run framemend, and return the processor time that it and its workers took."""

    def used_s() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    sets = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    line = [str(Path(sys.executable).with_name("framemend")), *map(str, words), *sets]
    before = used_s()
    done = subprocess.run([*line, "--overwrite"], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr[-2000:])
    return used_s() - before


def runs_that_meet(case: Case, folder: Path) -> dict[float, int]:
    """Count the runs that meet the goal at each value of a sweep, with its best key frames."""
    with (folder / "results.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    references = {r["seed"]: r for r in rows if float(r[case.key]) == REFERENCE_MS}
    met = defaultdict[tuple[float, str | None], int](int)
    for row in rows:
        at_least = case.at_least
        if case.is_relative:
            at_least = {"psnr_y_p5": float(references[row["seed"]]["psnr_y_p5"]) - 1}
        high_enough = all(float(row[name]) >= bound for name, bound in at_least.items())
        low_enough = all(float(row[name]) <= bound for name, bound in case.at_most.items())
        is_met = high_enough and low_enough and float(row["psnr_y_p5"]) >= BROKEN_DB
        met[float(row[case.key]), row.get("sender.gop")] += 1 if is_met else 0
    return {at: max(n for (other, _), n in met.items() if other == at) for at, _ in met}


def vary(case: Case, values: list[float]) -> list[str]:
    every = sorted({*values, REFERENCE_MS} if case.is_relative else {*values})
    return ["--vary", f"{case.key}={','.join(f'{value:g}' for value in every)}"]


def further_runs(case: Case, out: Path, runs: int) -> tuple[int, int]:
    """Count the runs that meet the goal at the advised value, and at 30 % less."""
    advice = json.loads((out / "advice" / "report.json").read_text())["advice"][case.scheme]
    advised = advice[case.key.partition(".")[2]]
    lower = round(0.7 * advised)
    words = [*vary(case, [lower, advised]), "--seeds", runs, "--out", out / "further"]
    command("sweep", out / "advice" / "advised.toml", *words, keys={"seed": FURTHER_FROM})
    met = runs_that_meet(case, out / "further")
    return met[advised], met[lower]


def measure(case: Case, traces: Path, out: Path) -> dict[str, Any]:
    keys = {key: str(value).format(traces=traces) for key, value in (SMALL | case.keys).items()}
    goal = [f"--at-least={name}={bound}" for name, bound in case.at_least.items()]
    goal += [f"--at-most={name}={bound}" for name, bound in case.at_most.items()]
    find = "delay" if case.key == DELAY else "rate"
    asked = [case.scenario, "--schemes", case.scheme, "--find", find, *goal]
    advice_s = command("advise", *asked, "--out", out / "advice", keys=keys)
    advice = json.loads((out / "advice" / "report.json").read_text())["advice"][case.scheme]
    advised, file = advice[case.key.partition(".")[2]], out / "advice" / "advised.toml"

    met, met_lower = further_runs(case, out, FURTHER)

    grid = [case.span[0]]
    while grid[-1] * STEP <= case.span[1]:
        grid.append(round(grid[-1] * STEP))
    every = [*vary(case, [*grid]), "--seeds", SEEDS, "--out", out / "exhaustive"]
    if "sender.gop" in advice["settings"]:
        every += ["--vary", f"sender.gop={GOPS}"]
    sweep_s = command("sweep", file, *every, keys={})
    counts = runs_that_meet(case, out / "exhaustive")
    return {
        "advised": advised if advice["met"] else None,
        "met": met,
        "met_lower": met_lower,
        "exhaustive": min((at for at, n in counts.items() if n >= SEEDS - MAY_MISS), default=None),
        "cost": advice_s / sweep_s,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("traces", type=Path)
    names = "; ".join(CASES).replace("%", "%%")  # argparse formats a help text with %
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of: {names}")
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_intermixed_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    keep = arguments.out / "cases.jsonl"
    print(f"| case | scheme | advised | of {FURTHER} | of {MANY} | exhaustive | off by | cost |")
    for name in arguments.cases or CASES:
        case, out, many = CASES[name], arguments.out / name, f"{name}, {MANY} runs"
        if name not in store.read(keep):
            store.append(keep, {name: measure(case, arguments.traces.resolve(), out)})
        if many not in store.read(keep):
            store.append(keep, {many: further_runs(case, out, MANY)})
        row = store.read(keep)[name]
        both = row["advised"] and row["exhaustive"]
        off_by = f"{row['advised'] / row['exhaustive'] - 1:+.0%}" if both else "no answer"
        cells = [name, case.scheme, row["advised"], f"{row['met']}, {row['met_lower']}"]
        cells.append("{}, {}".format(*store.read(keep)[many]))
        cells += [row["exhaustive"], off_by, f"{row['cost']:.0%}"]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
