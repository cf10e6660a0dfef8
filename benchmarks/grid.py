"""Picture per wire byte on the timed grid: four clips, four channels, three round trips.

Whole clips up to 300 frames, 150 ms of play-out delay, nothing spared. Scores are dB below the
limit, which is `plain` with one key frame and no loss at the budget times (1 - loss). An entry with
several settings gets its best in each cell, chosen afterwards on the very seeds that score it.

python benchmarks/grid.py CLIPS                              auto and its usual rivals
python benchmarks/grid.py CLIPS --entries auto,nack-repair   some of ENTRIES
python benchmarks/grid.py CLIPS --clips others               the folder's other clips
python benchmarks/grid.py CLIPS --keep FILE                  go on from the runs stored there
"""

import json
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np

import store
from framemend import scenarios
from framemend.cli.display import print_table
from framemend.reports import plot
from framemend.runs.drive.trial import Trial
from framemend.scoring.confidence import estimate
from framemend.sender.source import open_source

Keys = dict[str, Any]
Run = tuple[Keys, Keys]  # what decides the stream before it starts; the network and the seed

GRID_KBPS = {"foreman": 550, "paris": 750, "hall": 400, "stefan": 1120}
CHANNELS: dict[str, Keys] = {
    "5%": {"channel.loss": 0.05},
    "10%": {"channel.loss": 0.1},
    "10% in 50 ms": {"channel.loss": 0.1, "channel.burst_ms": 50},
    "20% in 100 ms": {"channel.loss": 0.2, "channel.burst_ms": 100},
}
OTHER_CHANNELS: dict[str, Keys] = {
    "10% in bursts of 4": {"channel.loss": 0.1, "channel.burst": 4},
    "10% in 15 ms": {"channel.loss": 0.1, "channel.burst_ms": 15},
    "5% in 300 ms": {"channel.loss": 0.05, "channel.burst_ms": 300},
    "10% in 50 ms, jitter": CHANNELS["10% in 50 ms"] | {"channel.jitter_ms": 8},
}
CONCEALING = {"scheme": "nack-repair", "receiver.late_repair": False}
ENTRIES: dict[str, list[Keys]] = {
    "auto": [{"scheme": "auto"}],
    "auto-fixed": [{"scheme": "auto", "sender.congestion": "none"}],
    "auto-lossy-return": [{"scheme": "auto"}],  # the way back loses as much, independently
    "auto-unheard": [{"scheme": "auto", "reply.loss": 1}],
    "auto-one-way": [{"scheme": "auto", "sender.feedback": False}],
    "nack": [{"scheme": "nack"}],
    "nack-conceal": [CONCEALING],
    "nack-repair": [{"scheme": "nack-repair"}],
    "nack-repair-fec": [{"scheme": "nack-repair", "parity.code": "sliding", "parity.share": 0.2}],
    "plain": [{"sender.gop": gop} for gop in (2, 3, 5, 8, 15)],
    "repair": [
        {"scheme": "repair", "parity.share": share, "sender.gop": gop}
        for share, gop in ((0.15, 300), (0.25, 300), (0.35, 300), (0.45, 300), (0.35, 15))
    ],
    "mdc-pixel": [{"scheme": "mdc-pixel", "sender.gop": gop} for gop in (10, 20)],
}
TOLD = ("auto-one-way",)  # it alone sees the channel's keys
# The round trip does not matter to these.
ONE_WAY = (*TOLD, "auto-unheard", "plain", "repair", "mdc-pixel")


def runs_of(entry: str, setting: Keys, channel: Keys, trip_ms: int, seed: int) -> Run:
    network = channel | {"seed": seed, "channel.delay_ms": 10 if entry in ONE_WAY else trip_ms / 2}
    if entry == "auto-lossy-return":
        network |= {key.replace("channel", "reply"): value for key, value in channel.items()}
    return setting | (channel if entry in TOLD else {}), network


def measure(job: tuple[Keys, list[Keys]]) -> list[list[float]]:
    """Return each network's mean dB, 5th percentile, and bytes each way over the budget."""
    stream, networks = job
    trial, figures = Trial(scenarios.load(None, stream)), []
    for network in networks:
        scores, budget = trial.psnr_by_frame(network), trial.stream.scenario.sender.wire_kbps or 1
        there, back = trial.wire_kbps / budget, trial.received.rtcp_bytes_back / trial.wire_bytes
        figures.append([mean(scores), float(np.percentile(scores, 5)), there, there * back])
    return figures


def measure_all(runs: list[Run], keep: Path | None, jobs: int | None) -> np.ndarray:
    known, streams = store.read(keep), dict[str, list[Keys]]()
    for name in dict.fromkeys(name for name in map(json.dumps, runs) if name not in known):
        stream, network = json.loads(name)
        streams.setdefault(json.dumps(stream), []).append(network)
    batches = [
        (json.loads(stream), networks[at : at + 24])
        for stream, networks in streams.items()
        for at in range(0, len(networks), 24)
    ]
    with ProcessPoolExecutor(jobs) as pool:
        for (stream, networks), figures in zip(batches, pool.map(measure, batches), strict=True):
            new = {json.dumps((stream, n)): f for n, f in zip(networks, figures, strict=True)}
            known |= new
            store.append(keep, new)
    return np.array([known[json.dumps(run)] for run in runs])


