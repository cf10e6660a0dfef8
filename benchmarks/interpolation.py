"""Odd frames rebuilt from even ones, by each interpolator and by FFmpeg's minterpolate.

python benchmarks/interpolation.py CLIP...
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from statistics import mean

import av.filter

from framemend.cli.display import print_table
from framemend.common.picture import MACROBLOCK, Picture
from framemend.common.settings import SourceSettings
from framemend.receiver.motion import INTERPOLATORS
from framemend.scenarios.results.quality import mse, psnr
from framemend.sender.clip import Clip

PEER = "minterpolate"


def minterpolate(even: list[Picture]) -> list[Picture]:
    height, width = even[0].y.shape
    graph = av.filter.Graph()
    graph.threads = 1
    graph.link_nodes(
        graph.add("buffer", f"video_size={width}x{height}:pix_fmt=yuv420p:time_base=1"),
        graph.add("minterpolate", "fps=2:mi_mode=mci:mc_mode=aobmc:scd=none"),
        graph.add("buffersink"),
    ).configure()
    made = []
    for number, picture in enumerate([*even, even[-1]]):  # the filter holds one frame back
        frame = picture.to_frame()
        frame.pts = number
        graph.vpush(frame)
        while True:
            try:
                made.append(Picture.view(graph.vpull()))
            except BlockingIOError:
                break
    return made[1::2][: len(even) - 1]


def ours(name: str) -> Callable[[list[Picture]], list[Picture]]:
    interpolate = INTERPOLATORS[name]
    interpolate(Picture.flat(64, 64), Picture.flat(64, 64))  # compile before the clock starts
    return lambda even: [made.picture for made in map(interpolate, even, even[1:])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+")
    parser.add_argument("--frames", type=int, default=61)
    arguments = parser.parse_args()

    methods = {PEER: minterpolate} | {name: ours(name) for name in INTERPOLATORS.summaries()}
    rows = [["dB (speed over minterpolate's)", *methods]]
    scores: dict[str, list[float]] = {name: [] for name in methods}
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    for clip in arguments.clips:
        source = Clip(SourceSettings(path=clip, frames=arguments.frames))
        height, width = (count * MACROBLOCK for count in source.format.macroblocks)
        pictures = [picture.padded(width, height) for picture in source]
        for name, method in methods.items():
            started = time.process_time()
            made = method(pictures[::2])
            seconds[name].append(time.process_time() - started)
            pairs = zip(pictures[1::2], made, strict=False)
            scores[name].append(mean(psnr(mse(true.y, guess.y)) for true, guess in pairs))
        cells = [
            f"{scores[n][-1]:.2f} ({seconds[PEER][-1] / seconds[n][-1]:.1f}x)" for n in methods
        ]
        rows.append([Path(clip).stem, *cells])
    cells = [
        f"{mean(scores[n]):.2f} ({sum(seconds[PEER]) / sum(seconds[n]):.1f}x)" for n in methods
    ]
    print_table([*rows, ["all", *cells]])


if __name__ == "__main__":
    main()
