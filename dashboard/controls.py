"""What the page may change. Values are checked as a scenario file's are."""

from typing import Any

from ..common.errors import BadInput, one_of
from ..common.scenario_files.reading import built_in
from ..common.settings.layers import changed, flatten, given, overlay, resolve
from ..common.settings.scenario import Scenario
from ..common.settings.schemes import SCHEMES
from ..runs.loading import load

# Only H.264 keeps to the budget that plain has.
VIDEO_SCHEMES = [name for name, scheme in SCHEMES.items() if "sender.codec" not in scheme.preset]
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
}
BESIDE = "beside"  # the scheme on the left, which is no scenario key

# None of these names a file. `channel.model` could, so it is held to the list above.
_LOSS_AND_RATE = (
    "channel.loss",
    "channel.burst",
    "channel.burst_ms",
    "channel.rate_kbps",
)
_IN_MID_STREAM = ("channel.model", *_LOSS_AND_RATE)
KEYS = (*_IN_MID_STREAM, "channel.delay_ms", "channel.paths", "scheme")
_NAMES = {"scheme": VIDEO_SCHEMES, "channel.model": MODELS}
_MAX_DELAY_MS = 2000


def split(values: Any, beside: str) -> tuple[dict[str, Any], str]:
    """Return the scenario keys among the page's values, and the scheme for the left lane."""
    if not isinstance(values, dict):
        raise BadInput('send an object of keys and values, such as {"channel.loss": 0.1}')
    if (beside := values.get(BESIDE, beside)) not in VIDEO_SCHEMES:
        raise BadInput(
            f"{BESIDE} = {beside!r} is not on offer; {one_of(str(beside), VIDEO_SCHEMES)}"
        )
    return {key: value for key, value in values.items() if key != BESIDE}, beside


def apply(scenario: Scenario, values: dict[str, Any]) -> Scenario:
    for key, value in values.items():
        if key not in KEYS:
            raise BadInput(f"{key} cannot be changed here; {one_of(key, KEYS)}")
        if key in _NAMES and value not in _NAMES[key]:
            raise BadInput(f"{key} = {value!r} is not on offer; {one_of(str(value), _NAMES[key])}")
        if isinstance(value, dict | list):
            raise BadInput(f"{key} takes a single value")
    if values.get("channel.model", "none") != "none" and scenario.channel.loss is None:
        values = {"channel.loss": 0} | values
    elif values.get("channel.loss") and scenario.channel.model in ("none", "trace"):
        values = {"channel.model": "bernoulli"} | values
    values = {"channel.model": scenario.channel.model} | values  # it changes only when chosen
    if values.keys() & _LOSS_AND_RATE:  # a hand on the link ends its timeline
        values["channel.timeline"] = None
    new = load(None, overlay(given(scenario), values), place="")
    if new.channel.delay_ms > _MAX_DELAY_MS:
        raise BadInput(f"channel.delay_ms can be {_MAX_DELAY_MS} at most here")
    return new


def on_network(scenario: Scenario, name: str) -> Scenario:
    """Return the scenario with a built-in's channel and way back in place of its own."""
    if name not in NETWORKS:
        raise BadInput(f"there is no network called {name!r}; {one_of(name, NETWORKS)}")
    theirs = given(load(built_in()[name], {}, place=""))
    tables = ("channel.", "reply.")
    keys = {key: value for key, value in given(scenario).items() if not key.startswith(tables)}
    return resolve(keys | {key: value for key, value in theirs.items() if key.startswith(tables)})


def shown(scenario: Scenario) -> dict[str, Any]:
    keys = flatten(scenario.model_dump())
    return {key: keys[key] for key in KEYS}


def needs_new_streams(old: Scenario, new: Scenario) -> bool:
    """Whether a change cannot be made in mid-stream. One of the delay cannot, since a receiver sets
    its clock by it."""
    before, after = shown(old), shown(new)
    return any(before[key] != after[key] for key in KEYS if key not in _IN_MID_STREAM)


def lanes(scenario: Scenario, beside: str) -> list[Scenario]:
    """Return the left and the right lane's scenario. `auto` must listen, since the channel changes
    by hand."""
    own = dict.fromkeys(("sender.feedback", "sender.retransmit", "sender.congestion"))
    left = changed(scenario, own | {"scheme": beside})
    return [left, changed(scenario, {"sender.feedback": scenario.sender.auto})]
