"""What the page may change. Values are checked as a scenario file's are."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from .. import traces
from ..common.errors import BadInput, one_of
from ..common.scenario_files.reading import built_in
from ..common.settings.layers import changed, given, overlay, resolve
from ..common.settings.links import NamedLink, links_of
from ..common.settings.scenario import Scenario
from ..runs.loading import load
from . import links, panes

MODELS = ["none", "bernoulli", "gaussian", "gilbert", "outage"]
NETWORKS = {  # built-in scenarios, and their buttons
    "clean": "Clean",
    "wired": "Congested",
    "wireless": "Bursty Wi-Fi",
    "outages": "Outages",
    "long-haul": "Long haul",
    "cellular": "Cellular",
    "satellite": "Satellite",
    "rfc8867": "Rate steps",
    "bonded": "Bonded",
}
_BESIDE = "beside"  # the scheme on the left, which is no scenario key
_LINK = "link"  # the one that a request's channel keys act on; without it, they act on all

# None of these names a file. `channel.model` could, so it is held to the list above.
_LOSS_AND_RATE = (
    "channel.loss",
    "channel.burst",
    "channel.burst_ms",
    "channel.rate_kbps",
)
_OF_A_LINK = ("channel.model", *_LOSS_AND_RATE, "channel.delay_ms")
_PLAY_OUT = "receiver.delay_ms"
_KEYS = (*_OF_A_LINK, _PLAY_OUT, "channel.paths", "scheme", _BESIDE, _LINK)
_MAX_DELAY_MS = 2000


@dataclass(frozen=True)
class Controls:
    """Holds all that the viewer has set. `Show` keeps one, and each request gives a new one or a
    refusal, so nothing is ever half changed."""

    scenario: Scenario  # with the scheme on the right, or the base of the user's there
    menu: panes.Menu
    beside: str | None = None  # the scheme on the left, once the viewer has chosen one
    networks: dict[str, str] = field(default_factory=dict)  # by link, until it is changed by hand
    own: str | None = None  # the user's scheme, if one is on the right

    @classmethod
    def at_start(cls, scenario: Scenario, names: Sequence[str] = ()) -> Self:
        """Put the last of `names` on the right, or else the scenario's scheme. With several names,
        the first is on the left.

        A scenario that gives `auto` another scheduler is shown beside `auto` itself.
        """
        if chosen := scenario._schemes.chosen:
            scenario, names = load(scenario, {"scheme": scenario.scheme}), names or [chosen]
        beside = "auto" if panes.label(scenario).startswith("auto+") else None
        controls = cls(scenario, panes.Menu(scenario, names), beside)
        if not (labels := controls.menu.named):
            return controls
        left = {_BESIDE: labels[0]} if len(labels) > 1 else {}
        return controls.with_values({"scheme": labels[-1]} | left)

    @cached_property
    def links(self) -> list[NamedLink]:
        return links_of(self.scenario)

    @property
    def left(self) -> str:
        return self.beside or panes.usual_left(len(self.links))

    @property
    def right(self) -> str:
        return self.own or panes.label(self.scenario)

    def on_the_right(self) -> Scenario:
        return changed(self.scenario, self._own_keys(self.own))

    def lanes(self) -> list[Scenario]:
        left = self.menu.keys_of(_BESIDE, self.left) | self._own_keys(self.left)
        return panes.lanes(self.scenario, left, self._own_keys(self.own))

    def _own_keys(self, label: str | None) -> dict[str, Any]:
        return self.menu.own.get(label or "", {})

    def shown(self) -> dict[str, Any]:
        """Return each control's value. Those of the channel are the first link's."""
        return _shown_of(self.links[0]) | {
            "channel.paths": len(self.links),
            _PLAY_OUT: self.scenario.receiver.delay_ms,
            "scheme": self.right,
            _BESIDE: self.left,
        }

    @cached_property
    def shown_by_link(self) -> list[dict[str, Any]]:
        """Each link's name and settings, as the page gets them."""
        return [
            {
                "name": link.name,
                "controls": _shown_of(link),
                "traced_rate": _has_traced_rate(link),
                "network": self.networks.get(link.name),
            }
            for link in self.links
        ]

    def with_values(self, values: Any) -> Self:
        """Return the controls with the page's values on top."""
        _check(values)
        scenario, own = self.scenario, self.own
        if "scheme" in values:
            scenario = changed(scenario, self.menu.keys_of("scheme", values["scheme"]))
            own = values["scheme"] if values["scheme"] in self.menu.own else None
        if _PLAY_OUT in values:
            scenario = changed(scenario, {_PLAY_OUT: values[_PLAY_OUT]})
            if scenario.receiver.delay_ms > _MAX_DELAY_MS:
                raise BadInput(f"{_PLAY_OUT} can be {_MAX_DELAY_MS} at most here")
        if "channel.paths" in values:
            wanted = changed(resolve({}), {"channel.paths": values["channel.paths"]}).channel.paths
            scenario = links.resized(scenario, wanted)
        names = links.named(links_of(scenario), values.get(_LINK))
        if keys := {key: value for key, value in values.items() if key in _OF_A_LINK}:
            is_alone = len(self.links) == 1
            scenario = links.edited(scenario, names, lambda link: _set(link, keys, is_alone))
        if _BESIDE in values:
            self.menu.keys_of(_BESIDE, values[_BESIDE])
        new = replace(self, scenario=scenario, beside=values.get(_BESIDE, self.beside), own=own)
        for lane in new.lanes():
            load(None, given(lane))
        untouched = {link.name for link in new.links} - new.changed_links(self).keys()
        return replace(new, networks={k: v for k, v in self.networks.items() if k in untouched})

    def with_network(self, network: str, link: str | None) -> Self:
        """Return the controls with a built-in's channel and way back on one link, or on all. A
        built-in that has several links takes the place of all."""
        if network not in NETWORKS:
            raise BadInput(f"there is no network called {network!r}; {one_of(network, NETWORKS)}")
        names = links.named(self.links, link)
        theirs = load(built_in()[network])
        if not theirs.links and link:
            scenario = links.edited(self.scenario, names, lambda _: theirs)
            return replace(self, scenario=scenario, networks=self.networks | {link: network})
        if not theirs.links:  # the links' names go too, since they would now mislead
            theirs = changed(theirs, {"channel.paths": len(names)})
        networks = {each.name: network for each in links_of(theirs)}
        return replace(self, scenario=links.replaced(self.scenario, theirs), networks=networks)

    def changed_links(self, old: Self) -> dict[str, Scenario]:
        """Return the links whose channel is not what it was, by name."""
        before = {link.name: link.scenario.channel for link in old.links}
        return {
            link.name: link.scenario
            for link in self.links
            if link.scenario.channel != before.get(link.name)
        }

    def needs_new_streams(self, old: Self) -> bool:
        """Whether the change cannot be made in mid-stream. One of a delay cannot, since a receiver
        sets its clock by it."""
        return self._fixed_in_a_stream() != old._fixed_in_a_stream()

    def _fixed_in_a_stream(self) -> tuple[str, str, float, dict[str, float]]:
        delays_ms = {link.name: link.scenario.channel.delay_ms for link in self.links}
        return self.left, self.right, self.scenario.receiver.delay_ms, delays_ms


