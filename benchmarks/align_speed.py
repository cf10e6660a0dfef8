"""What lining frames up adds to `score`, in CPU time and memory, for a short and a long clip.

python benchmarks/align_speed.py [MINUTES] [SIZE]

The source is `bikes` again and again. The received video is coarser, and lacks one frame in 50.
"""

import subprocess
import sys
from os import wait4
from pathlib import Path
from tempfile import TemporaryDirectory

import av

from framemend import scenarios
from framemend.cli.display import print_table
from framemend.sender.source import open_source

FPS = 25


def write(path: Path, size: str, frames: int, qp: int, *, drops: bool) -> None:
    pictures = list(open_source(scenarios.load(None, {"source.size": size})))
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", FPS, {"qp": str(qp), "preset": "ultrafast"})
        stream.height, stream.width = pictures[0].y.shape
        for n in (n for n in range(frames) if not drops or n % 50 != 49):
            container.mux(stream.encode(pictures[n % len(pictures)].to_frame()))
        container.mux(stream.encode())


def cost(folder: Path, *words: str) -> tuple[float, float]:
    """CPU seconds, and megabytes."""
    command = [str(Path(sys.executable).with_name("framemend")), "score", "got.mkv", "source.mkv"]
    how = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = wait4(subprocess.Popen([*command, *words], **how).pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(minutes: str = "10", size: str = "320x136") -> None:
    rows = [["minutes", "in order, s", "aligned, s", "ratio", "in order, MB", "aligned, MB"]]
    for length in (float(minutes) / 10, float(minutes)):
        with TemporaryDirectory() as folder:
            frames = round(length * 60 * FPS)
            write(Path(folder, "source.mkv"), size, frames, 20, drops=False)
            write(Path(folder, "got.mkv"), size, frames, 30, drops=True)
            (plain_s, plain_mb), (own_s, own_mb) = (
                cost(Path(folder), "--in-order"),
                cost(Path(folder)),
            )
        times = f"{length:g} {plain_s:.0f} {own_s:.0f} {own_s / plain_s:.2f}"
        rows.append([*times.split(), f"{plain_mb:.0f}", f"{own_mb:.0f}"])
    print_table(rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
