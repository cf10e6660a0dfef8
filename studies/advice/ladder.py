"""The delays or rates that a search may try."""

from bisect import bisect_left
from typing import NamedTuple

from ...common.errors import BadInput
from ...common.picture import VideoFormat
from ...common.settings.layers import resolve
from ...common.settings.links import links_of
from ...common.settings.scenario import MAX_KBPS, Scenario
from ...sender.settle import with_budget
from .each_link import is_dead, most_kbps
from .goal import REFERENCE_MS, Goal

DELAY, RATE = "receiver.delay_ms", "sender.wire_kbps"
DOUBLING = 12  # rungs

# ISO 3's series R40: round numbers, 6 % apart. The seeds cannot tell closer ones apart.
_DECADE = (
    *(100, 106, 112, 118, 125, 132, 140, 150, 160, 170, 180, 190, 200, 212, 224, 236, 250, 265),
    *(280, 300, 315, 335, 355, 375, 400, 425, 450, 475, 500, 530, 560, 600, 630, 670, 710, 750),
    *(800, 850, 900, 950),
)
_LEAST = 20  # ms or kbit/s
_MOST_DELAY_MS = 8000
_RATE_SPAN = 16  # times the default budget, each way: from a blur to next to lossless


class Ladder(NamedTuple):
    """The values of one key that a search may try, for a clip of this format."""

    key: str
    values: list[int]  # the most wanted first; a rung is a place among them
    start: int  # the rung to try first
    video: VideoFormat
    falls: bool = False  # the highest rate is sought, so a higher rung has a lower value

    @property
    def fps(self) -> float:
        return float(self.video.fps)

    @property
    def top(self) -> int:
        return len(self.values) - 1

    @property
    def of_largest(self) -> int:
        """The rung with the largest value."""
        return 0 if self.falls else self.top


def ladder_for(
    find: str, goal: Goal, scenario: Scenario, video: VideoFormat, lookahead_ms: float = 0
) -> Ladder:
    """Return the ladder for a question. Every delay on it has room for a stated look-ahead."""
    if find == "delay":
        # Offline, coding takes no time. Live it may take a frame's, so no less is ever advised.
        low = lookahead_ms + float(1000 / video.fps)
        high = REFERENCE_MS if goal.is_relative else _MOST_DELAY_MS
        if lookahead_ms >= high:
            raise BadInput(
                f"sender.lookahead_ms = {lookahead_ms:g} leaves nothing of the longest delay that "
                f"is tried, {high} ms; use less, or leave it out to have it chosen"
            )
        alone = (link.scenario for link in links_of(scenario))
        round_trip_ms = min(each.channel.delay_ms + each.reply.delay_ms for each in alone)
        start = max(scenario.receiver.delay_ms, lookahead_ms + round_trip_ms)
        return _between(DELAY, min(low, high), high, start, video)
    usual = with_budget(resolve({}), video).sender.wire_kbps or 0
    if find == "max-rate":
        links = links_of(scenario)
        working = [link for link in links if not is_dead(link)] or links
        return _falling(sum(map(most_kbps, working)), usual, video)
    start = scenario.sender.wire_kbps or usual
    low, high = min(usual / _RATE_SPAN, start), max(usual * _RATE_SPAN, 2 * start)
    return _between(RATE, low, high, start, video)


def _falling(capacity_kbps: float, usual_kbps: float, video: VideoFormat) -> Ladder:
    """Return the rates from all that the links carry on average, downwards."""
    high = max(capacity_kbps, _LEAST)
    low, start = min(high, usual_kbps) / _RATE_SPAN, min(high, usual_kbps * _RATE_SPAN)
    rising = _between(RATE, low, high, start, video)
    return rising._replace(values=rising.values[::-1], start=rising.top - rising.start, falls=True)


def _between(key: str, low: float, high: float, start: float, video: VideoFormat) -> Ladder:
    every = sorted({round(step * 10.0**power) for power in range(-1, 5) for step in _DECADE})
    values = [each for each in every if max(low, _LEAST) <= each <= min(high, MAX_KBPS)]
    return Ladder(key, values, min(bisect_left(values, start), len(values) - 1), video)
