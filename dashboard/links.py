"""Changes to a scenario's links. Each link is changed as a scenario of its own, and all are then
put together again, so that a change to one cannot reach another through `[channel]`."""

from collections.abc import Callable, Collection, Mapping
from itertools import count
from typing import Any

from ..common.errors import BadInput, one_of
from ..common.settings import link_keys
from ..common.settings.layers import changed, given, resolve
from ..common.settings.links import NamedLink, links_of
from ..common.settings.scenario import Scenario

_WAYS = tuple(f"{table}." for table in link_keys.DIRECTIONS)


def named(links: list[NamedLink], name: Any) -> list[str]:
    """Return the names of the links that a request acts on: the one that it names, or else all."""
    names = [link.name for link in links]
    if name is None:
        return names
    if name not in names:
        raise BadInput(f"there is no link called {name!r}; {one_of(str(name), names)}")
    return [name]


def edited(
    scenario: Scenario, names: Collection[str], edit: Callable[[NamedLink], Scenario]
) -> Scenario:
    """Return the scenario in which each of these links has the channel and the way back of what
    `edit` returns for it."""
    every = links_of(changed(scenario, {"sender.links": None}))
    return _joined(
        scenario, {link.name: edit(link) if link.name in names else link.scenario for link in every}
    )


def resized(scenario: Scenario, wanted: int) -> Scenario:
    """Return the scenario with so many links. The last ones go, or the last is repeated."""
    links = links_of(scenario)
    if wanted == len(links):
        return scenario
    kept = {link.name: link.scenario for link in links[:wanted]}
    numbers = count(len(kept) + 1)
    while len(kept) < wanted:
        kept.setdefault(str(next(numbers)), links[-1].scenario)
    return _joined(changed(scenario, {"sender.links": None}), kept)


def replaced(scenario: Scenario, other: Scenario) -> Scenario:
    """Return the scenario with all the links of another in place of its own."""
    own = _beside_links(given(changed(scenario, {"sender.links": None})))
    return _joined(resolve(own), {link.name: link.scenario for link in links_of(other)})


def _joined(scenario: Scenario, links: Mapping[str, Scenario]) -> Scenario:
    """Return the scenario with these links. Numbered ones that are alike need no tables."""
    old = given(scenario)
    keys = _beside_links(old)
    first, *others = (_ways(link) for link in links.values())
    is_numbered = [*links] == [str(number + 1) for number in range(len(links))]
    if is_numbered and all(other == first for other in others):
        return resolve(keys | first | ({"channel.paths": len(links)} if others else {}))
    for name, link in links.items():
        keys |= link_keys.as_link(name, _ways(link))
        if (description := f"{link_keys.PREFIX}{name}.{link_keys.DESCRIPTION}") in old:
            keys[description] = old[description]
    return resolve(keys)


def _ways(link: Scenario) -> dict[str, Any]:
    keys = given(link).items()
    return {key: value for key, value in keys if key.startswith(_WAYS) and key != "channel.paths"}


def _beside_links(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: v for key, v in keys.items() if not key.startswith((*_WAYS, link_keys.PREFIX))}
