"""What whole commands cost beside their peers, start-up included. `speed.py` runs these. Times are
CPU times, unless they are called wall times."""

import json
import shlex
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bare_codec import FPS, bare_pyav_s
from commands import RELEASE, Cost, Line, cost, framemend, in_turns, released, sets
from framemend.sender.source.samples import locate
from looped import FFMPEG, HD, X264, looped

# A command's start-up weighs much in a short clip, and little in a long one.
_LENGTHS_S = (10, 60)
_KBPS = 2000
_KEYS = {"scheme": "auto", "sender.wire_kbps": _KBPS, "channel.loss": "2%", "channel.delay_ms": 30}
_BOTH_FILTERS = "[0]split[a][b];[1]split[c][d];[a][c]psnr;[b][d]ssim"
_LATE_FRAMES = 45


def _line(what: str, ours: float, peer: float, target: float) -> Line:
    return what, f"{ours / peer:.2f}x ({ours:.1f} s against {peer:.1f})", ours <= target * peer


def _rounds(seconds: int) -> int:
    return 3 if seconds == _LENGTHS_S[0] else 1


def scoring(clip: str) -> Iterator[Line]:
    """A video that begins late is read twice, as its pairs are not those of its timestamps."""
    for seconds in _LENGTHS_S:
        with looped(clip, seconds, HD) as source:
            whole, late = source.with_name("whole.mp4"), source.with_name("late.mp4")
            coding = *FFMPEG, "-i", source, *X264, "-b:v", f"{_KBPS}k"
            cost(*coding, whole)
            cost(*coding, "-ss", str(_LATE_FRAMES / FPS), late)
            filters = "-i", whole, "-i", source, "-lavfi", _BOTH_FILTERS, "-f", "null", "-"
            works = [
                partial(cost, *FFMPEG, *filters),
                partial(framemend, "score", whole, source, "--no-video"),
                partial(framemend, "score", late, source, "--no-video"),
            ]
            peer, ours, twice = (each.cpu_s for each in in_turns(works, _rounds(seconds)))
        what = f"score --no-video, {seconds} s of 720p"
        yield _line(f"{what}, against FFmpeg's psnr and ssim", ours, peer, 2)
        yield _line("the same for a video that begins late", twice, peer, 2)


def offline_and_capture(clip: str) -> Iterator[Line]:
    for seconds in _LENGTHS_S:
        with looped(clip, seconds, HD) as source:
            yield from _offline(source, seconds)
            yield _capture(source, seconds)


def _offline(source: Path, seconds: int) -> Iterator[Line]:
    """The peer reads the file, encodes it with like settings and decodes that, with no start-up."""
    run = "run", "--offline", *sets(_KEYS | {"source.path": source})
    framemend(*run, "--no-video", "--pcap", "--out", source.with_name("run"))
    report = json.loads((source.with_name("run") / "report.json").read_text())
    rate = f"bitrate={report['bytes']['forward']['media'] / 125 / seconds * 0.95:.0f}"

    def bare() -> Cost:
        preset = report["encoder"]["preset"]
        return Cost(bare_pyav_s(source, seconds * FPS, rate, "infinite", preset), 0, 0)

    works = [bare, partial(framemend, *run, "--no-video"), partial(framemend, *run)]
    peer, without, with_video = (each.cpu_s for each in in_turns(works, _rounds(seconds)))
    what = f"run --offline --no-video, {seconds} s of 720p"
    yield _line(f"{what}, against a bare encode and decode", without, peer, 1.5)
    yield _line("the same with its video", with_video, peer, 2.2)


def _capture(source: Path, seconds: int) -> Line:
    """FFmpeg reads no capture, so it gets a stream of like settings from a file."""
    capture, stream = source.with_name("run") / "capture.pcap", source.with_name("stream.h264")
    like = "-preset", "faster", "-tune", "psnr,zerolatency", "-b:v", f"{_KBPS * 0.93:.0f}k"
    params = "keyint=infinite:scenecut=0:ref=1:weightp=0:slice-max-size=1172"
    cost(*FFMPEG, "-i", source, "-c:v", "libx264", *like, "-x264-params", params, stream)
    works = [
        partial(cost, *FFMPEG, "-threads", "1", "-i", stream, "-f", "null", "-"),
        partial(framemend, "receive", "--pcap", capture, "--no-video"),
    ]
    peer, ours = (each.cpu_s for each in in_turns(works))
    what = f"receive --pcap --no-video, {seconds} s of 720p, against FFmpeg's decoding"
    return _line(what, ours, peer, 2)


def seeds(clip: str) -> Iterator[Line]:
    """`compare` also tries key-frame intervals for its baseline, which `sweep` does not."""
    keys = {"source.path": locate(clip).absolute(), "source.seconds": 10}
    alike = "outages", "--schemes", "plain,fec,repair", "--seeds", "8", *sets(keys)
    works = [
        partial(framemend, "sweep", *alike, "--out", "sweep"),
        partial(framemend, "compare", *alike, "--offline", "--no-video"),
    ]
    peer, ours = (each.cpu_s for each in in_turns(works))
    yield _line("compare --seeds 8 of schemes that do not listen, against sweep", ours, peer, 1.05)


def make_run() -> Iterator[Line]:
    """The release streamed the whole sample, and today's `make run` streams a part of it."""
    recipe = ["make", "--dry-run", "--old-file=.venv/.compiled", "--no-print-directory", "run"]
    printed = subprocess.check_output(recipe, cwd=Path(__file__).parent.parent, text=True)
    _, *today = shlex.split(printed.replace("$FRAMEMEND_VIDEO", "bikes"))
    whole = "compare", "outages", "--set", "source.path=bikes"
    before = released(*whole).wall_s
    what = f"make run, against {RELEASE}, in wall time"
    yield _line(what, framemend(*today).wall_s, before, 0.5)
    yield _line("the same on the whole sample, as then", framemend(*whole).wall_s, before, 0.5)
