"""A scenario's links, each as a scenario of its own, and the scheduler that shares them."""

from typing import NamedTuple

from .layers import given, link_names, on_link
from .scenario import Scenario
from .schemes import BONDING_RIVALS, RIVALS

_TRACE_KEYS = ("trace", "trace_columns", "trace_offset_s")
# Where in their trace links start that would else stall together. Any first few lie far apart.
_STAGGER = (0, 1 / 2, 1 / 4, 3 / 4, 1 / 8, 5 / 8, 3 / 8, 7 / 8)


class LinkPlace(NamedTuple):
    """What sets a link apart from others with the same settings. It does not depend on which links
    are in use, so a link meets the same losses alone as beside the others."""

    number: int = 0  # among all the scenario's links
    trace_share: float = 0.0  # of its trace's length, by which it starts later
    seed_reach: float = 1.0  # the share of its trace in which a seed may start


class NamedLink(NamedTuple):
    """One link of a scenario."""

    name: str
    scenario: Scenario  # with this link alone, as its `channel` and `reply`
    place: LinkPlace


def stagger(number: int) -> float:
    """Return how far into a shared trace or pattern the link with this number starts, as a share of
    its length."""
    return _STAGGER[number]


def links_of(scenario: Scenario) -> list[NamedLink]:
    """Return the links that `sender.links` names, or else all. There is at least one."""
    names = link_names(given(scenario), scenario.channel.paths)
    if len(names) == 1 and not scenario.links:
        return [NamedLink(names[0], scenario, LinkPlace())]
    links, traces = [], []
    for number, name in enumerate(names):
        alone = on_link(given(scenario), name)
        trace = [getattr(alone.channel, key) for key in _TRACE_KEYS]
        links.append(NamedLink(name, alone, LinkPlace(number, stagger(traces.count(trace)))))
        traces.append(trace)
    chosen = scenario.sender.chosen_links
    return [link for link in links if not chosen or link.name in chosen]


def scheduler_of(scenario: Scenario) -> str:
    """Return `sender.scheduler`, or what it is when unset. Another program has its own way, for
    which this is the nearest of ours."""
    sender = scenario.sender
    if scenario.scheme in RIVALS:
        return "alternate" if scenario.scheme in BONDING_RIVALS else "first"
    if sender.scheduler:
        return sender.scheduler
    if sender.auto:
        return "soonest" if sender.feedback else "alternate"
    if sender.alternate_paths:
        return "alternate"
    return "descriptions" if sender.descriptions == 2 else "first"


def links_used(scenario: Scenario) -> list[NamedLink]:
    """Return the links on which the scenario's sender sends."""
    most = {"first": 1, "descriptions": scenario.sender.descriptions}.get(scheduler_of(scenario))
    return links_of(scenario)[:most]


def copies_of(scenario: Scenario) -> int:
    """Return how many times the sender sends every packet, which its budget must allow for."""
    return len(links_used(scenario)) if scheduler_of(scenario) == "duplicate" else 1
