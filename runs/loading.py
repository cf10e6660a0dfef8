"""Loads a scenario, or an entry of a comparison, and checks that the parts it names exist."""

import os
import re
from collections.abc import Generator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..common import plugins
from ..common.codecs import BLOCK_CODECS
from ..common.errors import BadInput, BadSetting, one_of
from ..common.marks import MARKS
from ..common.passwords import HIDDEN
from ..common.scenario_files import reading
from ..common.scenario_files.inputs import with_absolute_paths
from ..common.settings.layers import (
    DIRECTIONS,
    asks_about_priorities,
    flatten,
    given,
    overlay,
    resolve,
    stacked,
)
from ..common.settings.link_keys import split
from ..common.settings.scenario import KEYS, TUNINGS, Scenario
from ..common.settings.schemes import SCHEMES
from ..receiver.conceal import CONCEALERS, DETECTORS
from ..receiver.conceal.fill import FILLS
from ..receiver.conceal.motion import INTERPOLATORS
from ..router import netem
from ..router.network import Network
from ..sender.transport.congestion import CONTROLLERS
from ..sender.transport.links.schedulers import SCHEDULERS
from . import link_sources

_OWN_SCHEDULER = "scheduler="  # before a function in SCHEME+FILE.py:FUNCTION
_BEYOND_NETEM = (".paths", ".spare_frames", ".classify")  # its line leaves these as they are


def load(
    scenario: str | os.PathLike[str] | None,
    values: Mapping[str, Any] | None = None,
    *,
    place: str = "",
    links: Mapping[str, Mapping[str, Any]] | None = None,
) -> Scenario:
    """Load a file, a built-in scenario or the defaults, with dotted keys on top.

    Raises BadInput. `place` is what its message calls the origin of `values`. `links` are from
    `link_sources.read`, and go between the scenario and `values`.
    """
    name = os.fspath(scenario) if scenario is not None else ""
    with _blaming(name):
        stored = overlay({}, reading.read(name)) if scenario is not None else {}
    with _blaming("--link" if place else ""):
        below = overlay({}, link_sources.added(stored, links or {}))
    stored = {key: value for key, value in stored.items() if split(key)[0] not in (links or {})}
    with _blaming(place):
        extra = with_absolute_paths(flatten(values or {}), Path.cwd())
        link_sources.check_names(below, extra)
        merged = overlay(below, extra)
    try:
        loaded = resolve(merged)
        check_parts(loaded)
    except BadSetting as error:
        with _blaming(name if error.key in stored and error.key not in extra else place):
            raise
    if scenario is not None and Path(name).is_file():
        loaded._file = Path(name).absolute()
        reading.check_inputs(
            Path(name), {key: stored[key] for key in stored.keys() - extra.keys()}, merged
        )
    return loaded


def netem_values(line: str, table: str, *, place: str) -> dict[str, Any]:
    """Return the keys for a netem line. As with tc, what it leaves out is back at its default.

    A line for the channel also clears the way back, which then has the line's delay and no more.
    """
    tables = DIRECTIONS if table == "channel" else (table,)
    cleared = (key for key in KEYS if key.startswith(tables) and not key.endswith(_BEYOND_NETEM))
    try:
        values = dict.fromkeys(cleared) | netem.parse(line, table)
        load(None, values)
    except BadInput as error:
        raise BadInput(f"{place}: {error}") from None
    return values


def over_netem(
    scenario: str | Mapping[str, Any] | None,
    lines: Mapping[str, Any],
    values: Mapping[str, Any],
    *,
    place: str = "",
) -> dict[str, Any]:
    """Return the keys to put on a scenario: those from `netem_values`, with `values` on top.

    What the scenario says of priorities stands. A report states every key, so it asks for nothing.
    """
    if not lines:
        return dict(values)
    if isinstance(scenario, str):
        stated = {} if scenario.lower().endswith(".json") else reading.read(scenario)
    else:
        stated = scenario or {}
    below = dict(lines)
    for table in DIRECTIONS:
        if asks_about_priorities({**stated, **values}, table):
            below.pop(f"{table}.priorities", None)
    with _blaming(place):
        return dict.fromkeys(below) | stacked(below, values)


