"""Settings that serve Chromium at a fixed deadline, and where each is worth a try.

no-wait   A frame is decoded as soon as it is whole. As shipped, the jitter buffer grows until few
          frames are late for it, and then holds every frame for longer than our deadline.
flexfec   libwebrtc sends no FEC beside retransmissions for H.264 or AV1, unless this is on. It
          costs bytes, so it pays only where retransmissions come too late.
pinned    The rate stays at the budget even on a link with a limit, where the link can carry it.
"""

from ...common.settings.scenario import Scenario
from .search import round_trip_ms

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
    needs_fec = scenario.channel.model != "none" and _round_trips(scenario) < 1
    return scenario.rival.tuning or (_WITH_FEC if needs_fec else _WITHOUT_FEC)


def variants(scenario: Scenario) -> dict[str, float]:
    """With time for one retransmission, FEC may pay or not."""
    is_open = not scenario.rival.tuning and _round_trips(scenario) < 2
    return {_WITH_FEC: 1} if is_open and likeliest(scenario) != _WITH_FEC else {}


def _round_trips(scenario: Scenario) -> float:
    return scenario.receiver.delay_ms / round_trip_ms(scenario)
