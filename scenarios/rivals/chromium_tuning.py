"""Settings that serve Chromium at a fixed deadline, and where each is worth a try.

no-wait   A frame is decoded as soon as it is whole. As shipped, the jitter buffer grows until few
          frames are late for it, and then holds every frame for longer than our deadline.
flexfec   libwebrtc sends no FEC beside retransmissions for H.264 or AV1, unless this is on. It
          costs bytes, so it pays only where retransmissions come too late.
pinned    The rate stays at the budget even on a link with a limit. After a few stalls Chromium
          would send a fraction of what such a link can carry.
"""

import math

from ...common.settings.channel import ChannelSettings
from ...common.settings.scenario import Scenario
from ...router import traces
from ...router.settling import mean_kbps
from .search import round_trips_in_delay

_FIELD_TRIALS = {
    "no-wait": "WebRTC-ForcePlayoutDelay/min_ms:0,max_ms:0/",
    "flexfec": "WebRTC-FlexFEC-03/Enabled/WebRTC-FlexFEC-03-Advertised/Enabled/",
}
_WITHOUT_FEC = "no-wait"
_WITH_FEC = "no-wait+flexfec"


def flags(tuning: str) -> list[str]:
    trials = "".join(trial for name, trial in _FIELD_TRIALS.items() if name in tuning.split("+"))
    return [f"--force-fieldtrials={trials}"] if trials else []


def likeliest(scenario: Scenario) -> str:
    """FEC, if packets are lost and no retransmission can be in time."""
    needs_fec = _loses(scenario.channel) and round_trips_in_delay(scenario) < 1
    return scenario.rival.tuning or (_WITH_FEC if needs_fec else _WITHOUT_FEC)


def variants(scenario: Scenario) -> dict[str, float]:
    if scenario.rival.tuning:
        return {}
    tunings = []
    if _loses(scenario.channel) and 1 <= round_trips_in_delay(scenario) < 2:  # FEC may pay, or not
        tunings.append(_WITH_FEC)
    if (mean_kbps(scenario) or 0) > (scenario.sender.wire_kbps or math.inf):
        tunings.append(f"{likeliest(scenario)}+pinned")
    return dict.fromkeys(tunings, 1.0)


def _loses(channel: ChannelSettings) -> bool:
    return channel.model != "none" or bool(channel.trace and traces.load(channel).has_loss)
