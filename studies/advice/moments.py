"""Two moments of a run at the advised setting, for the page: a typical one and the worst.

The search keeps only figures, so the hardest of the confirming runs is made once more.
"""

import tempfile
import threading
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from ...common.picture import Picture, VideoFormat
from ...common.settings.layers import changed
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...reports import sheet
from ...runs import rivals
from ...runs.drive import offline
from ...runs.drive.measured import Measured
from ...scoring.decibels import psnr
from ...scoring.quality import mse
from ...sender.source import Source, open_source
from ...sender.stream import Stream
from .procedure import Answer
from .stretches import keys_for_seed
from .trials import Point

_CANDIDATES = 16  # evenly spread frames, of which the one nearest to the median is the typical one


class _Moment(NamedTuple):
    frame: int
    psnr_y: float
    original: Picture
    shown: Picture


class _Viewer:
    """Takes each picture that is shown, and keeps only the few that may be wanted."""

    def __init__(self, source: Source) -> None:
        self._originals = iter(source)
        self._stride = max(source.expected_frames // _CANDIDATES, 1)
        self._decibels: list[float] = []
        self._candidates: list[_Moment] = []
        self.worst: _Moment | None = None

    def begin(self, video: VideoFormat) -> None:
        pass

    def append(self, picture: Picture) -> None:
        if (original := next(self._originals, None)) is None:
            return
        frame, decibels = len(self._decibels), psnr(mse(original.y, picture.y))
        self._decibels.append(decibels)
        if frame % self._stride == 0:
            self._candidates.append(_Moment(frame, decibels, original.copy(), picture.copy()))
        if self.worst is None or decibels < self.worst.psnr_y:
            self.worst = _Moment(frame, decibels, original.copy(), picture.copy())

    def close(self) -> None:
        pass

    def typical(self) -> _Moment:
        usual = median(self._decibels)
        return min(self._candidates, key=lambda each: abs(each.psnr_y - usual))


def write(path: Path, answer: Answer, stop: threading.Event) -> dict[str, Any] | None:
    """Write the pictures as a PNG file, and return the report's `moments`, or None after a stop."""
    scenario = _hardest_run(answer)
    source = open_source(scenario)
    viewer = _Viewer(source)
    with tempfile.TemporaryDirectory(prefix="framemend-") as spool:
        _run(scenario, Path(spool), viewer, stop)
    if stop.is_set() or viewer.worst is None:
        return None
    video, moments = source.format, {"typical": viewer.typical(), "worst": viewer.worst}
    sheet.write(path, [_row(name, each, video) for name, each in moments.items()])
    return {"seed": scenario.seed} | {
        name: {"frame": each.frame, "at_s": float(each.frame / video.fps), "psnr_y": each.psnr_y}
        for name, each in moments.items()
    }


def _hardest_run(answer: Answer) -> Scenario:
    trials, found = answer.search.trials, answer.found
    points = (Point(found.setting, found.rung, seed) for seed in answer.checks[-1].seeds)
    hardest = min(points, key=lambda point: trials.figures[point]["psnr_y_worst"])
    scenario = trials.scenario_at(found.setting, found.rung)
    return changed(scenario, keys_for_seed(scenario, hardest.seed))


def _run(scenario: Scenario, spool: Path, viewer: _Viewer, stop: threading.Event) -> None:
    source = open_source(scenario)
    if scenario.scheme in RIVALS:
        rivals.drive(rivals.settle(scenario, source, live=True), source, spool, stop, _ignore)
        for picture in () if stop.is_set() else Measured(spool).pictures():
            viewer.append(picture)
    else:
        stream = Stream(scenario, source)
        code = stream.coder()
        offline.drive(stream.scenario, stream.sender(), code, spool, stop, _ignore, viewer)


def _ignore(_frames: int) -> None:
    pass


def _row(name: str, moment: _Moment, video: VideoFormat) -> sheet.Row:
    original, shown = (
        Picture.from_array(each.to_array(video.matrix)) for each in (moment.original, moment.shown)
    )
    return [("The original", original), (f"Viewers see: {name} moment", shown)]
