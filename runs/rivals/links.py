"""What an engineer who sets a rival up would know of the links that it may take.

Only libRIST bonds. The others take the first link in use, and are set up for that link alone.
"""

from collections.abc import Sequence

from ... import traces
from ...common.settings.channel import ChannelSettings
from ...common.settings.links import NamedLink, links_used
from ...common.settings.lookahead import taken_ms
from ...common.settings.scenario import Scenario
from ...router.core import Router
from ..drive.deadline import play_out_s

_MIN_ROUND_TRIP_MS = 5  # on a path with no delay the host still takes some


def channels(scenario: Scenario) -> list[ChannelSettings]:
    return [link.scenario.channel for link in links_used(scenario)]


def has_limit(channel: ChannelSettings) -> bool:
    """Return whether the link has a rate at any time, which makes the budget a ceiling."""
    changes = {str(key).lower() for change in channel.timeline for key in change}
    return bool(channel.rate_kbps or _has_traced_rate(channel) or changes & {"rate_kbps", "trace"})


def is_limited(scenario: Scenario) -> bool:
    """Return whether any of the links has a limit."""
    return any(map(has_limit, channels(scenario)))


def may_stall(scenario: Scenario) -> bool:
    """Return whether any link's rate comes from a trace."""
    return any(map(_has_traced_rate, channels(scenario)))


def least_loss(scenario: Scenario) -> float:
    """Return the stated share of lost packets, on the link where it is lowest."""
    return min(channel.loss or 0 for channel in channels(scenario))


def delay_ms(link: NamedLink) -> float:
    """Return a link's one-way delay at the start, without queues."""
    return Router(link.scenario, place=link.place).delay_at_start_s() * 1000


def link_round_trip_ms(link: NamedLink) -> int:
    """Return a link's round trip at the start, without queues."""
    there = Router(link.scenario, place=link.place)
    back = Router(link.scenario, beside=there, place=link.place)
    round_trip_s = there.delay_at_start_s() + back.delay_at_start_s()
    return max(round(round_trip_s * 1000), _MIN_ROUND_TRIP_MS)


def round_trip_ms(scenario: Scenario) -> int:
    """Return the round trip of the quickest link."""
    return min(map(link_round_trip_ms, links_used(scenario)))


def latency_ms(scenario: Scenario, taken: Sequence[NamedLink] = ()) -> float:
    """Return how long a rival may hold packets, on the links that it has `taken` or else on all
    that it may take. That is the play-out delay, less the look-ahead of a settled scenario, and
    less by what they are slower than the link that sets the deadline. It is 0 if no packet of
    theirs can be in time."""
    least_ms = min(map(delay_ms, taken or links_used(scenario)))
    return max(round(play_out_s(scenario) * 1000 - least_ms - taken_ms(scenario), 6), 0)


def round_trips_in_delay(scenario: Scenario) -> float:
    """Return how many round trips fit in the latency. Each allows one retransmission."""
    return latency_ms(scenario) / round_trip_ms(scenario)


def _has_traced_rate(channel: ChannelSettings) -> bool:
    return bool(channel.trace and traces.load(channel).has_rate)
