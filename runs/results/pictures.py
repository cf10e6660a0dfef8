"""What a result has to look at: its video and its worst frames, or a still's sheet."""

import importlib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

from ...common.picture import Picture
from ...reports import folder, movie, sheet, source_words
from ...scoring.decibels import psnr
from ...scoring.quality import mse
from ...sender.source import Source
from ...sender.stream import Stream
from ..drive.interrupt import stop_on_interrupt
from ..drive.offline import still_as_sent
from ..outcome import Audience
from .files import Run


def write(stage: Path, runs: Mapping[str, Run], audience: Audience) -> str:
    """Write the pictures, and return the name of the video or the still's sheet. It is empty if
    there is neither."""
    first = next(iter(runs.values()))
    if first.measured.video.still:
        sheet.write(stage / folder.SHEET, [_sheet_row(*each) for each in runs.items()])
        return folder.SHEET
    with ThreadPoolExecutor(1) as beside:
        drawn = beside.submit(_draw, stage, first.source, runs) if first.source else None
        name = _write_movie(stage, runs, audience) if audience.wants_video else ""
    if drawn:
        drawn.result()
    return name


def _write_movie(stage: Path, runs: Mapping[str, Run], audience: Audience) -> str:
    """Write the video, and return its name. The figures are known by now, so Ctrl-C gives up only
    the video, and the name is then empty."""
    first = next(iter(runs.values()))
    path = stage / (folder.MOVIE if first.source else folder.RECEIVED_MOVIE)
    panels = [movie.Panel(_title(first), first.source)] if first.source else []
    panels += [movie.Panel(s, r.measured.pictures(), r.result.frames) for s, r in runs.items()]
    meter = audience.meter("video", min(len(run.result.frames) for run in runs.values()))
    with stop_on_interrupt() as stop:
        movie.write(path, first.measured.video, panels, meter, stop)
    if stop.is_set():
        path.unlink()
        (stage / folder.POSTER).unlink(missing_ok=True)
        return ""
    return path.name


def _title(run: Run) -> str:
    """Return the caption of the pictures that a run is scored against."""
    return source_words.scored_against(run.result.report).removeprefix("the ")


def _draw(stage: Path, source: Source, runs: Mapping[str, Run]) -> None:
    rows, title = [], _title(next(iter(runs.values())))
    for frame, moment in _worst_moments(source, runs):
        original, *pictures = (Picture.from_array(p.to_array(source.format.matrix)) for p in moment)
        scores = (
            f"{name}  {run.result.frames[frame]['psnr_y']:.1f} dB" for name, run in runs.items()
        )
        rows.append([(f"{title}, frame {frame}", original), *zip(scores, pictures, strict=True)])
    if rows:
        sheet.write(stage / folder.WORST, rows)
    importlib.import_module("matplotlib.figure")  # for the page; it takes half a second


def _worst_moments(
    source: Source, runs: Mapping[str, Run]
) -> Iterator[tuple[int, Sequence[Picture]]]:
    """Yield each run's worst frame, with its original and what every run showed of it."""
    frames = min(len(run.result.frames) for run in runs.values())
    wanted = {
        min(r.result.frames[:frames], key=lambda row: row["psnr_y"])["frame"] for r in runs.values()
    }
    kept = next(iter(runs.values())).result.worst
    if len(runs) == 1 and kept and kept.frame in wanted:
        yield kept.frame, (kept.reference, kept.picture)
        return
    moments = zip(source, *(run.measured.pictures() for run in runs.values()), strict=False)
    for frame, moment in enumerate(islice(moments, max(wanted) + 1)):
        if frame in wanted:
            yield frame, moment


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
        ("extracted watermark" if extracted else "no watermark to show", extracted),
        panel(f"concealed: {name}", next(run.measured.pictures())),
    ]
    if original is None:
        return row
    sent = still_as_sent(run.stream or Stream(run.scenario))
    title = "sent" if run.scenario.mark.kind == "none" else "watermarked"
    return [("original", original), panel(title, sent), *row]