def _shown_of(link: NamedLink) -> dict[str, Any]:
    """Return the values of one link's controls."""
    return {key: getattr(link.scenario.channel, key.partition(".")[2]) for key in _OF_A_LINK}


def _has_traced_rate(link: NamedLink) -> bool:
    """Whether a link's rate is left to its trace."""
    channel = link.scenario.channel
    return bool(channel.trace) and channel.rate_kbps is None and traces.load(channel).has_rate


def _check(values: Any) -> None:
    if not isinstance(values, dict):
        raise BadInput('send an object of keys and values, such as {"channel.loss": 0.1}')
    for key, value in values.items():
        if key not in _KEYS:
            raise BadInput(f"{key} cannot be changed here; {one_of(key, _KEYS)}")
        if key == "channel.model" and value not in MODELS:
            raise BadInput(f"{key} = {value!r} is not on offer; {one_of(str(value), MODELS)}")
        if isinstance(value, dict | list):
            raise BadInput(f"{key} takes a single value")


def _set(link: NamedLink, values: dict[str, Any], is_alone: bool) -> Scenario:
    """Return the link's own scenario with these keys of the channel."""
    channel = link.scenario.channel
    if values.get("channel.model", "none") != "none" and channel.loss is None:
        values = {"channel.loss": 0} | values
    elif values.get("channel.loss") and channel.model in ("none", "trace"):
        values = {"channel.model": "bernoulli"} | values
    values = {"channel.model": channel.model} | values  # it changes only when chosen
    if values.keys() & _LOSS_AND_RATE:  # a hand on the link ends its timeline
        values["channel.timeline"] = None
    place = "" if is_alone else f"link {link.name}"
    new = load(None, overlay(given(link.scenario), values), place=place)
    if "channel.delay_ms" in values and new.channel.delay_ms > _MAX_DELAY_MS:
        raise BadInput(f"channel.delay_ms can be {_MAX_DELAY_MS} at most here")
    return new