def check_parts(scenario: Scenario) -> None:
    """Every part that is chosen by name must exist, and the loss model must like its keys."""
    CONCEALERS.check(scenario.receiver.conceal)
    INTERPOLATORS.check(scenario.receiver.interpolator)
    if plugins.is_plugin(scenario.receiver.blend):
        plugins.load(scenario.receiver.blend)
    DETECTORS.check(scenario.receiver.detect, also=("none",))
    BLOCK_CODECS.check(scenario.sender.codec or "h264", also=("h264",))
    if scenario.receiver.fill:
        FILLS.check(scenario.receiver.fill)
    CONTROLLERS.check(scenario.sender.congestion, also=("none",))
    MARKS.check(scenario.mark.kind, also=("none",))
    if scenario.mark.key == HIDDEN and (scenario.mark.kind != "none" or scenario.edge.hide):
        raise BadSetting("mark.key", "was left out, as it is a secret; give mark.key again")
    if scenario.sender.scheduler:
        SCHEDULERS.check(scenario.sender.scheduler)
    Network(scenario).way_back()


@contextmanager
def _blaming(place: str) -> Generator[None]:
    try:
        yield
    except BadSetting as error:
        raise BadInput(f"{place}: {error}" if place else str(error)) from None


def _of_call(words: str) -> dict[str, str]:
    """Return Chromium's keys for "av1", "shipped" or "av1+no-wait+flexfec"."""
    first, _, rest = words.lower().partition("+")
    if first in TUNINGS:
        return {"rival.tuning": words}
    return {"rival.codec": first} | ({"rival.tuning": rest} if rest else {})


def _with_parts(scheme: str, parts: str) -> tuple[str, dict[str, str]]:
    """Return the label and the keys for a scheme with "gcc", "window", "gcc+window", or a
    user's function."""
    if plugins.is_plugin(parts):
        own = parts.removeprefix(_OWN_SCHEDULER)
        key = "sender.congestion" if own == parts else "sender.scheduler"
        return f"{scheme.lower()}+{plugins.split(own)[1]}", {"scheme": scheme, key: own}
    values, words = {"scheme": scheme}, [word.strip() for word in parts.lower().split("+")]
    controllers, schedulers = ("none", *CONTROLLERS.summaries()), SCHEDULERS.summaries()
    for word in words:
        if word not in (*controllers, *schedulers):
            legal = one_of(word, (*controllers, *schedulers))
            raise BadInput(f'{scheme}+{parts}: "{word}" is no controller or scheduler; {legal}')
        key = "sender.scheduler" if word in schedulers else "sender.congestion"
        if key in values:
            raise BadInput(f"{scheme}+{parts}: {values[key]} and {word} both set {key}; keep one")
        values[key] = word
    return "+".join((scheme.lower(), *words)), values


def variant(scenario: Scenario, name: str) -> tuple[str, Scenario]:
    """Return the label and the scenario of one entry of a comparison.

    The entry is a scheme, a scenario file whose keys go on top, a user's concealer on `plain`'s
    stream, SCHEME+CONTROLLER, SCHEME+SCHEDULER or both, or webrtc+CODEC+TUNING.
    """
    scheme, _, controller = (part.strip() for part in name.partition("+"))
    is_file = os.path.isfile(name.rpartition(":")[0] or name)  # noqa: PTH113
    if controller and scheme.lower() == "webrtc" and not is_file:
        label, values = f"webrtc+{controller.lower()}", {"scheme": scheme} | _of_call(controller)
    elif controller and scheme.lower() in SCHEMES and not is_file:
        label, values = _with_parts(scheme, controller)
    elif plugins.is_plugin(name):
        label, values = plugins.split(name)[1], {"scheme": "plain", "receiver.conceal": name}
    elif name.lower().endswith(".toml"):
        label, values = re.sub(r"[^\w-]", "_", Path(name).stem).lstrip("-"), reading.read(name)
    else:
        label, values = name.strip().lower(), {"scheme": name}
    with _blaming(name):
        merged = overlay(given(scenario), values)
    entry = load(None, merged, place="" if label == name else name)
    entry._file = Path(name).absolute() if name.lower().endswith(".toml") else None
    return label or "variant", entry
