"""What `--find max-rate` asks of a run beside its goal: that the links really carried the rate.

The goal alone would flatter any high rate. Under congestion control the budget is only a ceiling,
so the sender keeps the picture whole by sending less. And a sender with a fixed rate can overload
its links unpunished for as long as their queues and the play-out delay hide it.
"""

from typing import Any

from ...common.settings.scenario import Scenario
from .each_link import is_dead, links_taken, most_kbps
from .goal import Bound, Figures

# Shares of the rate. With more sent, a controller's start would fail a run at any rate. With more
# carried, so would the copies and probes that are spent on a stalled link while the others cope.
SENT_SHARE, CARRIED_SHARE = 0.9, 0.8
SENT, CARRIED, CAPACITY = "wire_kbps", "carried_kbps", "capacity_kbps"


def competing_kbps(scenario: Scenario) -> float:
    """Return the rate of other traffic that does not give way to the stream."""
    return sum(link.scenario.channel.cross_kbps for link in links_taken(scenario))


def without_dead_links(scenario: Scenario, run: Figures) -> dict[str, Any]:
    """Return a run's figures, with no capacity for a link that nothing gets through."""
    dead_kbps = sum(most_kbps(link) for link in links_taken(scenario) if is_dead(link))
    if not (dead_kbps and run.get(CAPACITY)):
        return dict(run)
    return {**run, CAPACITY: max(run[CAPACITY] - dead_kbps, 0)}


def bounds(
    budget_kbps: float, run: Figures, *, fps: float, taken_kbps: float, steady_share: float = 1
) -> list[Bound]:
    """Return the bounds on a run at this budget, where other traffic has `taken_kbps`.

    Only the `steady_share` of the budget must always flow. Another program's fixed stream leaves
    the rest for repairs, which a good run does not need. Nothing need flow while the picture is
    frozen, as that time is the goal's to judge.
    """
    moving = max(1 - run["frozen_s"] * fps / run["frames"], 0)
    due_kbps = steady_share * budget_kbps * moving
    found = [
        Bound(SENT, True, SENT_SHARE * due_kbps),
        Bound(CARRIED, True, CARRIED_SHARE * due_kbps),
    ]
    if run[CAPACITY] is not None:
        found.append(Bound(CAPACITY, True, max(budget_kbps, run[SENT]) + taken_kbps))
    return found
