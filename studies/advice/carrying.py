"""What `--find max-rate` asks of a run beside its goal: that the links really carried the rate.

The goal alone would flatter any high rate. Under congestion control the budget is only a ceiling,
so the sender keeps the picture whole by sending less. And a sender with a fixed rate can overload
its links unpunished for as long as their queues and the play-out delay hide it.
"""

from ...common.settings.links import links_used
from ...common.settings.scenario import Scenario
from .goal import Bound, Figures

# Of the rate. With more, a controller's start and a brief stall would fail a run at any rate.
CARRIED_SHARE = 0.9
CARRIED, CAPACITY = "carried_kbps", "capacity_kbps"


def competing_kbps(scenario: Scenario) -> float:
    """Return the rate of other traffic that does not give way to the stream."""
    return sum(link.scenario.channel.cross_kbps for link in links_used(scenario))


def bounds(budget_kbps: float, run: Figures, *, fps: float, taken_kbps: float) -> list[Bound]:
    """Return the bounds on a run at this budget, of which the first is on what was carried.

    The time for which the picture froze is left out of that one, as it is the goal's to judge.
    """
    kbps = max(budget_kbps, run["wire_kbps"])
    moving = max(1 - run["frozen_s"] * fps / run["frames"], 0)
    found = [Bound(CARRIED, True, CARRIED_SHARE * kbps * moving)]
    if run[CAPACITY] is not None:
        found.append(Bound(CAPACITY, True, kbps + taken_kbps))
    return found
