"""VMAF, through FFmpeg's libvmaf filter with its built-in model."""

import gc
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import av.filter

from ..common.errors import BadInput, FramemendError
from ..common.picture import Picture, VideoFormat

_MIN_SIDE = 33  # libvmaf's coarsest scale fails on less


def check(video: VideoFormat) -> None:
    if "libvmaf" not in av.filter.filters_available:
        raise FramemendError("this build of PyAV has no libvmaf; install its wheel: pip install av")
    if video.layout != "yuv420" or min(video.width, video.height) < _MIN_SIDE:
        raise BadInput(f"--vmaf needs video of at least {_MIN_SIDE}x{_MIN_SIDE}, not a still")


def score_rows(
    rows: Sequence[dict[str, Any]],
    source: Iterable[Picture],
    received: Iterable[Picture],
    video: VideoFormat,
    log: Path,
) -> None:
    _measure(zip(source, received, strict=False), video, log)
    gc.collect()  # the filter writes its log when its graph is freed
    for row, frame in zip(rows, json.loads(log.read_bytes())["frames"], strict=True):
        row["vmaf"] = frame["metrics"]["vmaf"]


def _measure(pairs: Iterable[tuple[Picture, Picture]], video: VideoFormat, log: Path) -> None:
    graph = av.filter.Graph()
    size = f"video_size={video.width}x{video.height}:pix_fmt=yuv420p:time_base=1"
    received, reference = graph.add("buffer", size), graph.add("buffer", size)
    vmaf, sink = graph.add("libvmaf", log_path=str(log), log_fmt="json"), graph.add("buffersink")
    received.link_to(vmaf, 0, 0)
    reference.link_to(vmaf, 0, 1)
    vmaf.link_to(sink)
    graph.configure()

    def drain() -> None:
        with suppress(BlockingIOError, EOFError):
            while True:
                sink.pull()

    for number, pair in enumerate(pairs):
        for buffer, picture in zip((reference, received), pair, strict=True):
            frame = picture.to_frame()
            frame.pts = number
            buffer.push(frame)
        drain()
    reference.push(None)
    received.push(None)
    drain()
