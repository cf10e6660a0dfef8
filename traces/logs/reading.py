"""What the readers share: lines and JSON a piece at a time, and figures that are checked."""

import math
import re
from collections.abc import Container, Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import ijson

from ...common.errors import BadInput
from ...common.text import open_log
from ..checks import Tally
from ..recording.model import Recording
from . import stamps

NOTHING_MEASURED = "nothing was measured"
LONGEST_S = 1e7  # of a log: a hundred days
_ANY = 1e18  # beyond every count, and every time in nanoseconds since a start
_LONGEST_LINE = 2000  # a longer one comes in pieces, which bounds the work on it
_MESSAGE = re.compile(r"[A-Za-z]|-{3}|\d\d:\d\d:")  # how no line of JSON starts

_Events = Iterator[tuple[str, str, Any]]  # ijson's: a place, what is there, and its value


class Reading(NamedTuple):
    """What a reader returns: the recording, and a tally of each test, connection or run in it."""

    recording: Recording
    tallies: Sequence[Tally] = ()


def lines(path: Path) -> Iterator[str]:
    with open_log(path) as file:
        while line := file.readline(_LONGEST_LINE):
            yield line.rstrip()


def json_items(path: Path, prefix: str) -> Iterator[Any]:
    """Yield the JSON values at this place, as ijson names places. The file may hold several
    documents."""
    with open_log(path) as file:
        try:
            yield from ijson.items(_AsUtf8(file), prefix, use_float=True, multiple_values=True)
        except ijson.JSONError as error:
            raise _invalid(error) from None


def json_parts(
    path: Path, places: Container[str], second_key: str = ""
) -> Iterator[tuple[str, Any]]:
    """Yield each JSON value at one of these places, with its place, in one pass.

    The program's messages may stand between the documents, and the last may be cut off. A key that
    comes twice in an object has `second_key` added to it the second time.
    """
    with open_log(path) as file:
        source = _WithoutMessages(file)
        events = ijson.parse(source, multiple_values=True)
        try:
            for place, event, value in events:
                if place in places and event not in ("map_key", "end_map", "end_array"):
                    yield place, _built(event, value, events, second_key)
        except ijson.JSONError as error:
            if not source.has_ended:
                raise _invalid(error) from None


def _built(event: str, value: Any, events: _Events, second_key: str) -> Any:
    """Return the value that begins with this event."""
    if event == "start_array":
        items = []
        while (item := next(events))[1] != "end_array":
            items.append(_built(item[1], item[2], events, second_key))
        return items
    if event == "start_map":
        members = {}
        while (member := next(events))[1] != "end_map":
            key = member[2] + second_key if member[2] in members else member[2]
            _, inner_event, inner_value = next(events)
            members[key] = _built(inner_event, inner_value, events, second_key)
        return members
    return value


def _invalid(error: Exception) -> BadInput:
    return BadInput(f"is not valid JSON, or is cut short: {str(error).splitlines()[0][:80]}")


@contextmanager
def as_written_by(program: str) -> Generator[None]:
    """Raise BadInput if a JSON file lacks the layout that the enclosed code takes for granted."""
    try:
        yield
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise BadInput(f"is not laid out as {program} writes it: {error!r}") from None


def figure(value: Any, what: str, most: float = _ANY) -> float:
    """Return a checked number, from a number or from text with a decimal point or comma."""
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number <= most:
        legal = "0 or more" if most == _ANY else f"from 0 to {most:g}"
        raise BadInput(f"has {str(value)[:30]!r} for {what}; that must be a number, {legal}")
    return number


class _AsUtf8:
    """A text file as UTF-8 bytes. ijson reads only those, and PowerShell writes UTF-16."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        return self._file.read(size).encode()


class _WithoutMessages:
    """The JSON in a text file as UTF-8 bytes, without messages or the times in front of lines."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._at_start = True  # of a line
        self.has_ended = False

    def read(self, size: int) -> bytes:
        pieces, length = [], 0
        while length < size // 4 and (piece := self._file.readline(size // 8 + 1)):
            is_start, self._at_start = self._at_start, piece.endswith("\n")
            if is_start:
                piece = stamps.split(piece)[1]
            if not (is_start and _MESSAGE.match(piece)):
                pieces.append(piece)
                length += len(piece)
        self.has_ended = bool(size) and not pieces
        return "".join(pieces).encode()
