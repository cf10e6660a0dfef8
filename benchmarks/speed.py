"""Each speed target beside its peer, in one run. Run it on an idle host.

python benchmarks/speed.py [CLIPS]

CLIPS is a folder. All its clips are interpolated. The other lines take the ones with "720",
"foreman" and "football" in their names, or else samples.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from statistics import median

import interpolation
import link_start
import psutil
import router_speed

import live_speed
from framemend import scenarios
from framemend.common.settings.encoding import BASIC_KEYS
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.sender.source import open_source
from framemend.sender.source.samples import locate
from framemend.sender.stream import Stream
from live_speed import FRAMEMEND, Line

SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
RATES = (("sender.wire_kbps=2000", "bitrate=1900"), ("sender.qp=26", "qp=26"))
HEAVY = ("numpy", "scipy", "av", "cv2", "numba", "pywt", "PIL", "matplotlib")


def interpolating(clips: list[str]) -> Line:
    scores, seconds = interpolation.measure(clips, ["obmc"], 31)
    lead = (sum(scores["obmc"]) - sum(scores[interpolation.PEER])) / len(clips)
    speed = sum(seconds[interpolation.PEER]) / sum(seconds["obmc"])
    return (
        "interpolation, against minterpolate",
        f"{lead:+.2f} dB at {speed:.1f}x",
        lead >= 0 and speed >= 4,
    )


def starting_a_link() -> Line:
    ratio, _ = link_start.measure()
    return "a lossy_link's start, against importing its libraries", f"{ratio:.2f}x", ratio <= 2


def routing() -> Iterator[Line]:
    ratio, _ = router_speed.rate_ratio()
    yield "router, against a bare uvloop relay", f"{ratio:.2f}x the packet rate", ratio >= 0.7
    for flags in ((), ("--precise",)):
        share = router_speed.delays_within(2, *flags)
        yield (
            " ".join(["router, delay at 20 Mbit/s", *flags]),
            f"{share:.2%} within 2 ms",
            share >= 0.99,
        )


def overhead(clip: str, ours_by: str, bare_by: str) -> Line:
    """Both read the file, encode with like x264 settings and rate control, and decode."""

    def ours() -> None:
        keys = {"source.path": clip, "source.frames": 120, **dict([ours_by.split("=")])}
        scenario = scenarios.load(None, BASIC_KEYS | keys)
        stream = Stream(scenario)
        for _ in simulate(stream.sender(), stream.coder(), Network(scenario), Receiver(scenario)):
            pass

    def seconds(work: Callable[[], None]) -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    ratio = median(
        seconds(ours) / live_speed.bare_pyav_s(locate(clip), 120, bare_by) for _ in range(9)
    )
    return (
        f"plain offline, {Path(clip).stem}, against PyAV at {bare_by}",
        f"{ratio:.2f}x the time",
        ratio <= 1.3,
    )


def watched(*words: str) -> tuple[float, float]:
    """Return a run's seconds, and the most megabytes that one of its processes was seen to hold."""
    with tempfile.TemporaryDirectory() as out:
        started, peak = time.perf_counter(), 0
        with psutil.Popen([FRAMEMEND, "run", "--out", out, *words], **SILENT) as run:
            while run.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    for process in (run, *run.children()):
                        peak = max(peak, process.memory_info().rss)
                time.sleep(0.1)
        assert run.returncode == 0
        return time.perf_counter() - started, peak / 2**20


def scaling(large: str) -> Iterator[Line]:
    keys = ["scheme=auto", "channel.loss=10%", "source.size=352x288", "source.fps=100"]
    words = ["--offline", *(word for key in keys for word in ("--set", key))]
    short, long = (watched(*words, "--set", f"source.frames={frames}") for frames in (100, 1000))
    times, growth = long[0] / short[0], long[1] / short[1]
    yield (
        "a clip 10 times as long",
        f"{times:.1f}x the time, {growth:.2f}x the memory",
        times <= 11 and growth <= 1.2,
    )
    keys = [
        "scheme=auto",
        f"source.path={large}",
        "source.size=1280x720",
        "source.fps=30",
        "source.frames=120",
    ]
    _, peak = watched("wireless", *(word for key in keys for word in ("--set", key)))
    yield "auto, live, 720p: the largest process", f"{peak:.0f} MB", peak < 500


def start_up() -> Line:
    words = [sys.executable, "-X", "importtime", FRAMEMEND, "--help"]
    log = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    heavy = {line.split("|")[-1].strip() for line in log.splitlines()} & set(HEAVY)
    return "--help", f"imports {', '.join(heavy) or 'no numeric or video library'}", not heavy


def stolen_s() -> float:
    """Return the processor time that other virtual machines have taken, where Linux tells."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def is_clip(path: str) -> bool:
    try:
        return not open_source(scenarios.load(None, {"source.path": path})).format.still
    except scenarios.BadInput:
        return False


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument(
        "--only",
        help="some of: 1080p,sizes,live,codecs,bonded,marks,pipe,scoring,run,interpolation,"
        "router,overhead,link,scaling,help",
    )
    arguments = parser.parse_args()
    files = sorted(map(str, arguments.folder.iterdir())) if arguments.folder else []
    clips = list(filter(is_clip, files))
    large = next((clip for clip in clips if "720" in Path(clip).name), "bunny")
    small = next((clip for clip in clips if "foreman" in Path(clip).name.lower()), "bikes")
    busy = next((clip for clip in clips if "football" in Path(clip).name.lower()), "bikes")
    groups = {
        "1080p": lambda: live_speed.full_hd(large),
        "sizes": lambda: chain(*map(live_speed.with_defaults, (busy, large))),
        "live": lambda: live_speed.at_size("mdc-amhc", large, "1280x720"),
        "codecs": lambda: chain(*map(live_speed.in_each_codec, (busy, large))),
        "bonded": lambda: live_speed.on_three_links(large),
        "marks": lambda: chain(
            *(live_speed.at_size(s, small, "352x288") for s in ("mdc-ecdh", "qim"))
        ),
        "pipe": lambda: [live_speed.through_pipes()],
        "scoring": lambda: [live_speed.scoring(large)],
        "run": lambda: [live_speed.make_run()],
        "interpolation": lambda: [interpolating(clips or ["bikes", "carphone", "bunny"])],
        "router": routing,
        "link": lambda: [starting_a_link()],
        "overhead": lambda: (overhead(clip, *rate) for clip in (small, large) for rate in RATES),
        "scaling": lambda: scaling(large),
        "help": lambda: [start_up()],
    }
    for name in arguments.only.split(",") if arguments.only else groups:
        since = stolen_s(), time.monotonic()
        for what, figure, met in groups[name]():
            before, since = since, (stolen_s(), time.monotonic())
            share = (since[0] - before[0]) / (since[1] - before[1]) / (os.cpu_count() or 1)
            steal = f"  (the hypervisor took {share:.0%})" if share >= 0.005 else ""
            print(f"{'met   ' if met else 'MISSED'}  {what:62}  {figure}{steal}", flush=True)


if __name__ == "__main__":
    main()
