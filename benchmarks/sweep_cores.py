"""The same sweep on one core and on two, start-up and writing included.

python benchmarks/sweep_cores.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

SWEEP = (
    "sweep wireless --set source.frames=100 --vary scheme=plain,mdc-amhc --vary channel.loss=5%,20%"
)


def seconds(jobs: int, seeds: int) -> float:
    command = [str(Path(sys.executable).with_name("framemend")), *SWEEP.split()]
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        options = ["--seeds", str(seeds), "--jobs", str(jobs), "--out", out]
        subprocess.run([*command, *options], check=True, capture_output=True)
        return time.perf_counter() - started


if __name__ == "__main__":
    seconds(2, 1)  # compile, and fill the disk cache
    one, two = seconds(1, 12), seconds(2, 12)
    print(f"48 runs: {one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f} times as fast")
