"""Loss pattern files: 1 for a lost packet, 0 for a delivered one; then any outages, by time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .errors import BadInput
from .settings.channel import ChannelSettings
from .text import read_text

_SECOND_PATH, _OUTAGES = "[path 2]", "[outages]"
_LINE = 100
# 0 and 1 as numpy, pandas and Python write them, and the brackets and quotes around them.
_AS_WORDS = re.compile(r'(?<![\w.])(true\b|false\b|[01]\.0*(?:e[-+]?0+)?(?![\w.]))|[\[\]"]')

Outage = tuple[float, float]  # its start and end, in seconds


class Pattern(NamedTuple):
    """One path's losses."""

    drops: Sequence[int]  # true for a lost packet
    outages: list[Outage]


def read_patterns(channel: ChannelSettings) -> list[Pattern]:
    """There are two if the file has a section for a second path.

    White space, commas, semicolons, a column's heading and comments after # are passed over.
    """
    path, lost, timed = Path(channel.pattern or ""), str(channel.pattern_lost), False
    paths = [(list[bool](), list[Outage]())]
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        text, (drops, outages) = line.partition("#")[0].strip().lower(), paths[-1]
        if text in (_SECOND_PATH, _OUTAGES):
            timed = text == _OUTAGES
            paths += [] if timed else [([], [])]
        elif timed and (words := re.findall(r"[^\s,;]+", text)):
            outages.append(
                _outage(words, outages[-1][0] if outages else 0, f"{path}: line {number}")
            )
        elif not (drops or outages) and _is_heading(text):
            continue
        elif stray := re.search(r"[^01\s,;]", text := _AS_WORDS.sub(_digit, text)):
            raise BadInput(
                f"{path}: line {number} holds {stray[0]!r}; a loss pattern has only 0s and 1s"
            )
        else:
            drops += (digit == lost for digit in text if digit in "01")
    if not all(drops or outages for drops, outages in paths):
        raise BadInput(f"{path}: holds no 0s or 1s, so it is not a loss pattern")
    return [Pattern(drops or [False], outages) for drops, outages in paths]


def _is_heading(text: str) -> bool:
    """Of one column."""
    return bool(re.fullmatch(r'"?[^\W\d][\w ()?-]*"?[,;]?', text)) and not re.search(
        "true|false", text
    )


def _digit(word: re.Match[str]) -> str:
    return {"t": "1", "f": "0"}.get(word[1][0], word[1][0]) if word[1] else " "


def _outage(words: Sequence[str], earliest_s: float, place: str) -> Outage:
    with suppress(ValueError):
        start, end = (round(float(word) / 1000, 6) for word in words)
        if earliest_s <= start <= end:
            return start, end
    raise BadInput(f"{place} is not an outage; use its start and end in ms, in order of start")


def pattern_text(paths: Sequence[Pattern]) -> str:
    """A file that `read_patterns` reads."""
    sections = []
    for drops, outages in paths:
        # Where only outages lost packets, the file then suits a stream of any length.
        digits = "".join(map(str, map(int, drops))) if any(drops) or not outages else ""
        lines = [digits[at : at + _LINE] for at in range(0, len(digits), _LINE)] or ["0"]
        if outages:
            lines += [_OUTAGES, *(f"{1000 * start:.3f} {1000 * end:.3f}" for start, end in outages)]
        sections.append("".join(f"{line}\n" for line in lines))
    return f"{_SECOND_PATH}\n".join(sections)
