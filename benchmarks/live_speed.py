"""The speed of live runs. `speed.py` runs these. Times are CPU times, unless they are delays."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from itertools import cycle, islice, product
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory
from typing import Any

import av
import cv2
import numpy as np

from bare_codec import FPS, bare_pyav_s
from commands import RELEASE, Line, framemend, released, sets
from framemend import scenarios
from framemend.common.host import keep_freed_memory
from framemend.common.video_codecs import SENT_CODECS
from framemend.runs.drive import live
from framemend.runs.drive.measured import Measured
from framemend.runs.results import report
from framemend.scoring.quality import mse
from framemend.scoring.ssim import ssim
from framemend.sender.source import open_source
from framemend.sender.source.samples import locate
from framemend.sender.stream import Stream

FRAMEMEND = str(Path(sys.executable).with_name("framemend"))
FRAMES = 300
OUTAGES = {"channel.loss": 0.1, "channel.burst_ms": 50, "channel.delay_ms": 30}
THREE_LINKS = {
    "near": {"rate_kbps": 3000, "delay_ms": 20, "queue_ms": 300},
    "lossy": {"rate_kbps": 2000, "delay_ms": 35, "queue_ms": 300, "loss": 0.02},
    "patchy": {"rate_kbps": 3000, "delay_ms": 45, "queue_ms": 300, "loss": 0.05, "burst_ms": 300},
}


def enlarge(clip: str, path: Path, width: int = 1920, height: int = 1080) -> None:
    """Write the clip at a larger size, coded as a camera would code it."""
    keys = {"source.path": clip, "source.size": f"{width}x{height}", "source.fps": FPS}
    source = open_source(scenarios.load(None, keys | {"source.seconds": FRAMES / FPS}))
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", FPS, {"preset": "veryfast", "crf": "18"})
        stream.width, stream.height = width, height
        for picture in source:
            container.mux(stream.encode(picture.to_frame()))
        container.mux(stream.encode())


def streamed(keys: dict[str, Any]) -> tuple[dict[str, Any], float]:
    """A live run's report, unscored, and the share of its frames that the host made late."""
    scenario = Stream(scenarios.load(None, keys)).scenario
    with TemporaryDirectory() as spool:
        live.drive(scenario, Path(spool), threading.Event(), lambda _: None)
        measured = Measured(Path(spool))
        figures = report.build(scenario, measured, None, offline=False).report
    assert measured.sender
    late = sum(row["slow"] for row in measured.shown) + measured.sender.frames_dropped
    if not scenario.sender.resends:  # one that does holds packets back in an outage, on purpose
        late = figures["late_frames"]
    return figures, late / figures["frames"]


def keeping_up(what: str, figures: dict[str, Any], late: float) -> Line:
    dropped = figures["packets"]["dropped_host"]
    return what, f"{late:.1%} late frames, {dropped} host drops", late <= 0.01 and not dropped


def full_hd(clip: str, *, cpu_only: bool = False) -> Iterator[Line]:
    """Run `auto` at 1080p, in turns with bare PyAV at the same rate. `cpu_only` takes a minute, and
    yields the ratio of their CPU times alone."""
    lates, cpus_s, bares_s = list[float](), list[dict[str, float]](), list[float]()
    with TemporaryDirectory() as folder:
        enlarge(clip, path := Path(folder, "1080p.mp4"))
        keys = {"scheme": "auto", "source.path": str(path)} | OUTAGES
        for seed in range(1, 3 if cpu_only else 6):
            figures, late = streamed(keys | {"seed": seed})
            video_kbps = figures["bytes"]["forward"]["media"] / 125 / (FRAMES / FPS) * 0.95
            rate, preset = f"bitrate={video_kbps:.0f}:cabac=0", figures["encoder"]["preset"]
            bares_s.append(bare_pyav_s(path, FRAMES, rate, "infinite", preset))
            cpus_s.append(figures["cpu_s"])
            lates.append(late)
    what = f"auto, live, {Path(clip).stem} at 1080p"
    if not cpu_only:
        yield (
            f"{what}, five runs",
            ", ".join(f"{late:.1%}" for late in lates) + " late frames",
            sum(late <= 0.01 for late in lates) >= 4,
        )
    means_s = {role: mean(each[role] for each in cpus_s) for role in cpus_s[0]}
    ratio = sum(means_s.values()) / mean(bares_s)
    each = ", ".join(f"{role} {seconds:.1f}" for role, seconds in means_s.items())
    figure = f"{ratio:.2f}x the time: {each}, against {mean(bares_s):.1f} s"
    yield f"{what}, against PyAV", figure, ratio <= 1.4


