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
from ..common.settings import own_schemes, part_keys
from ..common.settings.layers import (
    DIRECTIONS,
    asks_about_priorities,
    given,
    overlay,
    resolve,
    stacked,
)
from ..common.settings.link_keys import split
from ..common.settings.own_schemes import Tables
from ..common.settings.scenario import KEYS, TUNINGS, Scenario
from ..common.settings.schemes import RIVALS, SCHEMES, OwnSchemes
from ..common.video_codecs import PASSTHROUGH, SENT_CODECS
from ..receiver.conceal import CONCEALERS, DETECTORS
from ..receiver.conceal.fill import FILLS
from ..receiver.conceal.motion import INTERPOLATORS
from ..router import netem
from ..router.network import Network
from ..sender.transport.congestion import CONTROLLERS
from ..sender.transport.links.schedulers import SCHEDULERS
from . import link_sources

_OWN_SCHEDULER = "scheduler="  # before a function in SCHEME+FILE.py:FUNCTION
_CARRYING_OUR_STREAM = ("srt", "rist")
_BEYOND_NETEM = (".paths", ".spare_frames", ".classify")  # its line leaves these as they are


def load(
    scenario: str | os.PathLike[str] | Scenario | None,
    values: Mapping[str, Any] | None = None,
    *,
    place: str = "",
    links: Mapping[str, Mapping[str, Any]] | None = None,
) -> Scenario:
    """Load a file, a built-in scenario, a loaded one or the defaults, with dotted keys on top.

    Raises BadInput. `place` is what its message calls the origin of `values`. `links` are from
    `link_sources.read`, and go between the scenario and `values`.
    """
    name = "" if scenario is None or isinstance(scenario, Scenario) else os.fspath(scenario)
    with _blaming(name):
        stored, stored_tables = _stated_by(scenario)
    with _blaming("--link" if place else ""):
        below = overlay({}, link_sources.added(stored, links or {}))
    stored = {key: value for key, value in stored.items() if split(key)[0] not in (links or {})}
    with _blaming(place):
        typed, more_tables = own_schemes.split_off(values or {})
        extra, tables = own_schemes.amended(stored_tables | more_tables, typed)
        extra, tables = _settled(extra), {each: _settled(table) for each, table in tables.items()}
        link_sources.check_names(below, extra)
        merged, schemes = overlay(below, extra), OwnSchemes(tables, None, {})
    # A slip in a table is told now, though no run may use it yet.
    whole = {each: _of_own_scheme(each, tables) for each in tables}
    with _blaming(place if "scheme" in extra else name):
        if chosen := own_schemes.chosen_in(merged, tables):
            merged, schemes = own_schemes.between(
                below, extra, tables | {chosen: whole[chosen]}, chosen
            )
    file = Path(name).absolute() if Path(name).is_file() else None
    if file:  # before any code in those files is run
        untouched = {key: stored[key] for key in stored if key in merged and key not in extra}
        reading.check_inputs(Path(name), untouched, own_schemes.untouched(stored_tables, typed))
    try:
        loaded = resolve(merged)
        part_keys.check_objects(merged)
        check_parts(loaded)
    except BadSetting as error:
        origin = name if error.key in stored else place
        if error.key in schemes.replaced:
            origin = f"schemes.{schemes.chosen}"
        with _blaming(place if error.key in extra else origin):
            raise
    loaded._file = scenario._file if isinstance(scenario, Scenario) else file
    loaded._schemes = schemes
    return loaded


def _stated_by(scenario: str | os.PathLike[str] | Scenario | None) -> tuple[dict[str, Any], Tables]:
    """Return a scenario's dotted keys, and its own schemes."""
    if scenario is None:
        return {}, {}
    if not isinstance(scenario, Scenario):
        values, tables = reading.read_with_schemes(os.fspath(scenario))
        return overlay({}, values), tables
    if chosen := scenario._schemes.chosen:
        return own_schemes.beneath(scenario) | {"scheme": chosen}, scenario._schemes.tables
    return given(scenario), scenario._schemes.tables


