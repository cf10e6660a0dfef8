"""The files that runs leave behind, for one run or a comparison, of a clip or a still."""

import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ...common.capture import pcap
from ...common.picture import Picture, VideoFormat
from ...common.scenario_files.formats import FORMAT
from ...common.scenario_files.inputs import Namer
from ...common.settings.scenario import Scenario
from ...common.udp import LOOPBACK, Address
from ...reports import each_link, folder, movie, page, run_page, sheet, source_words, words
from ...scoring.decibels import psnr
from ...scoring.quality import mse
from ...sender.source import Source
from ...sender.stream import Stream
from ..drive import y4m
from ..drive.measured import Measured
from ..drive.offline import still_as_sent
from ..drive.recorder import save_png
from ..outcome import Result
from ..output import Claim
from . import links, report

_CAPTURED_ENDS = Address(LOOPBACK, 5006), Address(LOOPBACK, 5004)  # not the ports of the run


class Seen(Protocol):
    """The pictures that were received, by a run or in a video that `score` is given."""

    @property
    def video(self) -> VideoFormat: ...

    def pictures(self) -> Iterator[Picture]: ...

    def stage(self, name: str) -> Picture | None: ...


class Run(NamedTuple):
    """Holds one finished run. A job hands its runs to `write_pictures` and `write_figures`."""

    scenario: Scenario
    source: Source | None  # None at a lone receiver
    measured: Seen
    result: Result
    stream: Stream | None = None  # if it is at hand
    link_series: Sequence[dict[str, Any]] = ()  # for links.csv, where the router ran elsewhere


def names(
    *,
    still: bool,
    lossless: bool = False,
    capture: bool = False,
    has_source: bool = True,
    has_router: bool = True,
    subfolders: Sequence[str] = (),
) -> list[str]:
    """Return the names of the files that such a result may have."""
    own = [folder.REPORT, folder.TABLE]
    if has_router:
        own.append(folder.LOSSES)
    if has_source:
        own.append(folder.LINKS)
    if capture:
        own.append(folder.CAPTURE)
    if lossless:
        own.append(folder.RECEIVED_STILL if still else folder.RECEIVED)
    if lossless and has_source:
        own.append(folder.REFERENCE_STILL if still else folder.REFERENCE)
    videos = [folder.MOVIE, folder.WORST] if has_source else [folder.RECEIVED_MOVIE]
    shared = [folder.PAGE, folder.TABLE, *([folder.SHEET] if still else videos)]
    if subfolders:
        shared.append(folder.LINKS)
    return shared + ([f"{each}/{name}" for each in subfolders for name in own] or own)


def write_pictures(stage: Path, runs: Mapping[str, Run], on_progress: Callable[[int], None]) -> str:
    """Write the video or the sheet, and return its name."""
    first = next(iter(runs.values()))
    if first.measured.video.still:
        sheet.write(stage / folder.SHEET, [_sheet_row(*each) for each in runs.items()])
        return folder.SHEET
    name = folder.MOVIE if first.source else folder.RECEIVED_MOVIE
    panels = [movie.Panel(_title(first), first.source)] if first.source else []
    panels += [movie.Panel(s, r.measured.pictures(), r.result.frames) for s, r in runs.items()]
    with ThreadPoolExecutor(1) as beside:
        drawn = beside.submit(_draw, stage, first.source, runs) if first.source else None
        movie.write(stage / name, first.measured.video, panels, on_progress)
    if drawn:
        drawn.result()
    return name


def write_figures(
    claim: Claim,
    runs: Mapping[str, Run],
    digests: Mapping[str, str],
    *,
    stopped: str | None,
    compared: bool = False,
    lossless: bool = False,
    capture: bool = False,
    left_out: Mapping[str, str] | None = None,
) -> None:
    """Write the reports, the rows and the other files, after `write_pictures`. Each run's report
    becomes what its file holds."""
    stage, namer = claim.stage, Namer(claim.home, digests, claim.stage)
    from_the_top = {name: namer.in_report(run.result.report) for name, run in runs.items()}
    link_rows: list[dict[str, Any]] = []
    for name, run in runs.items():
        subfolder = name if compared else ""
        (home := stage / subfolder).mkdir(exist_ok=True)
        folder.write_csv(home / folder.TABLE, list(run.result.frames[0]), run.result.frames)
        series = run.link_series
        if isinstance(run.measured, Measured):
            _write_traffic(home, run.measured, capture)
            series = links.Traffic.of(run.scenario, run.measured).series()
            if lossless:
                _write_lossless(home, run, run.measured)
        if series:
            folder.write_csv(home / folder.LINKS, links.COLUMNS, series)
            link_rows += ({"scheme": name} | row for row in series)
        run.result.report.update(namer.in_report(run.result.report, subfolder))
        page.write_with_report(home, run.result.report, None if compared else run_page.content)
        from_the_top[name]["files"] = run.result.report["files"]
    if compared:
        rows = ({"scheme": s} | row for s, run in runs.items() for row in run.result.frames)
        folder.write_csv(stage / folder.TABLE, ("scheme", *report.COLUMNS), rows)
        if link_rows:
            folder.write_csv(stage / folder.LINKS, ("scheme", *links.COLUMNS), link_rows)
        first = next(iter(from_the_top.values()))
        summary = {
            "format": FORMAT,
            "scenario": first["scenario"],
            "inputs": first["inputs"],
            "stopped": stopped,
            "left_out": left_out or {},
            "winner": first["seeds"] and first["seeds"]["winner"],
            "verdict": words.conclusion(from_the_top),
            "each_link": each_link.figures(from_the_top),
            "runs": from_the_top,
        }
        page.write_with_report(stage, summary, run_page.content)


def _title(run: Run) -> str:
    """Return the caption of the pictures that a run is scored against."""
    return source_words.scored_against(run.result.report).removeprefix("the ")


def _draw(stage: Path, source: Source, runs: Mapping[str, Run]) -> None:
    sheet.write(stage / folder.WORST, _worst_frames(source, runs))
    importlib.import_module("matplotlib.figure")  # for the page; it takes a second


def _worst_frames(source: Source, runs: Mapping[str, Run]) -> list[sheet.Row]:
    """Return each run's worst frame, as all of them showed it."""
    frames = min(len(run.result.frames) for run in runs.values())
    wanted = {
        min(r.result.frames[:frames], key=lambda row: row["psnr_y"])["frame"] for r in runs.values()
    }
    moments = zip(source, *(run.measured.pictures() for run in runs.values()), strict=False)
    rows, title = [], _title(next(iter(runs.values())))
    for frame, moment in enumerate(islice(moments, max(wanted) + 1)):
        if frame in wanted:
            original, *pictures = (
                Picture.from_array(p.to_array(source.format.matrix)) for p in moment
            )
            scores = (
                f"{name}  {run.result.frames[frame]['psnr_y']:.1f} dB" for name, run in runs.items()
            )
            rows.append(
                [(f"{title}, frame {frame}", original), *zip(scores, pictures, strict=True)]
            )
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


def _write_lossless(home: Path, run: Run, measured: Measured) -> None:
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
