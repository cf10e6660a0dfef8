"""libRIST's weights, by which it shares a stream among several links, and those worth a try.

They are written as in `rival.weights`: "att=2 sat=1". Links take packets in turn, in proportion to
their weights. One of weight 0 gets a copy of every packet, and one that is not named is left out.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ...common.errors import BadSetting, one_of
from ...common.settings.layers import given, link_names
from ...common.settings.links import NamedLink, links_used
from ...common.settings.scenario import Scenario
from ...router.settling import mean_kbps
from .links import latency_ms

# libRIST gives each packet to the link with the most turns left, so larger weights make longer
# bursts on one link. Smaller ones follow the capacities less closely.
_MAX_WEIGHT = 8


def parse(weights: str) -> dict[str, int]:
    return {name: int(weight) for name, weight in _pairs(weights)}


def taken(scenario: Scenario, weights: str) -> list[NamedLink]:
    """Return the links that these weights name. With no weights, that is the first link alone."""
    links = links_used(scenario)
    return [link for link in links if link.name in parse(weights)] or links[:1]


def check(scenario: Scenario) -> None:
    """Raise BadSetting unless `rival.weights` suits the scenario's links."""
    named = [name for name, _ in _pairs(scenario.rival.weights or "")]
    names = link_names(given(scenario), scenario.channel.paths)
    for name in named:
        if name not in names:
            raise BadSetting("rival.weights", f'names no link "{name}"; {one_of(name, names)}')
        if named.count(name) > 1:
            raise BadSetting("rival.weights", f'names "{name}" twice; give each link one weight')
    in_use = [link.name for link in links_used(scenario)]
    if named and len(in_use) > 1 and not set(named) & set(in_use):
        raise BadSetting(
            "rival.weights", f"leaves out every link in use; name one of {', '.join(in_use)}"
        )


def to_try(scenario: Scenario) -> dict[str, float]:
    """Return weights, each with the share of the wire rate that they leave the encoder. One link
    needs none."""
    links = links_used(scenario)
    if len(links) == 1:
        return {"": 1.0}
    if fixed := parse(scenario.rival.weights or ""):
        found = [{link.name: fixed[link.name] for link in links if link.name in fixed}]
    else:
        in_time = [link for link in links if latency_ms(scenario, [link])]
        found = _candidates(_capacities_kbps(in_time or links, scenario))
    return {_written(weights): 1 / _copies(weights) for weights in found}


def likeliest(scenario: Scenario) -> str:
    """Return weights for a caller that cannot search: the given ones, or else by capacity."""
    links = links_used(scenario)
    if len(links) == 1:
        return ""
    return scenario.rival.weights or _written(_by_capacity(_capacities_kbps(links, scenario)))


def _candidates(kbps: Mapping[str, float]) -> Iterator[dict[str, int]]:
    """Yield weights for all links, for all but one, and for each alone. A mean rate says nothing of
    outages, so only a try can tell which link is the best or the worst."""
    if len(kbps) > 1:
        yield from (_by_capacity(kbps), dict.fromkeys(kbps, 1), dict.fromkeys(kbps, 0))
    if len(kbps) > 2:
        for left_out in kbps:
            rest = {name: rate for name, rate in kbps.items() if name != left_out}
            yield from (_by_capacity(rest), dict.fromkeys(rest, 0))
    yield from ({name: 1} for name in kbps)


def _capacities_kbps(links: Sequence[NamedLink], scenario: Scenario) -> dict[str, float]:
    """Return each link's mean rate. One with no limit counts as the widest, or as the budget."""
    means = {link.name: mean_kbps(link.scenario, link.place) for link in links}
    widest = max(scenario.sender.wire_kbps or 1, *(kbps or 0 for kbps in means.values()))
    return {name: widest if kbps is None else kbps for name, kbps in means.items()}


def _by_capacity(kbps: Mapping[str, float]) -> dict[str, int]:
    """Return small weights in about these proportions. A link too narrow for one is left out."""
    widest = max(kbps.values())
    if not widest:
        return dict.fromkeys(kbps, 1)
    weights = {name: round(_MAX_WEIGHT * rate / widest) for name, rate in kbps.items()}
    divisor = math.gcd(*weights.values())
    return {name: weight // divisor for name, weight in weights.items() if weight}


def _copies(weights: Mapping[str, int]) -> int:
    """Return how many times every packet is sent."""
    copying = sum(weight == 0 for weight in weights.values())
    return copying if copying == len(weights) else copying + 1


def _written(weights: Mapping[str, int]) -> str:
    return " ".join(f"{name}={weight}" for name, weight in weights.items())


def _pairs(weights: str) -> Iterable[list[str]]:
    return (pair.split("=") for pair in weights.replace(",", " ").split())
