"""The files that runs leave behind, for one run or a comparison, of a clip or a still."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ...common.capture import pcap
from ...common.picture import Picture, VideoFormat
from ...common.scenario_files.formats import FORMAT
from ...common.scenario_files.inputs import Namer
from ...common.settings.scenario import Scenario
from ...common.udp import LOOPBACK, Address
from ...reports import each_link, folder, page, run_page, words
from ...sender.source import Source
from ...sender.stream import Stream
from ..drive import y4m
from ..drive.measured import Measured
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
    """Holds one finished run. A job hands its runs to `pictures.write` and `write_figures`."""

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
    videos.append(folder.POSTER)
    shared = [folder.PAGE, folder.TABLE, *([folder.SHEET] if still else videos)]
    if subfolders:
        shared.append(folder.LINKS)
    return shared + ([f"{each}/{name}" for each in subfolders for name in own] or own)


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
    """Write the reports, the rows and the other files, after the pictures. Each run's report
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
