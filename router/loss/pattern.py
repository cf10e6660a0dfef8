"""Losses replayed from a file."""

from collections.abc import Iterator
from itertools import count
from random import Random

from ...common.errors import BadSetting
from ...common.patterns import read_patterns
from ...common.settings.scenario import ChannelSettings


def recorded(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    """The pattern loops. A second path that has none of its own starts half-way through it."""
    if channel.pattern is None:
        raise BadSetting("channel.model", '= "pattern" needs channel.pattern, a file of 0s and 1s')
    patterns = read_patterns(channel)
    pattern = patterns[path % len(patterns)]
    start = channel.pattern_offset + (path >= len(patterns)) * (len(pattern) // 2)
    return (pattern[at % len(pattern)] for at in count(start))
