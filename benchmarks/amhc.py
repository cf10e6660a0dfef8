"""AMHC against direct decoding in the setting of Ma et al. 2008.

QP 30, a packet a frame, one key frame, two independent paths, 10 % loss.

python benchmarks/amhc.py paris.mp4 sign_irene.mp4 foreman.mp4 hall_monitor.mp4
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from framemend import scenarios
from framemend.cli.display import print_table
from framemend.common.settings.encoding import BASIC_KEYS
from framemend.scenarios.scoring.confidence import estimate
from framemend.scenarios.scoring.trial import Trial

SCHEMES = ("mdc-dd", "mdc-cmhc", "mdc-amhc")
SETTING = BASIC_KEYS | {
    "scheme": "mdc-dd",
    "sender.qp": 30,
    "sender.gop": 0,
    "sender.packet_bytes": 65000,
    "channel.paths": 2,
    "channel.loss": 0.1,
    "channel.spare_frames": 2,
}


def measure(arguments: argparse.Namespace, clip: str) -> list[list[float]]:
    """dB by scheme and seed."""
    values = {"source.path": clip, "source.frames": arguments.frames}
    values["receiver.interpolator"] = arguments.interpolator
    trial = Trial(scenarios.load(None, SETTING | values))
    seeds = range(1, arguments.seeds + 1)
    return [[trial.psnr({"scheme": scheme, "seed": seed}) for seed in seeds] for scheme in SCHEMES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+")
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--interpolator", default="obmc")
    arguments = parser.parse_args()

    with ProcessPoolExecutor() as pool:
        scores = np.array(list(pool.map(partial(measure, arguments), arguments.clips)))
    names = [*(Path(clip).stem for clip in arguments.clips), "mean"]
    rows = [["clip", "mdc-dd dB", "mdc-cmhc gain", "mdc-amhc gain"]]
    for name, (direct, *blended) in zip(names, [*scores, scores.mean(axis=0)], strict=True):
        gains = [f"{estimate(list(scheme - direct)):+.2f}" for scheme in blended]
        rows.append([name, f"{direct.mean():.2f}", *gains])
    print_table(rows)


if __name__ == "__main__":
    main()
