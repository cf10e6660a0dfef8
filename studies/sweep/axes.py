"""What a sweep varies: for each key, its values with their labels and the keys that they set."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...common import passwords, plugins
from ...common.errors import BadInput, one_of
from ...common.settings import link_keys
from ...common.settings.layers import with_one_queue
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...runs.loading import entry_keys

_OF_REAL_LINKS = ("channel.trace", "channel.netem_limit", "reply.trace", "reply.netem_limit")


class Choice(NamedTuple):
    """One value of a varied key. A scheme may set many keys, and any other value sets one."""

    label: str  # in the rows, and so without secrets
    keys: dict[str, Any]


Axes = dict[str, list[Choice]]


def axes_of(base: Scenario, vary: Mapping[str, Sequence[Any]]) -> Axes:
    """Return each key's choices. None or empty text unsets a key. Raises BadInput."""
    if "seed" in vary:
        raise BadInput("--vary: seeds are varied by --seeds N, counting from --set seed=FIRST")
    for key in vary if base.links else ():
        if (link := link_keys.split(key)[0]) is not None and link not in base.links:
            raise BadInput(f"--vary: {key} names no link; {one_of(link, base.links)}")
    return {
        key: _schemes(base, values) if key == "scheme" else _values(key, values)
        for key, values in vary.items()
    }


def _schemes(base: Scenario, names: Sequence[str]) -> list[Choice]:
    entries: dict[str, dict[str, Any]] = {}
    for name in names:
        label, keys = entry_keys(name, base._schemes.tables) if name else ("", {"scheme": None})
        if entries.setdefault(label, keys) != keys:
            raise BadInput(f"two of the entries would be called {label}; rename one")
    return [Choice(label, keys) for label, keys in entries.items()]


def _values(key: str, values: Sequence[Any]) -> list[Choice]:
    by_text = {"" if value is None else str(value): value for value in values}
    labels = passwords.labels(key, list(by_text))
    short = {text: plugins.label(text) for text in by_text if plugins.is_object(text)}
    if len(set(short.values())) == len(short):  # or else only their fingerprints tell them apart
        labels |= short
    return [Choice(labels[text], {key: value if text else None}) for text, value in by_text.items()]


def on_equal_terms(scenario: Scenario, axes: Axes) -> Scenario:
    """Return a sweep's scenario, with one queue if another program or a trace is among the values
    that it varies."""
    of_links = (key for key in axes if link_keys.general(key) in _OF_REAL_LINKS)
    has_trace = any(choice.label for key in of_links for choice in axes[key])
    schemes = (str(each.keys.get("scheme")).strip().lower() for each in axes.get("scheme", ()))
    has_rival = any(scheme in RIVALS for scheme in schemes)
    return with_one_queue(scenario) if has_rival or has_trace else scenario
