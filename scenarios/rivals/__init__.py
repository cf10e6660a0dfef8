"""Other programs as contestants: each crosses our router live, on our schemes' terms."""

import os
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ...common.errors import BadInput, BadSetting, FramemendError
from ...common.passwords import hide_in_command, hide_in_value, was_hidden
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...common.table import Table
from ...sender.settle import with_budget
from ...sender.source import Source
from ..drive.interrupt import INTERRUPTED
from . import record, screen
from .reel import Reel
from .search import TOLERANCE, Scored, Search, has_limit
from .take import Played, Rival, Stage

_RIVALS: Table[Rival] = Table(
    "scheme",
    __name__,
    {
        name: (place, RIVALS[name].summary)
        for name, place in {
            "srt": "relay:SRT",
            "rist": "relay:RIST",
            "webrtc": "chromium:WEBRTC",
            "program": "program:PROGRAM",
        }.items()
    },
)
_HELD_UP_SHARE, _UNCODED_SHARE = 0.02, 0.05
_BY_BLOCK = ("count", "region")  # these loss models read our header extension


def missing(scenario: Scenario) -> str | None:
    """How to install it, unless it is there."""
    if os.name != "posix":
        return "other programs can be run on Linux and macOS only"
    return _RIVALS[scenario.scheme].missing(scenario)


def settle(scenario: Scenario, source: Source, *, live: bool) -> Scenario:
    """With its budget. Raises BadInput where a rival cannot take part."""
    name = scenario.scheme
    if not live:
        raise BadInput(
            f"{name} is another program, which keeps real time and cannot run offline; "
            "leave out --offline"
        )
    for key, value in scenario.rival.model_dump().items():
        if was_hidden(f"rival.{key}", value):
            raise BadInput(f"rival.{key}: its password was left out; give rival.{key} again")
    if source.format.still:
        raise BadInput(f"{name} needs a clip, and {scenario.source.path} is a still")
    width, height = source.format.width, source.format.height
    if width % 2 or height % 2:
        raise BadInput(
            f"{name} needs even sides, and the clip is {width}x{height}; "
            f"set source.size={width & ~1}x{height & ~1}"
        )
    if scenario.sender.qp:
        raise BadSetting("sender.qp", f"does not suit {name}; give a budget in sender.wire_kbps")
    if scenario.channel.model in _BY_BLOCK:
        raise BadSetting("channel.model", f"picks our own blocks, and so does not suit {name}")
    _RIVALS[name].check(scenario)
    return with_budget(scenario, source.format)


def drive(
    scenario: Scenario,
    source: Source,
    spool: Path,
    stop: threading.Event,
    on_progress: Callable[[int], None],
) -> None:
    """Leaves its best take in `spool`. Raises FramemendError if it fails, with nothing left."""
    rival, scratch = _RIVALS[scenario.scheme], spool / "takes"
    if lacking := missing(scenario):
        raise FramemendError(lacking)
    scratch.mkdir()
    try:
        stage = Stage(scenario, Reel(source, scratch / "clip.y4m"), scratch, stop, on_progress)
        search = Search(rival, stage)
        best = search.best()
        figures = {"version": rival.version(scenario)} | _figures(stage, search, best)
        record.write(stage._replace(spool=spool), best.take, figures)
    except FramemendError as error:
        if str(error) != INTERRUPTED:
            raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _figures(stage: Stage, search: Search, best: Scored) -> dict[str, Any]:
    take, warnings = best.take, [*filter(None, (*best.take.warnings, best.take.spoilt))]
    if search.miss(best) > TOLERANCE:
        warnings.append(
            f"It sent {best.wire_kbps:.0f} kbit/s for a budget of "
            f"{stage.scenario.sender.wire_kbps:g}, so this is no even contest."
        )
    if take.traffic.held_up > _HELD_UP_SHARE * stage.reel.expected_frames:
        warnings.append(
            f"This host was too busy to hand it {take.traffic.held_up} frames on time, so its "
            "figures may be too low. Use a calmer host, or a smaller source.size."
        )
    coded_db, uncoded = _own_stream(stage.reel, take.coded()) if take.coded else (None, 0)
    limited = has_limit(stage.scenario.channel)
    if not limited and _UNCODED_SHARE < uncoded / stage.reel.expected_frames < 1:
        warnings.append(f"Its encoder left out {uncoded} frames. A busy host can cause that.")
    if not any(each.frame >= 0 for each in take.played()):
        warnings.append("It delivered no picture of the clip.")
    return {
        "commands": {role: hide_in_command(words) for role, words in take.commands.items()},
        "encoder_kbps": take.setting.kbps,
        "gop": take.setting.gop,
        "options": hide_in_value(
            "rival.options", stage.scenario.rival.options or take.setting.options
        ),
        "deadline_ms": screen.allowed_s(stage, take) * 1000,
        "psnr_y_any_delay": screen.decibels(stage.reel, take.played()),
        "psnr_y_coded": coded_db,
        "bytes_back": take.traffic.back.wire_bytes,
        "cpu_s": take.cpu_s,
        **take.details,
        "tries": [
            each.take.setting._asdict() | {"wire_kbps": each.wire_kbps, "psnr_y": each.decibels}
            for each in search.tried
        ],
        "warnings": warnings,
    }


def _own_stream(reel: Reel, coded: Iterable[Played]) -> tuple[float, int]:
    """Its PSNR with nothing lost, and how many of the clip's frames it lacks."""
    lacking = set(range(reel.expected_frames))

    def noted() -> Iterator[Played]:
        for each in coded:
            lacking.discard(each.frame)
            yield each

    return screen.decibels(reel, noted()), len(lacking)
