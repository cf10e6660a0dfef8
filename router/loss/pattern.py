"""Losses replayed from a file."""

from itertools import count
from random import Random

from ...common.errors import BadSetting
from ...common.patterns import read_patterns
from ...common.settings.channel import ChannelSettings
from ...common.settings.links import stagger
from .outage import Timed


def recorded(channel: ChannelSettings, random: Random, path: int) -> Timed:
    """Replay a pattern file, whose digits loop. A link that has no section of its own starts part
    of the way through another's."""
    if channel.pattern is None:
        raise BadSetting("channel.model", '= "pattern" needs channel.pattern, a file of 0s and 1s')
    patterns = read_patterns(channel)
    pattern, outages = patterns[path % len(patterns)]
    start = channel.pattern_offset
    if path >= len(patterns):
        start += int(len(pattern) * stagger(path))
    return Timed((bool(pattern[at % len(pattern)]) for at in count(start)), iter(outages))
