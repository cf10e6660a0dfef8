"""The keys that a sender's session message carries, and the receiver's scenario under them."""

from collections.abc import Mapping
from typing import Any

from .. import plugins
from .layers import changed, flatten, given, resolve
from .scenario import Scenario

# What a receiver must know of the sender's scenario to read its stream: keys, and whole tables.
_ANNOUNCED = (
    "scheme",
    "sender.codec",
    "sender.block",
    "sender.descriptions",
    "sender.feedback",
    "sender.retransmit",
    "parity.code",
    "parity.window_ms",
    "parity.symbol_bytes",
    "mark.kind",
    "mark.carries",
    "ecdh.",
    "qim.",
    "digest.",
    "edge.",
)
# What a session message means by silence, whatever its scheme's preset: the wire format's defaults.
_UNSAID: dict[str, Any] = {"sender.feedback": False}


def announced(scenario: Scenario) -> dict[str, Any]:
    """Return what the session message says of the sender's scenario. Defaults go without saying,
    and of a user's watermark it says only that it is one."""
    preset = flatten(resolve({"scheme": scenario.scheme} | _UNSAID).model_dump())
    return {
        key: plugins.OWN if key == "mark.kind" and plugins.is_plugin(value) else value
        for key, value in flatten(scenario.model_dump()).items()
        if key.startswith(_ANNOUNCED) and (key == "scheme" or value != preset[key])
    }


def adopt(own: Scenario, keys: Mapping[str, Any]) -> Scenario:
    """Return a receiver's scenario for the announced stream. If it names a scheme of its own, that
    decides how to conceal; how the stream is made is always the sender's to say."""
    theirs = resolve(_UNSAID | {k: value for k, value in keys.items() if k.startswith(_ANNOUNCED)})
    stream = {k: v for k, v in flatten(theirs.model_dump()).items() if k.startswith(_ANNOUNCED)}
    if theirs.mark.kind == plugins.OWN or plugins.is_plugin(theirs.mark.kind):
        # Code is never taken from the network. Left with the bare word, the receiver refuses.
        stream["mark.kind"] = own.mark.kind if plugins.is_plugin(own.mark.kind) else plugins.OWN
    return changed(own, stream | {"scheme": given(own).get("scheme", theirs.scheme)})
