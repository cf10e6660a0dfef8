"""The files that runs leave behind, for one run or a comparison, of a clip or a still."""

import importlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Protocol

from ...common.capture import pcap
from ...common.picture import Picture, VideoFormat
from ...common.settings.scenario import Scenario
from ...common.udp import LOOPBACK, Address
from ...sender.source import Source
from ...sender.stream import Stream
from ..drive import y4m
from ..drive.measured import Measured
from ..drive.offline import still_as_sent
from ..drive.recorder import save_png
from ..formats import FORMAT
from ..outcome import Result
from ..scoring.quality import mse, psnr
from . import folder, movie, page, report, sheet

_CAPTURED_ENDS = Address(LOOPBACK, 5006), Address(LOOPBACK, 5004)  # not the ports of the run


class Seen(Protocol):
    """What was received."""

    @property
    def video(self) -> VideoFormat: ...

    def pictures(self) -> Iterator[Picture]: ...

    def stage(self, name: str) -> Picture | None: ...


class Run(NamedTuple):
    scenario: Scenario
    source: Source | None  # None at a lone receiver
    measured: Seen
    result: Result
    stream: Stream | None = None  # if it is at hand


def write(
    stage: Path,
    runs: Mapping[str, Run],
    *,
    compared: bool,
    lossless: bool,
    stopped: str | None,
    capture: bool = False,
    left_out: Mapping[str, str] | None = None,
    on_progress: Callable[[int], None],
) -> str:
    """Returns the name of the file to look at."""
    first = next(iter(runs.values()))
    if first.measured.video.still:
        to_look_at = folder.SHEET
        sheet.write(stage / to_look_at, [_sheet_row(*each) for each in runs.items()])
    else:
        to_look_at = folder.MOVIE if first.source else folder.RECEIVED_MOVIE
        panels = [movie.Panel("source", first.source)] if first.source else []
        panels += [movie.Panel(s, r.measured.pictures(), r.result.frames) for s, r in runs.items()]
        with ThreadPoolExecutor(1) as beside:
            drawn = beside.submit(_draw, stage, first.source, runs) if first.source else None
            movie.write(stage / to_look_at, first.measured.video, panels, on_progress)
        if drawn:
            drawn.result()

    for scheme, run in runs.items():
        home = stage / scheme if compared else stage
        home.mkdir(exist_ok=True)
        folder.write_json(home / folder.REPORT, run.result.report)
        folder.write_csv(home / folder.TABLE, list(run.result.frames[0]), run.result.frames)
        if isinstance(run.measured, Measured):
            _write_traffic(home, run.measured, capture)
            if lossless:
                _write_pictures(home, run, run.measured)
    if compared:
        summary = {
            "format": FORMAT,
            "scenario": first.result.report["scenario"],
            "stopped": stopped,
            "left_out": left_out or {},
            "runs": {scheme: run.result.report for scheme, run in runs.items()},
        }
        folder.write_json(stage / folder.REPORT, summary)
        rows = ({"scheme": s} | row for s, run in runs.items() for row in run.result.frames)
        folder.write_csv(stage / folder.TABLE, ("scheme", *report.COLUMNS), rows)
    page.write(stage)
    return to_look_at


def _draw(stage: Path, source: Source, runs: Mapping[str, Run]) -> None:
    sheet.write(stage / folder.WORST, _worst_frames(source, runs))
    importlib.import_module("matplotlib.figure")  # for the page; it takes a second


def _worst_frames(source: Source, runs: Mapping[str, Run]) -> list[sheet.Row]:
    """Each run's worst frame, as all of them showed it."""
    frames = min(len(run.result.frames) for run in runs.values())
    wanted = {
        min(r.result.frames[:frames], key=lambda row: row["psnr_y"])["frame"] for r in runs.values()
    }
    moments = zip(source, *(run.measured.pictures() for run in runs.values()), strict=False)
    rows = []
    for frame, moment in enumerate(islice(moments, max(wanted) + 1)):
        if frame in wanted:
            original, *pictures = (
                Picture.from_array(p.to_array(source.format.matrix)) for p in moment
            )
            scores = (
                f"{name}  {run.result.frames[frame]['psnr_y']:.1f} dB" for name, run in runs.items()
            )
            rows.append([(f"source, frame {frame}", original), *zip(scores, pictures, strict=True)])
    return rows


def _write_traffic(home: Path, measured: Measured, capture: bool) -> None:
    if measured.losses:
        folder.write_whole(home / folder.LOSSES, measured.losses)
    if capture:
        with (home / folder.CAPTURE).open("wb") as file:
            file.write(pcap.header())
            file.writelines(
                pcap.record(at, *_CAPTURED_ENDS, data) for at, data in measured.arrivals()
            )


def _write_pictures(home: Path, run: Run, measured: Measured) -> None:
    frames = len(run.result.frames)
    if measured.video.still:
        save_png(home / folder.RECEIVED_STILL, next(measured.pictures()))
        if run.source:
            save_png(home / folder.REFERENCE_STILL, next(iter(run.source)))
        return
    y4m.truncate(measured.pictures_path, measured.video, frames)
    measured.pictures_path.replace(home / folder.RECEIVED)
    if run.source:
        y4m.write(home / folder.REFERENCE, measured.video, islice(run.source, frames))


def _sheet_row(name: str, run: Run) -> sheet.Row:
    original = next(iter(run.source)) if run.source else None
    luma = original.y if original else None

    def panel(title: str, picture: Picture | None) -> tuple[str, Picture | None]:
        if luma is None or picture is None:
            return title, picture
        return f"{title}  {psnr(mse(luma, picture.y)):.1f} dB", picture

    extracted = run.measured.stage("extracted")
    row = [
        panel("damaged", run.measured.stage("damaged")),
        ("extracted mark" if extracted else "no mark to show", extracted),
        panel(f"concealed: {name}", next(run.measured.pictures())),
    ]
    if original is None:
        return row
    sent = still_as_sent(run.stream or Stream(run.scenario))
    title = "sent" if run.scenario.mark.kind == "none" else "marked"
    return [("original", original), panel(title, sent), *row]
