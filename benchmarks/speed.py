"""Each speed target beside its peer, in one run. Run it on an idle host.

python benchmarks/speed.py [CLIPS]

CLIPS is a folder. All its clips are interpolated. The other lines take the ones with "720",
"foreman" and "football" in their names, or else samples.
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from statistics import median

import interpolation
import link_start
import psutil
import router_speed

import advice_speed
import command_speed
import feature_speed
import live_speed
from bare_codec import bare_pyav_s
from commands import Line, framemend, sets
from framemend import scenarios
from framemend.common.settings.encoding import BASIC_KEYS
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.sender.source import open_source
from framemend.sender.source.samples import locate
from framemend.sender.stream import Stream
from live_speed import FRAMEMEND
from looped import CIF, HD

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

    ratio = median(seconds(ours) / bare_pyav_s(locate(clip), 120, bare_by) for _ in range(9))
    return (
        f"plain offline, {Path(clip).stem}, against PyAV at {bare_by}",
        f"{ratio:.2f}x the time",
        ratio <= 1.3,
    )


def memory(large: str) -> Line:
    keys = {"scheme": "auto", "source.path": locate(large).absolute(), "source.size": HD}
    peak_mb = framemend("run", "wireless", *sets(keys | {"source.frames": 120})).peak_mb
    return "auto, live, 720p: the largest process", f"{peak_mb:.0f} MB", peak_mb < 500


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


def groups_of(clips: list[str]) -> dict[str, Callable[[], Iterable[Line]]]:
    """Return the benchmarks by name. What users wait for comes first."""
    large = next((clip for clip in clips if "720" in Path(clip).name), "bunny")
    small = next((clip for clip in clips if "foreman" in Path(clip).name.lower()), "bikes")
    busy = next((clip for clip in clips if "football" in Path(clip).name.lower()), "bikes")
    return {
        "score": lambda: command_speed.scoring(large),
        "offline": lambda: command_speed.offline_and_capture(large),
        "seeds": lambda: command_speed.seeds(small),
        "advice": advice_speed.small,
        "long-advice": lambda: advice_speed.large(large),
        "srt-advice": advice_speed.srt,
        "packets": router_speed.one_at_a_time,
        "1080p": lambda: live_speed.full_hd(large),
        "blend": lambda: live_speed.blending_receiver(large),
        "run": command_speed.make_run,
        "features": lambda: chain(
            feature_speed.features(busy, CIF, 800), feature_speed.features(large, HD, 2000)
        ),
        "growth": lambda: feature_speed.growth(small),
        "sizes": lambda: chain(*map(live_speed.with_defaults, (busy, large))),
        "live": lambda: live_speed.at_size("mdc-amhc", large, HD),
        "codecs": lambda: chain(*map(live_speed.in_each_codec, (busy, large))),
        "bonded": lambda: live_speed.on_three_links(large),
        "marks": lambda: chain(*(live_speed.at_size(s, small, CIF) for s in ("mdc-ecdh", "qim"))),
        "pipe": lambda: [live_speed.through_pipes()],
        "ssim": lambda: [live_speed.scoring(large)],
        "interpolation": lambda: [interpolating(clips or ["bikes", "carphone", "bunny"])],
        "router": routing,
        "link": lambda: [starting_a_link()],
        "overhead": lambda: (overhead(clip, *rate) for clip in (small, large) for rate in RATES),
        "memory": lambda: [memory(large)],
        "help": lambda: [start_up()],
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", help=f"some of: {','.join(groups_of([]))}")
    arguments = parser.parse_args()
    files = sorted(map(str, arguments.folder.absolute().iterdir())) if arguments.folder else []
    groups = groups_of(list(filter(is_clip, files)))
    for name in arguments.only.split(",") if arguments.only else groups:
        since = stolen_s(), time.monotonic()
        for what, figure, met in groups[name]():
            before, since = since, (stolen_s(), time.monotonic())
            share = (since[0] - before[0]) / (since[1] - before[1]) / (os.cpu_count() or 1)
            steal = f"  (the hypervisor took {share:.0%})" if share >= 0.005 else ""
            print(f"{'met   ' if met else 'MISSED'}  {what:80}  {figure}{steal}", flush=True)


if __name__ == "__main__":
    main()
