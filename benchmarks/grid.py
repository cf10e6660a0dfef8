"""Picture per wire byte: every scheme at its best, over a grid of clips and channels.

120 frames at 30 fps, 1200-byte packets at most, 150 ms of play-out delay, the first two frames
spared. A rival's setting is chosen in each cell after the fact, on the very seeds that score it.
`auto` gets no such help.

python benchmarks/grid.py CLIPS                     the grid
python benchmarks/grid.py CLIPS --clips others      the folder's other clips
python benchmarks/grid.py CLIPS --patterns FOLDER   recorded loss patterns, error_plr_*
python benchmarks/grid.py CLIPS --paths 2           two paths, against the MDC schemes
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from framemend import scenarios
from framemend.cli.display import print_table
from framemend.scenarios.reports import plot
from framemend.scenarios.scoring.confidence import estimate
from framemend.scenarios.scoring.trial import Trial

Keys = dict[str, Any]

GRID_KBPS = {"foreman": 550, "paris": 750, "hall": 400, "stefan": 1120}
CHANNELS: dict[str, Keys] = {
    "5%": {"channel.loss": 0.05},
    "10%": {"channel.loss": 0.1},
    "10% in bursts": {"channel.loss": 0.1, "channel.burst": 4},
    "20% in bursts": {"channel.loss": 0.2, "channel.burst": 4},
}
SETTING = {"source.frames": 120, "source.fps": 30, "channel.spare_frames": 2}
MDC_GOPS = [{"sender.gop": gop} for gop in (10, 20, 30)]
RIVALS: dict[str, list[Keys]] = {
    "plain": [{"sender.gop": gop} for gop in (1, 2, 3, 5, 10, 30)],
    "fec": [
        {"parity.share": share, "sender.gop": gop}
        for share, gop in product((0.15, 0.25, 0.35, 0.5), (10, 30))
    ],
    "mdc-amhc": MDC_GOPS,
    "mdc-pixel": MDC_GOPS,
}


def measure(job: tuple[Keys, list[Keys], list[int]]) -> tuple[list[list[float]], float]:
    """dB by channel and seed, and the worst miss of the budget."""
    keys, channels, seeds = job
    scores, trial, miss = [], None, 0.0
    for channel in channels:
        if trial is None or keys["scheme"] == "auto":  # the others code alike for every channel
            trial = Trial(
                scenarios.load(None, keys | (channel if keys["scheme"] == "auto" else {}))
            )
        runs = [{"seed": seed, "channel.pattern_offset": 997 * seed} for seed in seeds]
        scores.append([trial.psnr(channel | run) for run in runs])
        miss = max(miss, abs(trial.wire_kbps / (trial.stream.scenario.sender.wire_kbps or 1) - 1))
    return scores, miss


def find_clips(folder: Path, which: str) -> dict[str, Keys]:
    clips = {}
    for path in sorted(folder.iterdir()):
        kbps = next((rate for name, rate in GRID_KBPS.items() if name in path.name.lower()), None)
        if which == "all" or (which == "grid") == bool(kbps):
            try:
                video = Trial(
                    scenarios.load(None, {"source.path": path, "source.frames": 1})
                ).stream.source.format
            except scenarios.BadInput:
                continue
            shrink = (
                {"source.size": f"640x{round(320 * video.height / video.width) * 2}"}
                if video.width > 640
                else {}
            )
            clips[path.stem] = {"source.path": path, "sender.wire_kbps": kbps} | shrink
    return clips or (
        find_clips(folder, "all") if which == "grid" else sys.exit(f"no clips in {folder}")
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--clips", choices=["grid", "others", "all"], default="grid")
    parser.add_argument("--patterns", type=Path)
    parser.add_argument("--paths", type=int, choices=[1, 2], default=1)
    parser.add_argument("--rivals", help="default: plain,fec; on two paths, mdc-amhc,mdc-pixel")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--chart", type=Path, help="write a PNG here")
    arguments = parser.parse_args()

    clips, channels = find_clips(arguments.folder, arguments.clips), CHANNELS
    if arguments.patterns:
        files = sorted(arguments.patterns.glob("error_plr_*"), key=lambda p: (len(p.name), p.name))
        channels = {path.name: {"channel.pattern": str(path)} for path in files}
    rivals = (arguments.rivals or ("plain,fec", "mdc-amhc,mdc-pixel")[arguments.paths - 1]).split(
        ","
    )
    options = {rival: RIVALS[rival] for rival in rivals} | {"auto": [{}]}
    ways = [{}, *channels.values()]  # the clean channel comes first
    seeds, setting = [*range(1, arguments.seeds + 1)], SETTING | {"channel.paths": arguments.paths}
    jobs = [
        (setting | clip | option | {"scheme": scheme}, ways[1:], seeds)
        for scheme in options
        for clip, option in product(clips.values(), options[scheme])
    ]
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(measure, jobs))
        clean_keys = [{"scheme": "auto"}, {"scheme": "plain", "sender.gop": 0}]
        clean_jobs = [(setting | c | k, ways[:1], [1]) for c in clips.values() for k in clean_keys]
        clean = np.reshape([scores for scores, _ in pool.map(measure, clean_jobs)], (-1, 2))

    best, remaining = {}, iter(results)
    for scheme, each in options.items():  # by clip, channel and seed
        scores = np.array([[next(remaining)[0] for _ in each] for _ in clips])
        choice = scores.mean(axis=3, keepdims=True).argmax(axis=1, keepdims=True)
        best[scheme] = np.take_along_axis(scores, choice, axis=1)[:, 0]
    report(best, list(clips), list(channels))
    print(f"Clean channel, auto over plain, at worst: {min(clean[:, 0] - clean[:, 1]):+.2f} dB.")
    print(f"Largest miss of a budget: {max(miss for _, miss in results):.1%}.")
    if arguments.chart:
        chart(arguments.chart, best, list(channels))


def report(best: dict[str, np.ndarray], clips: list[str], channels: list[str]) -> None:
    rivals = list(best)[:-1]

    def row(label: str, pick: Any) -> list[str]:
        by_seed = {s: a[pick].reshape(-1, a.shape[-1]).mean(axis=0) for s, a in best.items()}
        gains = [f"{estimate(list(by_seed['auto'] - by_seed[rival])):+.2f}" for rival in rivals]
        return [label, *(f"{scores.mean():.2f}" for scores in by_seed.values()), *gains]

    rows = [["dB", *best, *(f"over {rival}" for rival in rivals)]]
    for (i, clip), (j, channel) in product(enumerate(clips), enumerate(channels)):
        rows.append(row(f"{clip}, {channel}", (i, j)))
    rows += [row(f"all clips, {channel}", np.s_[:, j]) for j, channel in enumerate(channels)]
    print_table([*rows, row("all", ...)])
    if len(rivals) == 2:
        gain = (best[rivals[1]] - best[rivals[0]]).mean(axis=(0, 1))
        print(f"{rivals[1]} over {rivals[0]}: {estimate(list(gain)):+.2f} dB.")


def chart(path: Path, best: dict[str, np.ndarray], channels: list[str]) -> None:
    means = {s: [estimate(list(cell)) for cell in a.mean(axis=0)] for s, a in best.items()}
    curves = {
        s: [(c, e.mean) for c, e in zip(channels, each, strict=True)] for s, each in means.items()
    }
    margins = {scheme: [e.margin for e in each] for scheme, each in means.items()}
    panel = plot.Panel("", "packet loss", "PSNR, dB", curves, margins=margins)
    plot.write(path, "Equal wire bytes and delay; each rival at its best setting", [panel])


if __name__ == "__main__":
    main()
