"""Other programs as contestants: each crosses our router live, on our schemes' terms."""

import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ...common.errors import BadInput, BadSetting, FramemendError
from ...common.passwords import is_left_out
from ...common.settings.encoding import with_preset
from ...common.settings.layers import blaming_link, changed
from ...common.settings.links import links_used
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...common.table import Table
from ...sender.settle import with_budget
from ...sender.source import Source
from ..drive.interrupt import INTERRUPTED
from . import carried, figures, record
from .clip import KeptClip, PingPongClip
from .interface import Rival, Testbed
from .relay_tools import BY_SCHEME
from .search import Search

_RIVALS: Table[Rival] = Table(
    "scheme",
    __name__,
    {
        name: (place, RIVALS[name].summary)
        for name, place in {
            "srt": "relay:SRT",
            "rist": "relay:RIST",
            "webrtc": "chromium:WEBRTC",
            "program": "user_commands:PROGRAM",
        }.items()
    },
)
_BY_BLOCK = ("count", "region")  # these loss models read our header extension


def missing(scenario: Scenario) -> str | None:
    """Return how to install a rival, or None if it is there."""
    if os.name != "posix":
        return "other programs can be run on Linux and macOS only"
    return _RIVALS[scenario.scheme].missing(scenario)


def settle(scenario: Scenario, source: Source, *, live: bool) -> Scenario:
    """Fill in a rival's budget, preset and look-ahead. Raise BadInput if it cannot take part."""
    name = scenario.scheme
    if not live:
        raise BadInput(
            f"{name} is another program, which keeps real time and cannot run offline; "
            "leave out --offline"
        )
    for key, value in scenario.rival.model_dump().items():
        if is_left_out(value):
            raise BadInput(
                f"rival.{key}: it was left out, as it may hold a password; give rival.{key} again"
            )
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
    for link in links_used(scenario):
        with blaming_link(link.name if scenario.links else None):
            if link.scenario.channel.model in _BY_BLOCK:
                problem = f"picks our own blocks, and so does not suit {name}"
                raise BadSetting("channel.model", problem)
    _RIVALS[name].check(scenario)
    scenario = with_budget(scenario, source.format)
    if name in BY_SCHEME:
        scenario = carried.settle(scenario, source.format)
    elif scenario.sender.passes_through:
        problem = f'= "passthrough" does not work with {name}, which has its own encoder'
        raise BadSetting("sender.codec", f"{problem}; srt and rist can carry such a stream")
    else:  # it has its own encoder, and gets the whole delay
        scenario = changed(scenario, {"sender.lookahead_ms": None})
    return with_preset(scenario, source.format)


def drive(
    scenario: Scenario,
    source: Source,
    spool: Path,
    stop: threading.Event,
    on_progress: Callable[[int], None],
    *,
    keep_arrivals: bool = False,
) -> None:
    """Run a rival, and leave its best trial run in `spool`.

    With `keep_arrivals`, the datagrams that reached its receiver are left too. Raises
    FramemendError if it fails, with nothing left.
    """
    if lacking := missing(scenario):
        raise FramemendError(lacking)
    scratch = spool / "trials"
    scratch.mkdir()
    try:
        clip = PingPongClip(source, scratch / "clip.y4m")
        testbed = Testbed(scenario, clip, scratch, stop, on_progress, keep_arrivals)
        _record_best(testbed, Search(_RIVALS[scenario.scheme], testbed), spool)
    except FramemendError as error:
        if str(error) != INTERRUPTED:
            raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def side_by_side(
    scenarios: Sequence[Scenario], source: Source, stop: threading.Event
) -> Generator[list[Callable[[Path], None]]]:
    """Begin several runs of one clip at the same time. Yield for each a function that finishes it
    as `drive` would, and leaves it in a folder. One that the host harmed is then repeated alone."""
    if lacking := next(filter(None, map(missing, scenarios)), None):
        raise FramemendError(lacking)
    with tempfile.TemporaryDirectory(prefix="framemend-") as folder:
        clip = KeptClip(source, Path(folder, "clip.y4m"))
        first = Testbed(scenarios[0], clip, Path(folder), stop, lambda _: None, streams={})
        testbeds = [first._replace(scenario=each) for each in scenarios]
        searches = [Search(_RIVALS[each.scenario.scheme], each) for each in testbeds]
        Search.begin_side_by_side(searches)
        yield [partial(_record_best, *each) for each in zip(testbeds, searches, strict=True)]


def _record_best(testbed: Testbed, search: Search, spool: Path) -> None:
    scenario, best = testbed.scenario, search.best()
    version = _RIVALS[scenario.scheme].version(scenario)
    report = {"version": version} | figures.of(testbed, search, best)
    record.write(spool, testbed, best.trial, report)
