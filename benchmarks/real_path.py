"""`measure`, and the router's replay of what it records, against a network that is not ours.

python benchmarks/real_path.py CLIP OUT                  every condition; about 35 minutes
python benchmarks/real_path.py CLIP OUT --only cuts      some of them

It needs root, the programs that network.py names, and a host with nothing else to do. Each path is
measured. Then each scheme streams across it live, and runs offline on the recording. The same
command goes on from what OUT holds; delete a condition's `measured` or `*.jsonl` to do that again.
"""

import argparse
import csv
import json
import subprocess
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import accumulate, combinations
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any

import network
import store
from framemend import scenarios
from framemend.cli.display import print_table
from framemend.scoring.confidence import estimate
from network import FAR_HOST, Condition, Network

Keys = dict[str, Any]

FRAMEMEND = str(Path(sys.executable).with_name("framemend"))
CONDITIONS = {
    "scattered": Condition(loss=(0.05, 0.02)),
    "cuts": Condition(
        cuts=[(0.4, 0.1), (1.9, 0.25), (3, 0.06), (5.1, 0.15), (6.3, 0.08), (8.6, 0.2)]
    ),
    "steps": Condition(steps=[(0, 2000), (5, 600)]),
    "slow-back": Condition(kbps=(3000, 64), loss=(0.03, 0), queue_bytes=20_000),
}
SCHEMES = ("plain", "nack", "auto")
# Each run lasts one period. `veryfast` leaves the network's own processes their share of two cores.
STREAM = {"source.seconds": 10, "sender.wire_kbps": 800, "sender.preset": "veryfast"}
MEASURE_S = 40
AWAY_FROM_STEPS_S = 1.5
TOLERANCE_DB = 0.7
_PORT = 5004
_GOLDEN = (5**0.5 - 1) / 2


def measure(path: Network, out: Path, seconds: float) -> Keys:
    """Measure the path, and return the report. The period starts with the probes."""
    address = f"{FAR_HOST}:{_PORT}"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    asked = ["--to", address, "--seconds", str(seconds), "--out", str(out)]
    with network.running([*path.far, FRAMEMEND, "measure", "--listen", address], **pipes) as far:
        assert far.stdout and "listening" in far.stdout.readline()
        with network.running([*path.near, FRAMEMEND, "measure", *asked], **pipes) as near:
            assert near.stderr and "0 of" in near.stderr.readline()
            with path.changing():
                said = near.communicate(timeout=seconds + 60)
        assert (near.returncode, far.wait(timeout=30)) == (0, 0), said
    return json.loads((out / "report.json").read_text())


def rate_error(condition: Condition, trace: Path) -> float:
    """The worst share by which the way there is off, away from its steps."""
    with trace.open() as file:
        rows = [*csv.DictReader(file)]
    ends_s = accumulate(float(row["duration_ms"]) / 1000 for row in rows)
    errors = [
        float(row["rate_kbps"]) / condition.kbps_at(at_s) - 1
        for row, at_s in zip(rows, ends_s, strict=True)
        if condition.kbps_at(at_s - AWAY_FROM_STEPS_S)
        == condition.kbps_at(at_s + AWAY_FROM_STEPS_S)
    ]
    return max(errors, key=abs)