def _settled(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a caller's dotted keys as they can go to any process and any folder."""
    return with_absolute_paths(part_keys.from_python(values), Path.cwd())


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
    BLOCK_CODECS.check(scenario.sender.codec or "h264", also=(*SENT_CODECS, PASSTHROUGH))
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


def _with_codec(scheme: str, codec: str) -> tuple[str, dict[str, str]]:
    """Return the label and the keys for SRT or RIST, which take no part of ours but the codec."""
    if codec not in (codecs := (*SENT_CODECS, PASSTHROUGH)):
        raise BadInput(f"{scheme}+{codec}: {scheme} takes only a codec; {one_of(codec, codecs)}")
    return f"{scheme}+{codec}", {"scheme": scheme, "sender.codec": codec}


def _with_parts(scheme: str, parts: str) -> tuple[str, dict[str, str]]:
    """Return the label and the keys for a scheme with "gcc", "window", "av1", several of those as
    in "av1+gcc", or a user's function."""
    if plugins.is_plugin(parts):
        own = parts.removeprefix(_OWN_SCHEDULER)
        key = "sender.congestion" if own == parts else "sender.scheduler"
        return f"{scheme.lower()}+{_label_of(own)}", {"scheme": scheme, key: own}
    values, words = {"scheme": scheme}, [word.strip() for word in parts.lower().split("+")]
    keys = dict.fromkeys((*SENT_CODECS, PASSTHROUGH), "sender.codec")
    keys |= dict.fromkeys(("none", *CONTROLLERS.summaries()), "sender.congestion")
    keys |= dict.fromkeys(SCHEDULERS.summaries(), "sender.scheduler")
    for word in words:
        if (key := keys.get(word)) is None:
            what = f'"{word}" is no codec, controller or scheduler'
            raise BadInput(f"{scheme}+{parts}: {what}; {one_of(word, keys)}")
        if key in values:
            raise BadInput(f"{scheme}+{parts}: {values[key]} and {word} both set {key}; keep one")
        values[key] = word
    return "+".join((scheme.lower(), *words)), values


def _of_own_scheme(name: str, tables: Tables) -> dict[str, Any]:
    """Return the keys of one of the user's schemes, on top of those of its base."""
    base = tables[name].get("scheme") or "plain"
    own = {key: value for key, value in tables[name].items() if key != "scheme"}
    others = {n: t for n, t in tables.items() if n != name and not own_schemes.is_built_in(n)}
    try:
        return {"scheme": "plain"} | stacked(entry_keys(str(base), others)[1], own)
    except BadInput as error:
        raise BadInput(f"schemes.{name}: {error}") from None


def entry_keys(name: str, tables: Tables) -> tuple[str, dict[str, Any]]:
    """Return the label and the dotted keys of one entry of a comparison, a sweep, an advice or the
    demo. `tables` has the user's own schemes.

    The entry is a scheme, one of the user's, a scenario file whose keys go on top, a user's
    concealer on `plain`'s stream, a scheme with any of +CODEC, +CONTROLLER and +SCHEDULER,
    srt+CODEC, rist+CODEC, or webrtc+CODEC+TUNING.
    """
    if own := own_schemes.find(name.strip(), tables):
        return own, _of_own_scheme(own, tables)
    scheme, _, controller = (part.strip() for part in name.partition("+"))
    is_file = os.path.isfile(re.sub(r"(?s)(?<=\.py):.*", "", name))  # noqa: PTH113
    if controller and scheme.lower() == "webrtc" and not is_file:
        label, values = f"webrtc+{controller.lower()}", {"scheme": scheme} | _of_call(controller)
    elif controller and scheme.lower() in _CARRYING_OUR_STREAM and not is_file:
        label, values = _with_codec(scheme.lower(), controller.lower())
    elif controller and scheme.lower() in SCHEMES and not is_file:
        label, values = _with_parts(scheme, controller)
    elif plugins.is_plugin(name):
        label, values = _label_of(name), {"scheme": "plain", "receiver.conceal": name}
    elif name.lower().endswith(".toml"):
        label, values = re.sub(r"[^\w-]", "_", Path(name).stem).lstrip("-"), reading.read(name)
    elif controller and (own := own_schemes.find(scheme, tables)):
        base = _of_own_scheme(own, tables)
        label, values = entry_keys(f"{base['scheme']}+{controller}", {})
        label, values = f"{own}+{label.partition('+')[2]}", stacked(base, values)
    elif tables and not own_schemes.is_built_in(name.strip().lower()):
        raise BadInput(
            f'scheme = "{name}" is unknown; {one_of(name, [*tables, *SCHEMES, *RIVALS])}'
        )
    else:
        label, values = name.strip().lower(), {"scheme": name}
    return label or "variant", values


def _label_of(function: str) -> str:
    """Return a function's name and parameters, as they can also name a folder."""
    return re.sub(r"[/\\]", "_", plugins.label(function))[: own_schemes.MAX_NAME]


def keys_under(scenario: Scenario, entry: Mapping[str, Any]) -> dict[str, Any]:
    """Return a scenario's keys with an entry's on top. Its scheme takes the place of the
    scenario's, also if that is one of the user's."""
    return overlay(own_schemes.beneath(scenario) if "scheme" in entry else given(scenario), entry)


def variant(scenario: Scenario, name: str) -> tuple[str, Scenario]:
    """Return the label and the scenario of one entry, which is as for `entry_keys`."""
    tables = scenario._schemes.tables
    label, values = entry_keys(name, tables)
    place = f"schemes.{label}" if label in tables else "" if label == name else name
    with _blaming(place or name):
        link_sources.check_names(given(scenario), values if label in tables else {})
        merged = keys_under(scenario, values)
    entry = load(None, merged, place=label if plugins.is_object(name) else place)
    entry._file = Path(name).absolute() if name.lower().endswith(".toml") else None
    return label, entry
