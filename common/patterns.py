"""Loss pattern files: 1 for a lost packet, 0 for a delivered one; then any outages, by time."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from . import cells
from .errors import BadInput
from .settings.channel import ChannelSettings
from .text import read_text

_PATH, _OUTAGES = "[path {}]", "[outages]"
_LINE = 100
# 0 and 1 as numpy, pandas and Python write them, and the brackets and quotes around them.
_AS_WORDS = re.compile(
    r'(?<![\w.])(true\b|false\b|[01](?=[.e])(?:\.0*)?(?:e[-+]?0+)?(?![\w.]))|[\[\]"]'
)
_WORD = re.compile(r"(?!(n/?a|nan|null|none|inf|infinity)$)[^\W\d]")  # but for a missing value
_LOSS_HEADING = re.compile(r"(?<![a-z])(lost|loss|losses|drop|dropped)(?![a-z])")
_VOCABULARY = cells.Vocabulary(lambda name: "loss" if _LOSS_HEADING.search(name) else None)

Outage = tuple[float, float]  # its start and end, in seconds


class Pattern(NamedTuple):
    """One path's losses, as the router records them and its loss model replays them."""

    drops: Sequence[int]  # true for a lost packet
    outages: list[Outage]


def read_patterns(channel: ChannelSettings) -> list[Pattern]:
    """Return the losses in `channel.pattern`: one for each link that has a section.

    White space, commas, semicolons, a heading and comments after # are passed over. Of a table
    with a header, only the column of losses is read.
    """
    path = Path(channel.pattern or "")
    text = read_text(path)
    try:
        paths = [
            Pattern([digit == str(channel.pattern_lost) for digit in _digits(lines)], outages)
            for lines, outages in _sections(text)
        ]
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    if not all(drops or outages for drops, outages in paths):
        raise BadInput(f"{path}: holds no 0s or 1s, so it is not a loss pattern")
    return [Pattern(drops or [False], outages) for drops, outages in paths]


def _sections(text: str) -> list[tuple[list[str], list[Outage]]]:
    """Return each path's lines of digits, and its outages. The file's other lines are blank among
    the first, so that each line keeps its number."""
    lines = text.lower().split("\n")
    paths = [([""] * len(lines), list[Outage]())]
    timed = False
    for at, line in enumerate(lines):
        content = line.partition("#")[0].strip()
        digits, outages = paths[-1]
        if content == _PATH.format(len(paths) + 1):
            paths.append(([""] * len(lines), []))
            timed = False
        elif content == _OUTAGES:
            timed = True
        elif not timed:
            digits[at] = _AS_WORDS.sub(_digit, line)
        elif words := re.findall(r"[^\s,;]+", content):
            outages.append(_outage(words, outages[-1][0] if outages else 0, f"line {at + 1}"))
    return paths


def _digits(lines: Sequence[str]) -> Iterator[str]:
    """Yield the 0s and 1s. Rows above them that begin with a word are titles, or their header."""
    header: list[str] = []
    expects_titles = True
    begun = False
    column = None
    for number, row in cells.numbered_rows(lines, _VOCABULARY):
        if expects_titles and _WORD.match(next(filter(None, row), "")):
            header = row if re.search(r"[,;\t|]", lines[number - 1].partition("#")[0]) else []
            expects_titles = not _LOSS_HEADING.fullmatch(row[0])
            continue
        if not begun:
            begun, column = True, _column_of_losses(header)
        expects_titles = False
        text = " ".join(row if column is None else row[column : column + 1])
        if column is not None and not text:
            raise BadInput(f"line {number} has no value for {header[column]!r}; use 0 or 1")
        if stray := re.search(r"[^01\s,;]", text):
            raise BadInput(f"line {number} holds {stray[0]!r}; a loss pattern has only 0s and 1s")
        yield from re.findall("[01]", text)


def _column_of_losses(header: Sequence[str]) -> int | None:
    """Return the one column to read, or None if the header does not name several."""
    if not any(header[1:]):
        return None
    losses = [at for at, name in enumerate(header) if _LOSS_HEADING.search(name)]
    if len(losses) != 1:
        raise BadInput(f'has {len(header)} columns; head exactly one of them "lost"')
    return losses[0]


def _digit(word: re.Match[str]) -> str:
    return {"t": "1", "f": "0"}.get(word[1][0], word[1][0]) if word[1] else " "


def _outage(words: Sequence[str], earliest_s: float, place: str) -> Outage:
    with suppress(ValueError):
        start, end = (round(float(word) / 1000, 6) for word in words)
        if earliest_s <= start <= end:
            return start, end
    raise BadInput(f"{place} is not an outage; use its start and end in ms, in order of start")


def pattern_text(paths: Sequence[Pattern]) -> str:
    """Return the text of a file that `read_patterns` reads."""
    sections = []
    for number, (drops, outages) in enumerate(paths, start=1):
        # Where only outages lost packets, the file then suits a stream of any length.
        digits = "".join(map(str, map(int, drops))) if any(drops) or not outages else ""
        lines = [digits[at : at + _LINE] for at in range(0, len(digits), _LINE)] or ["0"]
        if outages:
            lines += [_OUTAGES, *(f"{1000 * start:.3f} {1000 * end:.3f}" for start, end in outages)]
        heading = [_PATH.format(number)] if number > 1 else []
        sections.append("".join(f"{line}\n" for line in heading + lines))
    return "".join(sections)
