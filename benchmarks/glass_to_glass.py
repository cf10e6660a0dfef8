"""The time from capture to display, measured from outside.

python benchmarks/glass_to_glass.py

Numbered pictures go to `framemend send` on its standard input in real time, and through `route`.
Each is timed as it leaves `receive --pipe`. The look-ahead comes out of the play-out delay, so
every stream should take as long as H.264 does without one, in its first second too. The sender
takes a picture once in each frame's time, so two runs of one stream may differ by that much.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, cycle, islice
from pathlib import Path
from statistics import median
from typing import IO, Any, NamedTuple

import av
import numpy as np

from framemend.sender.source.samples import locate

FRAMEMEND = Path(sys.executable).with_name("framemend")
FPS = 30
LINK_MS = 20
BITS = 12  # of a picture's number, as black and white bars along its top
BAR_ROWS = 32
STREAMS = {
    "H.264, no look-ahead": {"sender.lookahead_ms": 0},
    "H.264": {},
    "H.265": {"sender.codec": "h265"},
    "AV1": {"sender.codec": "av1"},
}


class Delays(NamedTuple):
    """The time from capture to display of one stream's pictures."""

    median_ms: float
    first_second_ms: float  # the median of those
    most_ms: float
    missing: int  # pictures between the first and the last that were never shown


def scenes(width: int, height: int) -> list[np.ndarray]:
    """Return pictures in 4:2:0 that play forwards and then backwards, so that they loop."""
    with av.open(str(locate("carphone"))) as clip:
        frames = islice(clip.decode(video=0), FPS)
        arrays = [each.to_ndarray(width=width, height=height, format="yuv420p") for each in frames]
    return arrays + arrays[::-1]


def numbered(scene: np.ndarray, number: int) -> bytes:
    picture, width = scene.copy(), scene.shape[1]
    picture[:BAR_ROWS] = np.where(number >> (np.arange(width) * BITS // width) & 1, 235, 16)
    return picture.tobytes()


def number_in(picture: bytes, width: int) -> int:
    row = picture[BAR_ROWS // 2 * width :]
    return sum((row[(2 * bit + 1) * width // (2 * BITS)] > 128) << bit for bit in range(BITS))


def film(pipe: IO[bytes], width: int, height: int) -> float:
    """Write pictures in real time until the pipe closes, and return when the first was captured."""
    pictures = (b"FRAME\n" + data for data in map(numbered, cycle(scenes(width, height)), count()))
    pipe.write(f"YUV4MPEG2 W{width} H{height} F{FPS}:1 Ip A1:1 C420\n".encode() + next(pictures))
    pipe.flush()  # a picture is larger than the pipe, so this waits until the sender has started
    started_at = time.monotonic()
    with suppress(BrokenPipeError), pipe:
        for number, picture in enumerate(pictures, start=1):
            time.sleep(max(started_at + number / FPS - time.monotonic(), 0))
            pipe.write(picture)
            pipe.flush()
    return started_at


def watch(pipe: IO[bytes], width: int, height: int) -> dict[int, float]:
    """Return when each picture was first shown, by its number."""
    shown: dict[int, float] = {}
    pipe.readline()
    while pipe.readline():
        picture = pipe.read(width * height * 3 // 2)
        shown.setdefault(number_in(picture, width), time.monotonic())
    return shown


@contextmanager
def running(*words: object, keys: Mapping[str, object], **pipes: Any) -> Generator[Any]:
    sets = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    with subprocess.Popen([FRAMEMEND, *map(str, words), *sets], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def measure(
    keys: Mapping[str, object], delay_ms: int, seconds: float, width: int = 320, height: int = 180
) -> Delays:
    both = {"receiver.delay_ms": delay_ms}
    sent = {"scheme": "auto", "sender.wire_kbps": round(width * height / 200), **keys}
    sent |= {"source.path": "-", "source.seconds": seconds, **both}
    pipe = subprocess.PIPE
    with ThreadPoolExecutor(1) as camera, ExitStack() as stack:
        receive = running("receive", "--listen", 0, "--pipe", keys=both, stdout=pipe, stderr=pipe)
        receiver = stack.enter_context(receive)
        far = receiver.stderr.readline().split()[-1].decode()
        link = {"channel.delay_ms": LINK_MS}
        route = running("route", "--listen", 0, "--to", far, keys=link, stdout=pipe, text=True)
        near = stack.enter_context(route).stdout.readline().split(",")[0].split()[-1]
        send = running("send", "--to", near, keys=sent, stdin=pipe, stdout=subprocess.DEVNULL)
        filming = camera.submit(film, stack.enter_context(send).stdin, width, height)
        shown = watch(receiver.stdout, width, height)
        started_at = filming.result()
    if not shown:
        raise SystemExit("no picture came")
    delays_ms = [1000 * (at - started_at - number / FPS) for number, at in shown.items()]
    missing = max(shown) - min(shown) + 1 - len(shown)
    return Delays(median(delays_ms), median(delays_ms[:FPS]), max(delays_ms), missing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="640x360", help="320x180 or more")
    parser.add_argument("--seconds", type=float, default=5, help="of each stream")
    parser.add_argument("--delay-ms", type=int, nargs="+", default=[1000, 2000])
    options = parser.parse_args()
    width, height = map(int, options.size.split("x"))
    print(f"{options.size} at {FPS} fps under auto, on a link of {LINK_MS} ms. Times are in ms.\n")
    print("| Play-out delay | Stream | Median | First second | Most | Pictures missing |")
    print("|---|---|---|---|---|---|")
    for delay_ms in options.delay_ms:
        for name, keys in STREAMS.items():
            figures = measure(keys, delay_ms, options.seconds, width, height)
            print(f"| {delay_ms} | {name} |", *(f"{each:.0f} |" for each in figures), flush=True)


if __name__ == "__main__":
    main()
