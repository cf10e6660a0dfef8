"""Settings that serve Chromium at a fixed deadline, and where each is worth a try.

no-wait   A frame is decoded as soon as it is whole. As shipped, the jitter buffer grows until few
          frames are late for it, and then holds every frame for longer than our deadline.
flexfec   libwebrtc sends no FEC beside retransmissions for H.264 or AV1, unless this is on. It
          costs bytes, so it pays only where retransmissions come too late.
pinned    The rate stays at the budget even on a link with a limit. After a few stalls Chromium
          would send a fraction of what such a link can carry.
shipped   None of these. Where retransmissions have time, it can score half a dB more.
"""

import math

from ...common.settings.links import links_used
from ...common.settings.scenario import Scenario
from ...router.settling import loses_at_start, mean_kbps
from .links import may_stall, round_trips_in_delay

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
    """Return the first tuning to try: with FEC if no retransmission of a loss can be in time."""
    needs_fec = _loses(scenario) and round_trips_in_delay(scenario) < 1
    return scenario.rival.tuning or (_WITH_FEC if needs_fec else _WITHOUT_FEC)


def variants(scenario: Scenario) -> dict[str, float]:
    if scenario.rival.tuning:
        return {}
    tunings = []
    round_trips = round_trips_in_delay(scenario)
    if _loses(scenario) and round_trips >= 1:
        tunings.append(_WITH_FEC if round_trips < 2 else "shipped")
    link = links_used(scenario)[0]
    kbps = mean_kbps(link.scenario, link.place) or 0
    carries_budget = kbps > (scenario.sender.wire_kbps or math.inf)
    if carries_budget or may_stall(scenario):
        tunings.append(f"{likeliest(scenario)}+pinned")
    return dict.fromkeys(tunings, 1.0)


def _loses(scenario: Scenario) -> bool:
    """Return whether packets are lost. Of a trace, only this seed's stretch counts."""
    link = links_used(scenario)[0]
    channel = link.scenario.channel
    if channel.model not in ("none", "trace"):
        return True
    return bool(channel.trace) and loses_at_start(link.scenario, link.place)
