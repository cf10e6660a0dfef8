"""Scoring afterwards: a received video against its source. A receiver is blind, and cannot."""

import csv
import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ...common.errors import BadInput
from ...common.picture import Picture
from ...common.settings.layers import changed
from ...common.settings.scenario import Scenario
from ...router.counts import RouterCounts
from ...sender.source import Source, open_source
from ..formats import FORMAT, as_stored
from ..reports import files, folder, report
from ..reports.result import Result
from ..scoring import scores, vmaf
from .run import Outcome, Progress

ROUTER_COUNTS = "router.json"
_FPS_TOLERANCE = 0.002  # 29.97 passes for 30


class _Received:
    """Stands in for what a run measured."""

    def __init__(self, path: Path, scenario: Scenario) -> None:
        own = {
            "source.path": str(path),
            "source.size": None,
            "source.fps": None,
            "source.frames": None,
        }
        self.source = open_source(changed(scenario, own))
        self.video = self.source.format
        self.frames: int | None = None

    def pictures(self) -> Iterator[Picture]:
        return islice(self.source, self.frames)

    def stage(self, name: str) -> Picture | None:
        return None


class _From:
    """A source from the frame at which a receiver joined."""

    def __init__(self, source: Source, first: int) -> None:
        self._source, self._first = source, first
        self.format, self.notes = source.format, source.notes
        self.expected_frames = source.expected_frames - first

    def __iter__(self) -> Iterator[Picture]:
        return islice(self._source, self._first, None)


def score(
    received: Path,
    scenario: Scenario,
    out: Path,
    *,
    overwrite: bool,
    with_vmaf: bool,
    progress: Progress,
) -> Outcome:
    """`received` is a video, or the folder of a `receive`, whose network figures carry over."""
    stored, rows = _stored(received) if received.is_dir() else ({}, [])
    video_path = _video_in(received) if received.is_dir() else received
    if not video_path.is_file():
        raise BadInput(f"{received} does not exist")
    if (
        video_path.name in (folder.MOVIE, folder.RECEIVED_MOVIE)
        and (received.parent / folder.PAGE).exists()
    ):
        raise BadInput(
            f"{received}: is captioned and compressed again, so it is only for watching; "
            "score the folder of a receive --lossless"
        )
    theirs = _Received(video_path, scenario)
    video, source, warnings = theirs.video, open_source(scenario), list(stored.get("warnings", []))
    if (source.format.width, source.format.height) != (video.width, video.height):
        scenario = changed(scenario, {"source.size": f"{video.width}x{video.height}"})
        source = open_source(scenario)
        warnings.append("The source was scaled to the received size.")
    if stored and not video.still and abs(source.format.fps / video.fps - 1) > _FPS_TOLERANCE:
        scenario = changed(scenario, {"source.fps": float(video.fps)})
        source = open_source(scenario)
        warnings.append("The source was resampled to the received frame rate.")
    if skipped := stored.get("first_frame"):
        source = _From(source, skipped)
    if (source.format.still, source.format.layout == "yuv420") != (
        video.still,
        video.layout == "yuv420",
    ):
        raise BadInput(f"{video_path} and {scenario.source.path}: one is a still, the other a clip")
    if with_vmaf:
        vmaf.check(video)
    counts = sum(1 for _ in source), sum(1 for _ in theirs.source)
    frames = theirs.frames = min(counts)
    if frames == 0:
        raise BadInput(f"{scenario.source.path}: ends before the first frame that was received")
    if counts[0] != counts[1]:
        warnings.append(
            f"The source has {counts[0]} frames and the received video {counts[1]}. The first "
            f"{frames} were paired in order, which is wrong if any before the end are missing."
        )
    rows = [
        dict.fromkeys(report.COLUMNS) | {"frame": n} | (rows[n] if n < len(rows) else {})
        for n in range(frames)
    ]

    with folder.staged(out, overwrite=overwrite) as (scratch, stage):
        scores.score_rows(
            rows, source, theirs.pictures(), lambda done: progress("scoring", done, frames)
        )
        if with_vmaf:
            vmaf.score_rows(rows, source, theirs.pictures(), video, scratch / "vmaf")
        whole = report.blank(scenario, video) | stored | scores.summary(rows)
        whole |= {
            "format": FORMAT,
            "frames": frames,
            "warnings": warnings,
            "scenario": as_stored(scenario),
        }
        if stored and (path := received.parent / ROUTER_COUNTS).is_file():
            _add_the_routers_counts(whole, path)
        name, result = stored["scenario"]["scheme"] if stored else "received", Result(whole, rows)
        to_look_at = files.write(
            stage,
            {name: files.Run(scenario, source, theirs, result)},
            compared=False,
            lossless=False,
            stopped=whole["stopped"],
            on_progress=lambda done: progress("video", done, frames),
        )
    return Outcome({name: result}, None, to_look_at)


def _video_in(home: Path) -> Path:
    for name in (folder.RECEIVED, folder.RECEIVED_STILL):
        if (home / name).is_file():
            return home / name
    raise BadInput(f"{home} holds no {folder.RECEIVED}; receive with --lossless to keep it")


def _stored(home: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    try:
        stored = json.loads((home / folder.REPORT).read_bytes())
        with (home / folder.TABLE).open(newline="", encoding="utf-8") as file:
            rows = [
                {k: json.loads(v) if v else None for k, v in row.items()}
                for row in csv.DictReader(file)
            ]
    except (OSError, ValueError) as error:
        raise BadInput(f"{home} holds no receiver's results: {error}") from None
    return stored, rows


def _add_the_routers_counts(whole: dict[str, Any], path: Path) -> None:
    """They count only if they are of this very stream."""
    try:
        router = RouterCounts(**json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return
    packets = whole["packets"]
    if (
        packets["sent"]
        and packets["sent"] >= router.received
        and router.forwarded >= packets["delivered"]
    ):
        packets |= report.accounts(packets["sent"], router, packets["delivered"])
        whole["channel"] = report.channel_figures(router)
