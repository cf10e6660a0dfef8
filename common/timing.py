"""When a frame is due, how its packets are paced, and so how many later frames come first."""

import math
from typing import NamedTuple

from .settings.links import links_used
from .settings.scenario import Scenario

_MARGIN_S = 0.012  # for the jitter of a host
_MIN_SPREAD_S = 0.004


class Timing(NamedTuple):
    """The pacing that the sender keeps to, and what the receiver can count on from it."""

    spread_s: float  # a frame's packets leave within this long
    frames_ahead: int  # later frames that have wholly arrived when a frame is due


def capture_to_display_s(scenario: Scenario) -> float:
    """Return the delay from capture to display, on links that keep to their `delay_ms`. The
    quickest of them sets the receiver's clock."""
    least_ms = min(link.scenario.channel.delay_ms for link in links_used(scenario))
    return (least_ms + scenario.receiver.delay_ms) / 1000


def timing(delay_ms: float, interval_s: float, *, burst_pacing: bool = False) -> Timing:
    """Work out the pacing for a play-out delay. Packets are spread out, but leave most of the
    play-out delay to the network. A stream with FEC sends them in a burst if that brings one more
    frame's FEC in time."""
    slack_s = delay_ms / 1000 - _MARGIN_S
    spread_s = min(interval_s, delay_ms / 4000)
    least_s = min(spread_s, _MIN_SPREAD_S) if burst_pacing else spread_s
    ahead = max(math.floor((slack_s - least_s) / interval_s), 0)
    return Timing(max(min(spread_s, slack_s - ahead * interval_s), least_s), ahead)
