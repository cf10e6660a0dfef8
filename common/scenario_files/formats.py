"""The format of stored results, and the migration of their scenarios from earlier formats."""

from collections.abc import Mapping
from typing import Any

from ..errors import BadInput
from ..passwords import hide_in_value
from ..settings.layers import flatten, given, nested, on_link, without_idle_keys
from ..settings.link_keys import general
from ..settings.scenario import KEYS, Scenario

FORMAT = 4

_DROPPED_KEYS = ("sender.revision", "sender.causal")  # formats 2 and 3 hold them


def check(report: Mapping[str, Any], name: object) -> None:
    if report.get("format") not in range(1, FORMAT + 1):
        raise BadInput(f"{name}: has format {report.get('format')}; upgrade framemend to read it")


def migrated(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stored scenario's dotted keys, without those that no longer exist.

    A scenario that was copied from a page also states the default `queue_packets` beside the key
    that took its place.
    """
    kept = {key: value for key, value in values.items() if key not in _DROPPED_KEYS}
    for key in kept.keys() - without_idle_keys(kept).keys():
        if key.endswith(".queue_packets") and kept[key] == KEYS[general(key)].default:
            del kept[key]
    return kept


def as_stored(scenario: Scenario) -> dict[str, Any]:
    """Return every key of a scenario as a report stores it, with no secret in it."""
    tables = without_secrets(scenario.model_dump(exclude_none=True))
    has_changing_delay = scenario.channel.timeline or scenario.channel.trace or scenario.links
    if has_changing_delay and "reply.delay_ms" not in given(scenario):
        del tables["reply"]["delay_ms"]  # the way back follows, and has no one delay to state
    for name, link in tables.get("links", {}).items():
        # The stored `[channel]` states its priorities, which a link with a trace did not have.
        alone = on_link(given(scenario), name)
        link["priorities"] = alone.channel.priorities
        link.setdefault("reply", {})["priorities"] = alone.reply.priorities
    return tables


def without_secrets(tables: Mapping[str, Any]) -> dict[str, Any]:
    return nested({key: hide_in_value(key, value) for key, value in flatten(tables).items()})
