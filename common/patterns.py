"""Loss pattern files: 1 for a lost packet, 0 for a delivered one."""

import re
from collections.abc import Sequence
from pathlib import Path

from .errors import BadInput
from .settings.scenario import ChannelSettings
from .text import read_text

_SECOND_PATH = "[path 2]"
_LINE = 100


def read_patterns(channel: ChannelSettings) -> list[list[bool]]:
    """True for lost. There are two if the file has a section for a second path.

    White space, commas, semicolons and comments after # are passed over.
    """
    path, sections = Path(channel.pattern or ""), [list[str]()]
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if line.strip().lower() == _SECOND_PATH:
            sections.append([])
            continue
        sections[-1].append(re.sub(r"[\s,;]", "", line.partition("#")[0]))
        if stray := re.search("[^01]", sections[-1][-1]):
            raise BadInput(
                f"{path}: line {number} holds {stray[0]!r}; a loss pattern has only 0s and 1s"
            )
    lost = str(channel.pattern_lost)
    patterns = [[digit == lost for digit in "".join(lines)] for lines in sections]
    if not all(patterns):
        raise BadInput(f"{path}: holds no 0s or 1s, so it is not a loss pattern")
    return patterns


def pattern_text(paths: Sequence[str]) -> str:
    """A file that `read_patterns` reads, from each path's digits."""
    sections = (
        "".join(f"{digits[at : at + _LINE]}\n" for at in range(0, len(digits), _LINE)) or "0\n"
        for digits in paths
    )
    return f"{_SECOND_PATH}\n".join(sections)
