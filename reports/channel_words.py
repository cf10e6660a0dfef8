"""A stored scenario's channel, or each of its links, in words."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..common.settings import link_keys
from ..common.settings.channel import DEFAULT_BURST_MS
from ..common.settings.layers import flatten, given, resolve, without_idle_keys
from ..common.settings.links import links_of, links_used
from ..common.settings.scenario import Scenario
from .verdict import listed

Tables = Mapping[str, Any]  # a scenario as a report stores it

# Beside the links' own keys, these decide which of them a sender uses.
_CHOOSING = (
    *("sender.links", "sender.scheduler", "sender.alternate_paths", "sender.descriptions"),
    *("sender.auto", "sender.feedback", "sender.retransmit", "sender.congestion"),
)


def summary(scenario: Tables) -> str:
    """Return what a line about the whole run says of its network."""
    if scenario.get("links"):
        return named(names(scenario))
    alike = len(names(scenario))
    one = _of_channel(scenario["channel"], scenario["reply"])
    return f"{alike} links, each with {one}" if alike > 1 else one


def named(links: Sequence[str]) -> str:
    return f"links {listed(links)}" if len(links) > 1 else f"link {links[0]}"


def each_link(scenario: Tables) -> list[str]:
    """Return a line for each `[links.NAME]` table that is in use."""
    lines = []
    for name, alone, _ in links_of(_network(scenario)) if scenario.get("links") else ():
        tables = alone.model_dump(exclude_none=True)
        if "reply.delay_ms" not in given(alone):
            del tables["reply"]["delay_ms"]
        note = scenario["links"][name].get(link_keys.DESCRIPTION)
        line = f"link {name}: {_of_channel(tables['channel'], tables['reply'])}"
        lines.append(f"{line} ({note})" if note else line)
    return lines


def names(scenario: Tables) -> list[str]:
    """Return the names of the links that `sender.links` leaves."""
    if not (scenario.get("links") or scenario["channel"]["paths"] > 1):
        return ["1"]
    return [link.name for link in links_of(_network(scenario))]


def names_used(scenario: Tables) -> list[str]:
    """Return the names of the links on which one of our senders sends."""
    return [link.name for link in links_used(_network(scenario))]


def _network(scenario: Tables) -> Scenario:
    """Build a scenario from only the keys that concern the links. The others may hide secrets."""
    tables = (*link_keys.DIRECTIONS, "links")
    keys = without_idle_keys(flatten(scenario))
    wanted = (key for key in keys if key.partition(".")[0] in tables or key in _CHOOSING)
    return resolve({key: keys[key] for key in wanted if keys[key] is not None})


def _losses(channel: Tables) -> str:
    model = channel["model"]
    if model == "none":
        return "no packet loss at first" if channel.get("timeline") else "no packet loss"
    if "loss" not in channel:
        return f"loss model {model}"
    loss = f"{channel['loss'] * 100:g}% loss"
    if model == "outage":
        return f"{loss} in outages of {channel.get('burst_ms', DEFAULT_BURST_MS):g} ms"
    return f"{loss} ({model})"


def _of_channel(channel: Tables, reply: Tables) -> str:
    parts = [_losses(channel)]
    lossy = "loss" in channel and channel["model"] != "none"
    if channel["model"] == "trace" or channel.get("trace_recorded"):
        recording = f"recording {Path(channel.get('trace', '')).name}"
        if channel["model"] == "trace" and lossy:
            recording += f" with {channel['loss'] * 100:g}% loss"
        if "rate_kbps" in channel:
            recording += f" at {channel['rate_kbps']:g} kbit/s"
        parts[-1:] = (
            [recording] if channel["model"] in ("none", "trace") else [parts[-1], recording]
        )
    elif "trace" in channel or "rate_kbps" in channel:
        changes = any("rate_kbps" in change for change in channel["timeline"])
        rate = f"rate {channel.get('rate_kbps', 0):g} kbit/s" + (" at first" if changes else "")
        if channel["model"] == "none":
            parts.pop()
        parts.append(f"trace {Path(channel['trace']).name}" if "trace" in channel else rate)
    if reply.get("loss") == 1:
        parts.append(f"delay {channel['delay_ms']:g} ms, no way back")
    elif delay_ms := channel["delay_ms"] + reply.get("delay_ms", channel["delay_ms"]):
        parts.append(f"round trip {delay_ms:g} ms")
    return ", ".join(parts)
