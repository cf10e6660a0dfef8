"""Odd frames rebuilt from even ones, by each interpolator and by FFmpeg's minterpolate.

python benchmarks/interpolation.py CLIP...
"""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from statistics import mean

import av.filter

from framemend.cli.display import print_table
from framemend.common.picture import MACROBLOCK, Picture
from framemend.common.settings.scenario import SourceSettings
from framemend.receiver.conceal.motion import INTERPOLATORS
from framemend.scoring.decibels import psnr
from framemend.scoring.quality import mse
from framemend.sender.source.clip import Clip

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


def measure(
    clips: Sequence[str], names: Iterable[str], frames: int
) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    """dB and seconds, by method and clip."""
    methods = {PEER: minterpolate} | {name: ours(name) for name in names}
    scores, seconds = {name: [] for name in methods}, {name: [] for name in methods}
    for clip in clips:
        source = Clip(SourceSettings(path=clip, frames=frames))
        height, width = (count * MACROBLOCK for count in source.format.macroblocks)
        pictures = [picture.padded(width, height) for picture in source]
        for name, method in methods.items():
            started = time.process_time()
            made = method(pictures[::2])
            seconds[name].append(time.process_time() - started)
            pairs = zip(pictures[1::2], made, strict=False)
            scores[name].append(mean(psnr(mse(true.y, guess.y)) for true, guess in pairs))
    return scores, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+")
    parser.add_argument("--frames", type=int, default=61)
    arguments = parser.parse_args()

    scores, seconds = measure(arguments.clips, INTERPOLATORS.summaries(), arguments.frames)
    parts = {Path(clip).stem: slice(n, n + 1) for n, clip in enumerate(arguments.clips)}
    rows = [["dB (speed over minterpolate's)", *scores]]
    for label, part in (parts | {"all": slice(None)}).items():
        speeds = {
            name: sum(seconds[PEER][part]) / sum(each[part]) for name, each in seconds.items()
        }
        rows.append([label, *(f"{mean(scores[n][part]):.2f} ({speeds[n]:.1f}x)" for n in scores)])
    print_table(rows)


if __name__ == "__main__":
    main()
