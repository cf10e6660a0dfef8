"""Where a link's keys come from: another scenario's channel, as `--link NAME=SCENARIO` names it,
or the defaults in `[channel]` and `[reply]`."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..common.errors import BadInput, BadSetting, one_of
from ..common.scenario_files import reading
from ..common.settings import link_keys
from ..common.settings.layers import given, on_link, overlay, resolve
from ..common.settings.scenario import Scenario
from ..common.wire.bonding import MAX_LINKS
from ..router.network import Network

Source = str | os.PathLike[str]  # a scenario's file, or a built-in name


def read(sources: Iterable[tuple[str, Source]]) -> dict[str, dict[str, Any]]:
    """Return the dotted keys of each link, by its name in lower case. Raises BadInput."""
    links: dict[str, dict[str, Any]] = {}
    for written, source in sources:
        name = written.strip().lower()
        try:
            link_keys.check_name(name)
        except BadSetting as error:
            raise BadInput(f'"{written}" {error.problem}') from None
        if name in links:
            raise BadInput(f'two links are named "{name}"; give each a name of its own')
        if len(links) == MAX_LINKS:
            raise BadInput(f'"{name}" is one link too many; use {MAX_LINKS} at most')
        try:
            links[name] = _link_from(name, os.fspath(source))
        except BadSetting as error:
            raise BadInput(f"{name}: {source}: {error}") from None
        except BadInput as error:
            raise BadInput(f"{name}: {error}") from None
    return links


def _link_from(name: str, source: str) -> dict[str, Any]:
    if Path(source).is_file() and Path(source).suffix.lower() not in (".toml", ".json"):
        raise BadInput(
            f"{source} is not a scenario; `framemend measure` makes a channel.toml of a trace or "
            f"a log, and --set links.{name}.trace=FILE takes a trace as it is"
        )
    stated = overlay({}, reading.read(source))
    own = {k: v for k, v in stated.items() if k.partition(".")[0] in link_keys.DIRECTIONS}
    alone = resolve(own)
    if link_keys.names_in(stated) or alone.channel.paths > 1:
        raise BadInput(
            f"{source} has links of its own; name a scenario with one channel, or make this one "
            "the command's scenario"
        )
    Network(alone).way_back()  # so that a bad trace is blamed on the file that names it
    # A link's first key fixes its place among the others, so it is one that nothing displaces.
    return {f"{link_keys.PREFIX}{name}.{link_keys.DESCRIPTION}": ""} | link_keys.as_link(name, own)


def added(values: Mapping[str, Any], links: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return a scenario's dotted keys with these links. Each comes after the scenario's own, or
    takes the place of the one with its name."""
    merged: dict[str, Any] = {}
    for key, value in values.items():
        name, _ = link_keys.split(key)
        merged |= links.get(name or "", {key: value})
    for keys in links.values():
        merged |= keys
    return merged


def check_names(below: Mapping[str, Any], on_top: Mapping[str, Any]) -> None:
    """Refuse a key on top that names none of the links below. A slip would add a perfect link."""
    known = link_keys.names_in(below)
    for key in on_top:
        name, _ = link_keys.split(key)
        if known and name is not None and name not in known:
            raise BadSetting(key, f"names no link; {one_of(name, known)}. --link adds one")


def check_defaults(scenario: Scenario, keys: Iterable[str], *, place: str) -> None:
    """Refuse any of these keys of `[channel]` or `[reply]` that no link heeds, since each has its
    own."""
    for key in keys:
        if scenario.links and len(overruling(scenario, key)) == len(scenario.links):
            own = link_keys.in_link(next(iter(scenario.links)), key)
            raise BadInput(
                f"{place}: {key} is only a default, and every link has its own; "
                f"set it for a link, as in {own}"
            )


def overruling(scenario: Scenario, key: str) -> list[str]:
    """Return the links whose own keys replace this one of `[channel]` or `[reply]`."""
    values = given(scenario)
    if (
        key not in values
        or key.endswith(".paths")
        or key.partition(".")[0] not in link_keys.DIRECTIONS
    ):
        return []
    return [name for name in scenario.links if given(on_link(values, name)).get(key) != values[key]]
