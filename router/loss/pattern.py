"""Losses replayed from a file."""

from itertools import count
from random import Random

from ...common.errors import BadSetting
from ...common.patterns import read_patterns
from ...common.settings.channel import ChannelSettings
from .outage import Timed


def recorded(channel: ChannelSettings, random: Random, path: int) -> Timed:
    """Replay a pattern file, whose digits loop. A second path that has no digits of its own starts
    half-way through the first's."""
    if channel.pattern is None:
        raise BadSetting("channel.model", '= "pattern" needs channel.pattern, a file of 0s and 1s')
    patterns = read_patterns(channel)
    pattern, outages = patterns[path % len(patterns)]
    start = channel.pattern_offset
    if path >= len(patterns):
        start += len(pattern) // 2
    return Timed((bool(pattern[at % len(pattern)]) for at in count(start)), iter(outages))