def find_clips(folder: Path, which: str) -> Iterator[tuple[str, Keys]]:
    for path in sorted(folder.iterdir()):
        kbps = next((rate for name, rate in GRID_KBPS.items() if name in path.name.lower()), None)
        keys: Keys = {"source.path": str(path), "source.frames": 300}
        if which in path.name.lower() or {"grid": bool(kbps), "others": not kbps}.get(which):
            try:
                video = open_source(scenarios.load(None, keys)).format
            except scenarios.BadInput:
                continue
            width, fps = min(video.width, 640), min(float(video.fps), 30)
            height = round(width * video.height / video.width / 2) * 2
            keys |= {"source.size": f"{width}x{height}"} if width < video.width else {}
            keys |= {"source.fps": fps} if video.fps > 30 else {}
            yield path.stem, keys | {"sender.wire_kbps": kbps or round(width * height * fps / 5000)}


def main() -> None:
    parser = store.parser_for(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--clips", default="grid", help="grid, others, or parts of names: a,b")
    parser.add_argument(
        "--channels", choices=["grid", "outages", "others", "clean"], default="grid"
    )
    parser.add_argument("--entries", default="auto,nack-repair,nack,plain", help=", ".join(ENTRIES))
    parser.add_argument("--round-trips", default="20,60,200")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--chart", type=Path, help="write a PNG here")
    arguments = parser.parse_args()

    found = (find_clips(arguments.folder, which) for which in arguments.clips.split(","))
    extra = dict(each.split("=", 1) for each in arguments.set)
    clips = {name: keys | extra for each in found for name, keys in each}
    if not clips:
        sys.exit("no such clips")
    outages = {name: keys for name, keys in CHANNELS.items() if "channel.burst_ms" in keys}
    choices = {"grid": CHANNELS, "outages": outages, "others": OTHER_CHANNELS, "clean": {"0%": {}}}
    channels, trips = choices[arguments.channels], [*map(int, arguments.round_trips.split(","))]
    shape, how = (len(clips), len(channels), len(trips), arguments.seeds), arguments.keep

    limits = [
        (clip | {"sender.wire_kbps": clip["sender.wire_kbps"] * left, "sender.gop": 0}, {})
        for clip in clips.values()
        for left in (1 - channel.get("channel.loss", 0) for channel in channels.values())
    ]
    limit = measure_all(limits, how, arguments.jobs)[:, 0].reshape(*shape[:2], 1, 1)
    best = {}
    for entry in arguments.entries.split(","):
        cells = product(ENTRIES[entry], clips.values(), channels.values(), trips, range(shape[3]))
        runs = [runs_of(entry, clip | keys, c, trip, 1 + n) for keys, clip, c, trip, n in cells]
        figures = measure_all(runs, how, arguments.jobs).reshape(-1, *shape, 4)
        choice = figures[..., :1].mean(axis=4, keepdims=True).argmax(axis=0, keepdims=True)
        best[entry] = np.take_along_axis(figures, choice, axis=0)[0]
    report(best, limit, list(clips), list(channels), trips)
    if arguments.chart:
        chart(
            arguments.chart, {e: limit - f[..., 0] for e, f in best.items()}, list(channels), trips
        )


def report(
    best: dict[str, np.ndarray],
    limit: np.ndarray,
    clips: list[str],
    channels: list[str],
    trips: list[int],
) -> None:
    """The arrays go by clip, channel, round trip and seed."""
    below, (first, *rivals) = {e: limit - figures[..., 0] for e, figures in best.items()}, best

    def row(label: str, pick: Any) -> list[str]:
        by_seed = {e: a[pick].reshape(-1, a.shape[-1]).mean(axis=0) for e, a in below.items()}
        leads = [f"{estimate(list(by_seed[rival] - by_seed[first])):+.2f}" for rival in rivals]
        return [label, *(f"{scores.mean():.2f}" for scores in by_seed.values()), *leads]

    rows = [["dB below the limit", *best, *(f"over {rival}" for rival in rivals)]]
    for k, trip in enumerate(trips):
        rows += [row(f"{trip} ms, {name}", np.s_[:, j, k]) for j, name in enumerate(channels)]
        rows += [row(f"{trip} ms, {name}", np.s_[i, :, k]) for i, name in enumerate(clips)]
        rows.append(row(f"{trip} ms, all", np.s_[:, :, k]))
    print_table(rows)
    for entry, figures in best.items():
        decibels, low = (np.round(figures[..., n].mean(axis=(0, 1, 3)), 2) for n in (0, 1))
        over, back = figures[..., 2] - 1, figures[..., 3].mean()
        print(
            f"{entry}: {decibels} dB, 5th percentile {low}. Over the budget: {over.min():+.1%}"
            f" to {over.max():+.1%}, {over.mean():+.1%} on average. Bytes back: {back:.1%}."
        )
        lead = (below[entry] - below[first]).mean(axis=3)
        i, j, k = np.unravel_index(lead.argmin(), lead.shape)
        cell = f"{clips[i]}, {channels[j]}, {trips[k]} ms"
        if entry != first:
            print(f"  The least lead of {first}: {lead.min():+.2f} ({cell})")


def chart(path: Path, below: dict[str, np.ndarray], channels: list[str], trips: list[int]) -> None:
    panels = []
    for k, trip in enumerate(trips):
        means = {e: [estimate(list(-c)) for c in a[:, :, k].mean(axis=0)] for e, a in below.items()}
        curves = {
            e: [*zip(channels, (m.mean for m in each), strict=True)] for e, each in means.items()
        }
        margins = {entry: [m.margin for m in each] for entry, each in means.items()}
        title = f"Round trip {trip} ms"
        panels.append(plot.Panel(title, "loss", "dB against the limit", curves, margins=margins))
    plot.write(path, "Offline, at equal wire bytes and delay", panels)


if __name__ == "__main__":
    main()