def with_defaults(clip: str) -> Iterator[Line]:
    """Run at each default preset's largest size, scaled first to spare the sender that."""
    for width, height in ((352, 288), (640, 360), (960, 540), (1280, 720)):
        with TemporaryDirectory() as folder:
            enlarge(clip, path := Path(folder, "clip.mp4"), width, height)
            figures, late = streamed({"scheme": "auto", "source.path": str(path)} | OUTAGES)
        what = f"auto, live, {Path(clip).stem} at {width}x{height}, {figures['encoder']['preset']}"
        yield what, f"{late:.1%} late frames; CPU seconds {figures['cpu_s']}", late == 0


def in_each_codec(clip: str) -> Iterator[Line]:
    """`auto` at 720p in each codec, as in a call and with a look-ahead."""
    with TemporaryDirectory() as folder:
        enlarge(clip, path := Path(folder, "720p.mp4"), 1280, 720)
        keys = {"scheme": "auto", "source.path": str(path), "sender.wire_kbps": 1500}
        keys |= {"channel.loss": 0.02, "channel.delay_ms": 30}
        for codec, delay_ms in product(SENT_CODECS, (150, 2000)):
            own = {"sender.codec": codec, "receiver.delay_ms": delay_ms}
            figures, late = streamed(keys | own)
            what = f"auto+{codec}, live, {Path(clip).stem} at 720p, {delay_ms} ms"
            late = max(late, figures["damaged_frames"] / figures["frames"])
            yield what, f"{late:.1%} late frames; CPU seconds {figures['cpu_s']}", late <= 0.01


def on_three_links(clip: str) -> Iterator[Line]:
    """`auto` at 720p over three unlike links, none of which carries the budget alone."""
    with TemporaryDirectory() as folder:
        enlarge(clip, path := Path(folder, "720p.mp4"), 1280, 720)
        keys = {"scheme": "auto", "source.path": str(path), "sender.wire_kbps": 6000}
        for delay_ms in (150, 500):
            keys |= {"links": THREE_LINKS, "receiver.delay_ms": delay_ms}
            runs = [streamed(keys | {"seed": seed}) for seed in range(1, 4)]
            late = mean(late for _, late in runs)
            dropped = sum(figures["packets"]["dropped_host"] or 0 for figures, _ in runs)
            kbps = mean(figures["wire_kbps"] for figures, _ in runs)
            cores = mean(sum(figures["cpu_s"].values()) for figures, _ in runs) * FPS / FRAMES
            each = ", ".join(f"{late:.1%}" for _, late in runs)
            yield (
                f"auto, live, {Path(clip).stem} at 720p on three links, {delay_ms} ms",
                f"{late:.1%} late for the host's sake ({each}), {dropped} host drops; "
                f"{kbps:.0f} kbit/s, {cores:.2f} cores",
                late <= 0.01 and not dropped,
            )


def at_size(scheme: str, clip: str, size: str) -> Iterator[Line]:
    source = {"path": clip, "size": size, "fps": FPS, "seconds": FRAMES / FPS}
    figures, late = streamed({"source": source, "scheme": scheme, "channel.loss": 0.1})
    yield keeping_up(f"{scheme}, live, {Path(clip).stem} at {size}", figures, late)


