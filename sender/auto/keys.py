"""The scenario keys that `auto` sets in place of the user, before it has seen a picture."""

import math
from typing import Any

from ...common.errors import BadSetting
from ...common.picture import VideoFormat
from ...common.settings.layers import given
from ...common.settings.links import copies_of, links_used
from ...common.settings.scenario import MAX_KBPS, MIN_KBPS, ONE_SLICE, Scenario
from .one_way.belief import configured
from .one_way.plan import KEY_FRAME_EVERY_S

# Of FEC, when it listens. Retransmission takes care of older losses, and a longer window takes
# longer to solve.
LISTENING_WINDOW_MS = 1000.0
# Shares of a slow link's rate, one way. More lets a queue build; less wastes the link.
_LINK_USE = 0.92  # on average, which leaves room to catch up after a large frame
_PEAK_LINK_USE = 0.99

# What `auto` may set. A budget that it lowers is not among them.
OVERRIDDEN = (
    "sender.descriptions",
    "sender.gop",
    "sender.slice_bytes",
    "sender.cut_bytes",
    "sender.peak_kbps",
    "parity.code",
    "parity.share",
    "parity.symbol_bytes",
    "parity.block_frames",
    "sender.retransmit",
    "parity.window_ms",
    "sender.congestion",
    "receiver.conceal",  # by the receiver, for large pictures
)


def keys_for(scenario: Scenario, video: VideoFormat) -> dict[str, Any]:
    keys: dict[str, Any] = {
        "sender.descriptions": 1,
        "sender.cut_bytes": None,  # whatever an earlier run of this scenario chose
    }
    if scenario.sender.feedback:
        return keys | _listening(scenario)
    return keys | _one_way(scenario, video)


def _listening(scenario: Scenario) -> dict[str, Any]:
    if not given(scenario).get("sender.retransmit", True):
        raise BadSetting("sender.retransmit", "= false needs sender.feedback = false with auto")
    return {
        "sender.retransmit": True,
        "sender.gop": 0,
        "sender.slice_bytes": None,
        "parity.code": "sliding",
        "parity.share": 0.0,  # until `Listener` sees a need
        "parity.window_ms": LISTENING_WINDOW_MS,
    }


def _one_way(scenario: Scenario, video: VideoFormat) -> dict[str, Any]:
    """Return the keys for a sender that hears nothing. `one_way/plan.py` adds the rest, once it has
    seen the first pictures."""
    sender, links = scenario.sender, links_used(scenario)
    keys: dict[str, Any] = {
        "sender.gop": round(KEY_FRAME_EVERY_S * video.fps),
        "sender.slice_bytes": ONE_SLICE,
        "parity.code": "sliding" if configured(scenario, video).loss > 0 else "none",
    }
    # With no feedback every link gets as much as the others, so the slowest sets the rate.
    slowest_kbps = min(link.scenario.channel.rate_kbps or math.inf for link in links)
    if slowest_kbps < math.inf:
        link_kbps = min(slowest_kbps * len(links), MAX_KBPS)
        one_copy_kbps = link_kbps / copies_of(scenario)
        peak_kbps = min(sender.peak_kbps or math.inf, _PEAK_LINK_USE * one_copy_kbps)
        keys["sender.peak_kbps"] = max(peak_kbps, MIN_KBPS)
        if sender.wire_kbps:
            keys["sender.wire_kbps"] = max(min(sender.wire_kbps, _LINK_USE * link_kbps), MIN_KBPS)
    return keys
