"""Losses replayed from a file."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from random import Random

from ...common.errors import BadSetting
from ...common.patterns import read_pattern
from ...common.settings import ChannelSettings


def recorded(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    """The pattern loops. A second path starts half-way through it."""
    if channel.pattern is None:
        raise BadSetting("channel.model", '= "pattern" needs channel.pattern, a file of 0s and 1s')
    pattern = read_pattern(Path(channel.pattern))
    start = channel.pattern_offset + path * (len(pattern) // 2)
    return (pattern[at % len(pattern)] == "1" for at in count(start))
