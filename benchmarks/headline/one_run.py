"""Makes runs from a scenario's keys, and returns their figures. The streams that SRT and RIST carry
are remembered where the codec allows it, so that each is coded once for all its rounds."""

import multiprocessing
import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import mean

import numpy as np

from framemend import scenarios
from framemend.runs import rivals
from framemend.runs.batch.sources import source_of
from framemend.runs.drive.deadline import deadline_s
from framemend.runs.drive.measured import Measured
from framemend.runs.results import report
from framemend.runs.rivals import relay
from framemend.runs.rivals.clip import KeptClip
from framemend.runs.rivals.interface import Testbed
from framemend.runs.rivals.search import Search
from host_watch import HostWatch

from .cells import Keys
from .rows import BY_CLIP

RELAYS = {"srt": relay.SRT, "rist": relay.RIST}
_MAX_REPEATS = 2  # of a run that the host disturbed. The last one counts, whatever it scored
_OF_REPORT = (
    *("wire_kbps", "psnr_y_mean", "psnr_y_p5", "ssim_mean", "frozen_s", "late_frames"),
    *("psnr_y_any_delay", "frame_delay_ms_p95"),
)


def alone(keys: Keys) -> Keys:
    """Make a live run. It is repeated if the host disturbed it, and for no other reason."""
    repeats = 0
    while True:
        with HostWatch() as host:
            figures = _live(keys)
        if not host.found.spoils_the_run or repeats == _MAX_REPEATS:
            break
        repeats += 1
    return figures | {
        "repeats": figures["repeats"] + repeats,
        "stall_ms": round(host.found.stall_ms),
        "stolen": host.found.stolen,
        "processor": _processor(),
    }


def offline(keys: Keys) -> Keys:
    scenario = scenarios.load(None, keys)
    result = scenarios.run(scenario, offline=True)
    return _figures(scenario, result.report, result.frames)


def side_by_side(batch: Sequence[Keys]) -> Iterator[Keys]:
    """Try settings of SRT or RIST at the same time, and yield the few figures that choose one."""
    loaded = [scenarios.load(None, keys) for keys in batch]
    source = source_of(loaded[0])
    with tempfile.TemporaryDirectory(prefix="framemend-") as name:
        folder, searches, streams = Path(name), [], {}
        clip = KeptClip(source, folder / "clip.y4m")
        for scenario in loaded:
            settled = rivals.settle(scenario, source, live=True)
            testbed = Testbed(
                settled, clip, folder, threading.Event(), lambda _: None, streams=streams
            )
            searches.append(Search(RELAYS[scenario.scheme], testbed))
        Search.begin_side_by_side(searches)
        for search in searches:
            best = search.best()
            figures = {"wire_kbps": best.wire_kbps, "psnr_y_mean": best.decibels}
            yield figures | {"repeats": search.repeats}


def _live(keys: Keys) -> Keys:
    scenario = scenarios.load(None, keys)
    if scenario.scheme not in RELAYS:
        result = scenarios.run(scenario)
        return _figures(scenario, result.report, result.frames)
    source = source_of(scenario)
    settled = rivals.settle(scenario, source, live=True)
    with (
        tempfile.TemporaryDirectory(prefix="framemend-") as spool,
        rivals.side_by_side([settled], source, threading.Event()) as (finish,),
    ):
        finish(Path(spool))
        built = report.build(settled, Measured(Path(spool)), source, offline=False)
    return _figures(scenario, built.report, built.frames)


def _figures(scenario: scenarios.Scenario, whole: Keys, frames: Sequence[Keys]) -> Keys:
    rival = whole["rival"] or {}
    parts = np.array_split([frame["psnr_y"] for frame in frames], len(BY_CLIP))
    return {
        **{name: (whole | rival).get(name) for name in _OF_REPORT},
        **{name: mean(part.tolist()) for name, part in zip(BY_CLIP, parts, strict=True)},
        "deadline_ms": deadline_s(scenario) * 1000,
        "repeats": rival.get("repeats", 0),
        "warnings": " ".join(map(_gist, whole["warnings"])),
        "version": rival.get("version") or f"PyAV {whole['versions']['av']}",
    }


def _gist(warning: str) -> str:
    return re.split(r", so |, which |[;:] |\. ", warning)[0].rstrip(".") + "."


def _processor() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{multiprocessing.cpu_count()} x {found[1] if found else 'unknown'}"
