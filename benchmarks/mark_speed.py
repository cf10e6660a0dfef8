"""What marking and extracting cost, as multiples of a forward and inverse DCT of the same image.

    python benchmarks/mark_speed.py [IMAGE]

Exits with 1 if either costs more than ten. The steps take turns and each keeps its median, so a
busy host slows all alike.
"""

import sys
import time
from statistics import median

import numpy as np
from scipy import fft

from framemend import scenarios
from framemend.common.marks import make_watermark
from framemend.common.picture import Picture, to_pixels
from framemend.sender.source import open_source

LIMIT = 10
ROUNDS = 41


def main() -> int:
    path = sys.argv[1] if len(sys.argv) > 1 else "camera"
    keys = {"scheme": "ecdh", "source.path": path, "source.size": "512x512", "sender.codec": "raw"}
    scenario = scenarios.load(None, keys | {"ecdh.colour": "grey"})
    source = open_source(scenario)
    picture = Picture.from_array(next(iter(source)).y)
    mark = make_watermark(scenario, source.format)
    holes = to_pixels(np.random.default_rng(1).random((32, 32)) < 0.15, picture.y)
    damaged = mark.embed(picture, picture, 0, None).picture
    damaged.y[holes] = 128
    values = picture.y.astype(np.float32)  # the faster of the two precisions, so the harder bar

    steps = {
        "DCT and inverse": lambda: fft.idctn(fft.dctn(values, norm="ortho"), norm="ortho"),
        "mark": lambda: mark.embed(picture, picture, 0, None),
        "extract, 15 % lost": lambda: mark.smoothed(mark.read(damaged, holes, 0, {}).detail[0]),
    }
    seconds: dict[str, list[float]] = {name: [] for name in steps}
    for _ in range(ROUNDS):
        for name, step in steps.items():
            start = time.perf_counter()
            step()
            seconds[name].append(time.perf_counter() - start)
    medians = [median(each) for each in seconds.values()]
    for name, each in zip(steps, medians, strict=True):
        print(f"{name:20}{1000 * each:7.2f} ms{each / medians[0]:7.2f} x")
    return int(max(medians) > LIMIT * medians[0])


if __name__ == "__main__":
    sys.exit(main())