def blending_receiver(clip: str) -> Iterator[Line]:
    """A share of real time depends on the host, so the release's is measured too."""
    keys = {"scheme": "mdc-amhc", "source.path": locate(clip).absolute(), "channel.loss": 0.1}
    keys |= {"source.size": "1280x720", "source.fps": FPS, "source.seconds": FRAMES / FPS}
    shares = []
    for command in framemend, released:
        with TemporaryDirectory() as out:
            command("run", *sets(keys), "--out", out)
            figures = json.loads(Path(out, "report.json").read_text())
        shares.append(figures["cpu_s"]["receiver"] * FPS / FRAMES)
    now, before = shares
    what = f"mdc-amhc's receiver, {Path(clip).stem} at 720p, against real time"
    yield what, f"{now:.2f}x ({before:.2f}x at {RELEASE})", now <= 0.5


def piped_delays_s(frames: int, size: tuple[int, int], *options: str) -> list[float]:
    """Time each frame from the input of `send` to a player's. Its grey level numbers it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    listen = [FRAMEMEND, "receive", "--pipe", "--listen", "127.0.0.1:0", "--wait", "60", *options]
    samples, written, delays = size[0] * size[1] * 3 // 2, dict[int, float](), list[float]()
    with subprocess.Popen(listen, **pipes) as receiver:
        assert receiver.stdout and receiver.stderr
        to = receiver.stderr.readline().split()[-1].decode()
        words = [FRAMEMEND, "send", "--to", to, "--set", "source.path=-", *options]
        with subprocess.Popen(words, stdin=subprocess.PIPE, **pipes) as sender:

            def feed() -> None:
                assert sender.stdin
                with sender.stdin as pipe:
                    pipe.write(b"YUV4MPEG2 W%d H%d F%d:1\n" % (*size, FPS))
                    started = time.monotonic()
                    for number, level in enumerate(islice(cycle(range(20, 236, 4)), frames)):
                        time.sleep(max(started + number / FPS - time.monotonic(), 0))
                        written[level] = time.monotonic()
                        pipe.write(b"FRAME\n" + bytes([level]) * samples)
                        pipe.flush()

            (feeder := threading.Thread(target=feed)).start()
            receiver.stdout.readline()
            while frame := receiver.stdout.read(6 + samples):
                level = round(median(frame[6:70]) / 4) * 4
                delays += [time.monotonic() - written[level]] if level in written else []
            feeder.join()
    return delays


def through_pipes() -> Line:
    delays_s = piped_delays_s(12 * FPS, (1280, 720), "--set", "scheme=auto")[FPS:]
    middle, high = np.percentile(delays_s, (50, 99)) * 1000 - 150
    figure = f"{middle:+.0f} ms on the play-out delay, 99 % within {high:+.0f}"
    return "from standard input to --pipe, 720p", figure, high <= 1000 / FPS


def scoring(clip: str) -> Line:
    """Against SSIM from OpenCV's filters over whole planes."""

    def by_filters(a: np.ndarray, b: np.ndarray) -> float:
        def blur(plane: np.ndarray) -> np.ndarray:
            return cv2.GaussianBlur(plane, (11, 11), 1.5)[5:-5, 5:-5]

        x, y, c1, c2 = a - np.float32(128), b - np.float32(128), 2.55**2, 7.65**2
        mx, my = blur(x), blur(y)
        structure = (2 * (blur(x * y) - mx * my) + c2) / (
            blur(x * x + y * y) - mx * mx - my * my + c2
        )
        mx, my = mx + 128, my + 128
        return float(
            np.mean((2 * mx * my + c1) / (mx * mx + my * my + c1) * structure, dtype=float)
        )

    keep_freed_memory()
    keys = {"source.path": clip, "source.size": "1280x720", "source.frames": 10}
    first, *_, last = (picture.y for picture in open_source(scenarios.load(None, keys)))

    def seconds(measure: Any) -> float:
        started = time.process_time()
        for _ in range(20):
            mse(first, last), measure(first, last)
        return time.process_time() - started

    apart = abs(ssim(first, last) - by_filters(first, last))
    ratio = median(seconds(ssim) / seconds(by_filters) for _ in range(5))
    figure = f"{ratio:.2f}x the time, {apart:.0e} apart"
    return (
        "PSNR and SSIM at 720p, against OpenCV's filters",
        figure,
        ratio <= 1 / 3 and apart < 1e-5,
    )