def received(
    path: Network,
    keys: Keys,
    meanwhile: AbstractContextManager[None],
    leaving_from: Sequence[str] = (),
) -> scenarios.Result:
    """Stream across the path, and score what the receiver showed. `meanwhile` is entered as the
    sender starts. It has a link for each address or interface that it is `leaving_from`."""
    address = f"{FAR_HOST}:{_PORT}"
    routes = [f"{address}@{local}" for local in leaving_from] or [address]
    to = [word for route in routes for word in ("--to", route)]
    receivers = {key: value for key, value in keys.items() if key.startswith("receiver.")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with TemporaryDirectory() as out:
        receive = [*path.far, FRAMEMEND, "receive", "--listen", address, "--lossless", "--out", out]
        send = [*path.near, FRAMEMEND, "send", *to, "--needs-answer", *_sets(keys)]
        with network.running([*receive, *_sets(receivers)], **pipes) as receiver:
            assert receiver.stdout and "listening" in receiver.stdout.readline()
            with network.running(send, **pipes) as sender:
                assert sender.stdout
                next(line for line in sender.stdout if line.startswith("sending"))
                with meanwhile:
                    said = sender.communicate(timeout=120), receiver.communicate(timeout=120)
            assert (sender.returncode, receiver.returncode) == (0, 0), said
        return scenarios.score(out, scenarios.load(None, keys))


def _sets(keys: Keys) -> list[str]:
    return [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]


def live(path: Network, keys: Keys, from_s: float) -> float:
    return received(path, keys, path.changing(from_s)).report["psnr_y_mean"]


def offline(run: tuple[str, Keys]) -> float:
    return scenarios.run(scenarios.load(*run), offline=True).report["psnr_y_mean"]


def on_network(condition: Condition, home: Path, clip: Keys, runs: int) -> dict[str, list[float]]:
    """Each scheme's live runs. They start all over the period, and at no whole seconds from each
    other: how long `plain` takes to heal depends on where its key frames fall."""
    keep = home / "live.jsonl"
    known = store.read(keep)
    with network.built(condition) as path:
        if not (home / "measured").exists():
            measure(path, home / "measured", MEASURE_S)
        for number in range(runs):
            for scheme in SCHEMES:
                if (name := f"{scheme} {number}") not in known:
                    from_s = number * _GOLDEN % 1 * condition.period_s
                    known[name] = live(path, clip | {"scheme": scheme}, from_s)
                    store.append(keep, {name: known[name]})
    return {s: [known[f"{s} {number}"] for number in range(runs)] for s in SCHEMES}


def measured_row(name: str, condition: Condition, home: Path) -> list[str]:
    report = json.loads((home / "measured/report.json").read_text())
    there, back = report["path"], report["path_back"]
    cuts_s = [seconds for _, seconds in condition.cuts]
    down = sum(cuts_s) / condition.period_s
    losses = (
        f"{way['loss']:.1%} ({down + (1 - down) * loss:.1%})"
        for way, loss in zip((there, back), condition.loss, strict=True)
    )
    return [
        name,
        f"{rate_error(condition, home / 'measured/channel.csv'):+.1%}",
        f"{back['rate_kbps'] / condition.kbps[1] - 1:+.1%}",
        f"{there['round_trip_ms']:.1f} ({2 * condition.delay_ms})",
        *losses,
        f"{there['burst_ms']:.0f} ({1000 * mean(cuts_s or [0]):.0f})",
        f"{there['queue_bytes']} ({condition.queue_bytes})",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("clip", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", default=",".join(CONDITIONS))
    parser.add_argument("--runs", type=int, default=8, help="live, of each scheme")
    parser.add_argument("--seeds", type=int, default=21, help="offline, of each scheme")
    arguments = parser.parse_args()
    if lacking := network.lacking():
        parser.error(lacking)
    clip = STREAM | {"source.path": str(arguments.clip.absolute())}

    paths = [["measured (true)", "rate, worst", "rate back", "trip ms", "loss", "loss back"]]
    paths[0] += ["outage ms", "queue bytes"]
    scores = [["", "live dB", "offline dB", "offline less live"]]
    misplaced = []
    for name in arguments.only.split(","):
        (home := arguments.out / name).mkdir(parents=True, exist_ok=True)
        real = on_network(CONDITIONS[name], home, clip, arguments.runs)
        paths.append(measured_row(name, CONDITIONS[name], home))
        replayed = {}
        for scheme in SCHEMES:
            channel, seeds = str(home / "measured/channel.toml"), range(1, arguments.seeds + 1)
            runs = [(channel, clip | {"scheme": scheme, "seed": seed}) for seed in seeds]
            replayed[scheme] = store.measure_all(offline, runs, home / "offline.jsonl", None)
            ours, theirs = estimate(replayed[scheme]), estimate(real[scheme])
            off = f"{ours.mean - theirs.mean:+.2f}"
            scores.append([f"{name}, {scheme}", f"{theirs:.2f}", f"{ours:.2f}", off])
        for a, b in combinations(SCHEMES, 2):
            lead, replayed_lead = (mean(each[a]) - mean(each[b]) for each in (real, replayed))
            if max(abs(lead), abs(replayed_lead)) > TOLERANCE_DB and lead * replayed_lead < 0:
                misplaced.append(f"{a} and {b} under {name}")
    print_table(paths)
    print()
    print_table(scores)
    print(f"In another order offline: {', '.join(misplaced) or 'none'}.")


if __name__ == "__main__":
    main()
