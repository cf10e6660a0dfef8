"""Losses replayed from a file: 1 for a lost packet, 0 for a delivered one."""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from random import Random

from ...common.errors import BadInput, BadSetting
from ...common.settings import ChannelSettings
from ...common.text import read_text


def recorded(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    """The pattern loops. A second path starts half-way through it."""
    if channel.pattern is None:
        raise BadSetting("channel.model", '= "pattern" needs channel.pattern, a file of 0s and 1s')
    pattern = read_pattern(Path(channel.pattern))
    start = channel.pattern_offset + path * (len(pattern) // 2)
    return (pattern[at % len(pattern)] == "1" for at in count(start))


def read_pattern(path: Path) -> str:
    """The file's digits. White space, commas and comments after # are passed over."""
    digits = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        digits.append(re.sub(r"[\s,]", "", line.partition("#")[0]))
        if stray := re.search("[^01]", digits[-1]):
            raise BadInput(
                f"{path}: line {number} holds {stray[0]!r}; "
                "a loss pattern has 1 for a lost packet and 0 for a delivered one"
            )
    if not any(digits):
        raise BadInput(f"{path}: holds no 0s or 1s, so it is not a loss pattern")
    return "".join(digits)
