"""Which stretch of a trace or a loss pattern each seed meets.

With random loss, every new seed is new evidence. On a recording a seed only says where to start, so
two runs are independent only if their stretches do not overlap, on any link. A seed moves every
link by the same share of its recording, so links that were recorded side by side stay in step.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

from ... import traces
from ...common.patterns import read_patterns
from ...common.settings.channel import ChannelSettings
from ...common.settings.layers import DIRECTIONS, channel_timeline
from ...common.settings.links import NamedLink, links_of, stagger
from ...common.settings.scenario import Scenario
from ...router.link import seeds_share
from .each_link import keys_on


class Recording(NamedTuple):
    """A file that a run replays. The numbers are seconds for a trace, and packets for a pattern."""

    file: str
    length: float
    offset: float  # where seed 1 starts
    reach: float  # how much further on another seed may start
    used: float  # by one run

    def start(self, seed: int) -> float:
        return (self.offset + seeds_share(seed) * self.reach) % self.length

    def loops(self, seed: int) -> bool:
        return self.start(seed) + self.used > self.length

    def is_early(self, seed: int, parts: int) -> bool:
        """Tell whether a run keeps to the first half of one of so many equal parts."""
        part = self.length / parts
        return self.start(seed) % part + self.used <= part / 2


class Evidence(NamedTuple):
    """How much a batch of runs can tell."""

    fresh: bool  # none loops, or overlaps another run of this batch or of an earlier one
    independent: int  # the most of them that do not overlap each other


def keys_for_seed(scenario: Scenario, seed: int) -> dict[str, Any]:
    """Return the keys of one seed's run. A loss pattern ignores the seed, so it gets an offset."""
    keys: dict[str, Any] = {"seed": seed}
    for link, way in product(links_of(scenario), DIRECTIONS):
        if (channel := getattr(link.scenario, way)).model == "pattern":
            length = len(read_patterns(channel)[0].drops)
            offset = channel.pattern_offset + int(seeds_share(seed) * length)
            keys |= keys_on(scenario, link, {f"{way}.pattern_offset": offset})
    return keys


def recordings_of(scenario: Scenario, seconds: float, packets: float) -> list[Recording]:
    """List what is replayed, on all links and both ways. One that a timeline brings counts for the
    whole run, and any link may have to take all the `packets`."""
    found = []
    for link, way in product(traces.links_in_step(scenario), DIRECTIONS):
        first = getattr(link.scenario, way)
        for channel in (first, *(each for _, each in channel_timeline(link.scenario, way))):
            if channel.trace:
                found.append(_trace(link, way, channel, seconds))
            if channel.model == "pattern":
                found.append(_pattern(link, way, channel, packets))
    return list(dict.fromkeys(found))


def _trace(link: NamedLink, way: str, channel: ChannelSettings, seconds: float) -> Recording:
    length_s = traces.load(channel).length_s
    offset_s = channel.trace_offset_s + link.place.trace_share * length_s
    file = f"{way} {channel.trace} {channel.trace_columns}"
    return Recording(file, length_s, offset_s, link.place.seed_reach * length_s, seconds)


def _pattern(link: NamedLink, way: str, channel: ChannelSettings, packets: float) -> Recording:
    first: ChannelSettings = getattr(link.scenario, way)  # before any change of its timeline
    patterns, number = read_patterns(channel), link.place.number
    follows_seed = first.model == "pattern" and first.pattern_offset == channel.pattern_offset
    reach = len(read_patterns(first)[0].drops) if follows_seed else 0
    section = number % len(patterns)
    drops, outages = patterns[section]
    offset = channel.pattern_offset
    if number != section:
        offset += int(len(drops) * stagger(number))
    used = math.inf if outages else packets  # every seed meets the same timed outages
    return Recording(f"{way} {channel.pattern} {section}", len(drops), offset, reach, used)


def _overlap(recordings: Sequence[Recording], seed: int, other: int) -> bool:
    for one in recordings:
        for two in (each for each in recordings if each.file == one.file):
            gap = (two.start(other) - one.start(seed)) % one.length
            if gap < one.used or one.length - gap < two.used:
                return True
    return False


def is_new(recordings: Sequence[Recording], seed: int, met: Iterable[int]) -> bool:
    if any(each.loops(seed) for each in recordings):
        return False
    return not any(_overlap(recordings, seed, other) for other in met)


def by_place(recordings: Sequence[Recording], seeds: Iterable[int]) -> list[int]:
    return sorted(seeds, key=lambda seed: [each.start(seed) for each in recordings])


def apart(recordings: Sequence[Recording], seeds: Iterable[int], most: int) -> list[int]:
    """Take seeds in their order, but for those that overlap one already taken."""
    taken: list[int] = []
    for seed in seeds:
        if len(taken) < most and not any(_overlap(recordings, seed, each) for each in taken):
            taken.append(seed)
    return taken
