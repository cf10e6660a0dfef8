"""A run for a worker, and which runs can share one coded stream."""

import hashlib
import json
from typing import Any, NamedTuple

from ...common.settings.layers import flatten
from ...common.settings.links import links_used
from ...common.settings.lookahead import allowed_ms
from ...common.settings.scenario import Scenario


class Group(NamedTuple):
    """Live runs of one rival and one clip, which a worker may make side by side."""

    name: str
    most: int  # at a time


class Run(NamedTuple):
    """One run for a worker: of a sweep, of an advice, or a comparison's further seed."""

    varied: dict[str, Any]  # as its row shows them
    seed: int
    values: dict[str, Any]  # every key that is given
    name: str  # stands for its settings and its files' content
    stream: str | None  # the same for runs that send the same datagrams
    problem: str | None = None  # why it cannot be run
    group: Group | None = None


def stream_name(scenario: Scenario) -> str | None:
    """Return a name that is the same for runs that send the same datagrams. A sender that listens
    has none."""
    sender, keys = scenario.sender, flatten(scenario.model_dump())
    if sender.listens:
        return None
    # These settle some of their keys from the channel and the delay.
    looks_out = sender.auto or sender.peak_kbps or scenario.parity.code != "none"
    apart = ("seed", "scheme", "description")
    if not (looks_out or scenario.mark.kind == "digest"):
        apart += ("channel.", "links.", "receiver.")
    own = {key: value for key, value in keys.items() if not key.startswith(apart)}
    if lookahead_ms := allowed_ms(scenario):  # which may follow the receiver's delay
        own["sender.lookahead_ms"] = lookahead_ms
    # Link headers and copies come out of the budget, and the first link may settle a key.
    return name_for([own, [link.name for link in links_used(scenario)]])


def name_for(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:24]
