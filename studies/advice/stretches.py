"""Which stretch of a trace or a loss pattern each seed meets.

With random loss, every new seed is new evidence. On a recording a seed only says where to start, so
two runs are independent only if their stretches do not overlap.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ... import traces
from ...common.patterns import read_patterns
from ...common.settings.channel import ChannelSettings
from ...common.settings.layers import DIRECTIONS, channel_timeline
from ...common.settings.scenario import Scenario
from ...router.link import seeds_share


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


class Evidence(NamedTuple):
    """How much a batch of runs can tell."""

    fresh: bool  # none loops, or overlaps another run of this batch or of an earlier one
    independent: int  # the most of them that do not overlap each other


def keys_for_seed(scenario: Scenario, seed: int) -> dict[str, Any]:
    """Return the keys of one seed's run. A loss pattern ignores the seed, so it gets an offset."""
    keys: dict[str, Any] = {"seed": seed}
    for way in DIRECTIONS:
        if (channel := getattr(scenario, way)).model == "pattern":
            length = len(read_patterns(channel)[0].drops)
            keys[f"{way}.pattern_offset"] = channel.pattern_offset + int(seeds_share(seed) * length)
    return keys


def recordings_of(scenario: Scenario, seconds: float, packets: float) -> list[Recording]:
    """List what is replayed, both ways. One that a timeline brings counts for the whole run."""
    found = []
    for way in DIRECTIONS:
        first = getattr(scenario, way)
        for channel in (first, *(each for _, each in channel_timeline(scenario, way))):
            if channel.trace:
                length_s = traces.load(channel).length_s
                offset_s = channel.trace_offset_s
                found.append(
                    Recording(f"{way} {channel.trace}", length_s, offset_s, length_s, seconds)
                )
            if channel.model == "pattern":
                found += _patterns(way, channel, first, packets)
    return list(dict.fromkeys(found))


def _patterns(
    way: str, channel: ChannelSettings, first: ChannelSettings, packets: float
) -> Iterator[Recording]:
    """Yield each path's pattern. `first` is the channel before any change of its timeline."""
    patterns = read_patterns(channel)
    follows_seed = first.model == "pattern" and first.pattern_offset == channel.pattern_offset
    reach = len(read_patterns(first)[0].drops) if follows_seed else 0
    for path in range(channel.paths):
        section = path % len(patterns)
        drops, outages = patterns[section]
        offset = channel.pattern_offset + (len(drops) // 2 if path != section else 0)
        used = math.inf if outages else packets  # every seed meets the same timed outages
        yield Recording(f"{way} {channel.pattern} {section}", len(drops), offset, reach, used)


def _overlap(recordings: Sequence[Recording], seed: int, other: int) -> bool:
    for one in recordings:
        for two in recordings:
            gap = (two.start(other) - one.start(seed)) % one.length
            if one.file == two.file and (gap < one.used or one.length - gap < two.used):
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
